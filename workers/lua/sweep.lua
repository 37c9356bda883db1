-- Recovery and retention. Any number of API processes may run the sweep at once.

local BATCH = 200 -- jobs for each step of a sweep, since Redis serves nobody while a script runs
local OUTAGE = 5 * SECOND -- a longer gap between sweeps means that Redis or the API was down

local function due(index)
  return call('ZRANGEBYSCORE', key(index), '-inf', integer(now), 'LIMIT', 0, BATCH)
end

local function oldest(queue)
  return call('ZRANGE', key('queued', queue), 0, BATCH - 1)
end

-- A worker that died between taking a ticket and claiming the job took it from the queue's head.
local function replace_lost_tickets(queue)
  local ids = oldest(queue)
  for position = #ids, 1, -1 do
    local job = read(ids[position])
    if not call('LPOS', ticket_queue(queue), job.ticket) then
      delete_ticket(job.ticket, queue)
      issue_ticket(job, 'LPUSH')
    end
  end
end

-- For a queue with no worker: move its jobs to the other queue if a worker there can take them,
-- and fail the rest once they have waited too long.
local function handle_unserved_queue(queue, serving, timed_out, note)
  local other = queue == 'cpu' and 'cuda' or 'cpu'
  if not (serving[other] or timed_out) then return end
  for _, id in ipairs(call('ZRANGE', key('queued', queue), 0, -1)) do
    local job = read(id)
    if serving[other] and job.device ~= 'cuda' then
      withdraw(job)
      job.queue = other
      enqueue(job, 'RPUSH')
      note(id, 'moved to the ' .. other .. ' queue')
    elseif timed_out then
      local worker = job.device == 'cuda' and 'GPU worker' or 'worker'
      end_job(job, 'failed', 'none', 'no ' .. worker .. ' connected in time to take the job')
      note(id, 'failed for want of a ' .. worker)
    end
  end
end

function operations.sweep(request)
  local notes = {}
  local function note(id, event) notes[#notes + 1] = { id, event } end

  -- Retention comes first: a Redis that is out of memory still allows a script that deletes.
  for _, id in ipairs(due('expiry')) do delete_job(read(id)) end

  local gap = now - (call('HGET', key('sweep'), 'last') or now)
  call('HSET', key('sweep'), 'last', integer(now))
  if gap > OUTAGE then -- living workers could not renew either; give them a moment
    for _, id in ipairs(due('leases')) do call('ZADD', key('leases'), integer(now + OUTAGE), id) end
    return notes
  end

  for _, id in ipairs(due('leases')) do
    requeue_from_lost_worker(read(id))
    note(id, 'taken from a lost worker')
  end
  for _, text in ipairs(call('HVALS', key('workers'))) do
    local worker = cjson.decode(text)
    if tonumber(worker.deadline) <= now then call('HDEL', key('workers'), worker.name) end
  end
  local _, serving = live_workers()
  for _, queue in ipairs(QUEUES) do
    replace_lost_tickets(queue)
    if serving[queue] or call('EXISTS', key('queued', queue)) == 0 then
      call('HDEL', key('sweep'), queue)
    else
      local unserved = call('HINCRBY', key('sweep'), queue, integer(math.max(gap, 0)))
      handle_unserved_queue(queue, serving, unserved > request.unserved_seconds * SECOND, note)
    end
  end
  return notes
end

