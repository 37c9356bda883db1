-- Recovery, retention and the cap. Any number of API processes may run a sweep at once.

local OUTAGE = 5 * SECOND -- a longer gap between sweeps means that Redis or the API was down

local function due(index)
  return call('ZRANGEBYSCORE', key(index), '-inf', integer(now), 'LIMIT', 0, BATCH)
end

-- Restores the head of a queue, if Redis has evicted a part of it or a dying worker took a ticket.
local function repair_queue(queue)
  for _, id in ipairs(call('ZRANGE', key('queued', queue), 0, BATCH - 1)) do
    local job = read_or_forget(id)
    if job then join_queue(job) end
  end
  balance_tickets(queue)
end

-- A pool with no jobs has no bytes, whatever became of the ledger.
local function repair_usage()
  local used, indexes = usage(), {
    active = { key('leases'), key('queued', 'quick'), key('queued', 'cpu'), key('queued', 'cuda') },
    ended = { key('kept:ended') },
    inherited = { key('kept:inherited') },
  }
  for pool, names in pairs(indexes) do
    if used[pool] > 0 and call('EXISTS', unpack(names)) == 0 then call('HDEL', key('usage'), pool) end
  end
end

-- For a queue with no worker: move its jobs to the other device's queue if a worker there can take
-- them, and fail the rest once they have waited too long.
local function handle_unserved_queue(queue, serving, timed_out, note)
  local other = queue == 'cuda' and 'cpu' or 'cuda'
  if not (serving[other] or timed_out) then return end
  for _, id in ipairs(call('ZRANGE', key('queued', queue), 0, -1)) do
    local job = read_or_forget(id)
    if job and serving[other] and job.device ~= 'cuda' then
      withdraw(job)
      job.queue = other
      enqueue(job)
      note(id, 'moved to the ' .. other .. ' queue')
    elseif job and timed_out then
      local worker = job.device == 'cuda' and 'GPU worker' or 'worker'
      end_job(job, 'failed', 'none', 'no ' .. worker .. ' connected in time to take the job')
      note(id, 'failed for want of a ' .. worker)
    end
  end
end

-- One batch of what frees memory. True if there is more to do.
function operations.prune(request)
  -- Deleting comes first: a Redis that is out of memory still allows a script that begins so.
  local expired = due('expiry')
  for _, id in ipairs(expired) do delete_job(id) end
  store_cap(request)
  local uncounted = count_inherited()
  return evict() or uncounted or #expired == BATCH
end

function operations.recover(request)
  local notes = {}
  local function note(id, event) notes[#notes + 1] = { id, event } end

  local gap = now - (call('HGET', key('sweep'), 'last') or now)
  call('HSET', key('sweep'), 'last', integer(now))
  if gap > OUTAGE then -- living workers could not renew either; give them a moment
    for _, id in ipairs(due('leases')) do call('ZADD', key('leases'), integer(now + OUTAGE), id) end
    return notes
  end

  for _, id in ipairs(due('leases')) do
    local job = read_or_forget(id)
    if job then
      requeue_from_lost_worker(job)
      note(id, 'taken from a lost worker')
    end
  end
  for _, text in ipairs(call('HVALS', key('workers'))) do
    local worker = cjson.decode(text)
    if tonumber(worker.deadline) <= now then call('HDEL', key('workers'), worker.name) end
  end
  local _, serving = live_workers()
  for _, queue in ipairs(QUEUES) do
    repair_queue(queue)
    if serving[queue] or call('EXISTS', key('queued', queue)) == 0 then
      call('HDEL', key('sweep'), queue)
    else
      local unserved = call('HINCRBY', key('sweep'), queue, integer(math.max(gap, 0)))
      handle_unserved_queue(queue, serving, unserved > request.unserved_seconds * SECOND, note)
    end
  end
  repair_usage()
  return notes
end

