-- The steps that change a job's state.

local MAX_TRIES = 5 -- survives a few unlucky deaths, but ends a job that itself kills its solver
local ENDINGS_KEPT = 1000 -- more than can end between two reads by an API
local FETCH_TIME = 60 * SECOND -- for which a result that is larger than the free room is kept

-- What `Job.from_reply` reads. The whole solution comes along if it is under `whole_bytes`.
local function job_reply(job, whole_bytes)
  local reply = call('HMGET', job.key, 'compiling', 'state', 'type', 'method', 'name', 'created',
    'started', 'ended', 'attempts', 'error', 'progress', 'scalars')
  local small = job.solution_bytes and tonumber(job.solution_bytes) < whole_bytes
  reply[13] = small and call('HGET', job.key .. ':solution', 0)
  reply[14] = reply[2] == 'queued' and jobs_ahead(job)
  reply[15] = reply[2] == 'running' and reply[1] == '1'
  reply[1] = job.id
  return reply
end

-- Wakes the requests that wait for the job. Unlike a channel, a stream needs no rights of its own.
local function announce_end(id)
  return call('XADD', key('endings'), 'MAXLEN', '~', ENDINGS_KEPT, '*', 'id', id)
end

local function enqueue(job)
  call('HSET', job.key, 'state', 'queued', 'queue', job.queue, 'queued', integer(now))
  join_queue(job)
  balance_tickets(job.queue)
end

-- Take a job out of its queue, or away from its worker.
local function withdraw(job)
  if job.state == 'queued' then
    leave_queue(job)
    balance_tickets(job.queue)
  elseif job.state == 'running' then
    call('ZREM', key('leases'), job.id)
    call('DEL', key('claim', job.lease))
  end
end

-- Without its record, a job's owner is unknown; that owner's indexes drop it when they meet it.
local function delete_job(id)
  local job = read(id)
  call('UNLINK', unpack(job_keys(id)))
  discharge(id)
  for _, index in ipairs({ 'expiry', 'kept:ended', 'kept:inherited' }) do
    call('ZREM', key(index), id)
  end
  if job then
    withdraw(job)
    call('ZREM', key('owner', job.owner, 'jobs'), id)
    if job.idempotency then call('HDEL', key('owner', job.owner, 'idempotency'), job.idempotency) end
  else
    call('ZREM', key('leases'), id)
    for _, queue in ipairs(QUEUES) do call('ZREM', key('queued', queue), id) end
  end
end

-- The job of an id from an index. If its record is gone, so goes the rest of it.
local function read_or_forget(id)
  local job = read(id)
  if not job then delete_job(id) end
  return job
end

-- The job to evict, if the store is over its cap. Inherited jobs neither count nor go, unless the
-- operator chose the cap, and then the oldest is not known until they have all been counted.
local function next_to_evict()
  local used = usage()
  if used.active + used.ended + (used.chosen and used.inherited or 0) <= (used.cap or math.huge) or
      used.chosen and call('HEXISTS', key('usage'), 'uncounted') == 1 then
    return nil
  end
  local id, ended = first(key('kept:ended'))
  local inherited_id, inherited_ended = first(key('kept:inherited'))
  if used.chosen and inherited_id and inherited_ended <= (ended or math.huge) then
    return inherited_id
  end
  if id and (ended < now - FETCH_TIME or call('ZCARD', key('kept:ended')) > 1) then return id end
  return used.chosen and inherited_id
end

-- Delete the oldest ended jobs until the store is within its cap. True if there is more to do.
local function evict()
  for _ = 1, BATCH do
    local id = next_to_evict()
    if not id then return false end
    delete_job(id)
    count('evicted')
  end
  return true
end

local function keep_ended(id, pool, ended)
  charge(id, pool)
  call('ZADD', key('kept', pool), ended, id)
end

local function end_job(job, state, status, reason)
  withdraw(job)
  call('HSET', job.key, 'state', state, 'ended', integer(now))
  if reason then call('HSET', job.key, 'error', reason) end
  call('HDEL', job.key, 'task', 'queued', 'worker', 'lease', 'alike', 'compiling')
  call('UNLINK', job.key .. ':problem')
  call('ZADD', key('expiry'), integer(now + job.retention * SECOND), job.id)
  keep_ended(job.id, job.inherited and 'inherited' or 'ended', integer(now))
  count('ended|' .. job.type .. '|' .. state .. '|' .. status)
  announce_end(job.id)
  evict()
end

-- Put a running job back in its queue, or end it if it has been cancelled meanwhile.
local function requeue(job, at_head)
  if job.cancel then return end_job(job, 'cancelled', 'none') end
  withdraw(job)
  enqueue(job)
  if at_head then give_next_turn(job.queue, job.owner) end
end

-- The same for a job whose solve was cut short. A `fault` spends one of its tries.
local function interrupt(job, cause, fault)
  count('interrupted|' .. cause)
  if fault and not job.cancel and call('HINCRBY', job.key, 'faults', 1) >= MAX_TRIES then
    return end_job(job, 'failed', 'none', 'gave up after ' .. MAX_TRIES .. ' tries: ' .. fault)
  end
  requeue(job, cause ~= 'slow')
end

local function requeue_from_lost_worker(job)
  interrupt(job, 'worker_lost', 'the worker died or lost its connection during the solve')
end

