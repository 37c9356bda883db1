-- What a worker asks for. `workers/lease.py` documents each operation.

-- A dead worker's job waits this long to run again. A shorter lease would take jobs from living
-- workers that had only stalled.
local LEASE = 10 * SECOND
local CLAIM_SECONDS = 600 -- for which a claim whose reply was lost can be repeated

function operations.register(worker)
  worker.deadline = integer(now + LEASE)
  return call('HSET', key('workers'), worker.name, cjson.encode(worker))
end

function operations.unregister(worker)
  for _, id in ipairs(call('ZRANGE', key('leases'), 0, -1)) do
    local job = read_or_forget(id)
    if job and job.worker == worker.name then requeue_from_lost_worker(job) end
  end
  return call('HDEL', key('workers'), worker.name)
end

local function next_job(queue)
  for _ = 1, BATCH do
    local owner = first(key('turns', queue))
    if not owner then return nil end
    local id = first(line(queue, owner))
    local job = id and read_or_forget(id)
    if job and job.state == 'queued' and job.queue == queue then return job end
    leave_queue({ id = id or '', queue = queue, owner = owner })
  end
end

local function start(job, worker, lease)
  call('HSET', job.key, 'state', 'running', 'started', integer(now), 'worker', worker, 'lease', lease)
  call('SET', key('claim', lease), job.id, 'EX', CLAIM_SECONDS)
  call('ZADD', key('leases'), integer(now + LEASE), job.id)
  leave_queue(job)
  take_turn(job.queue, job.owner)
  observe('wait', job.queue == 'cuda' and 'cuda' or 'cpu', math.max(now - job.queued, 0) / SECOND)
  if call('HINCRBY', job.key, 'attempts', 1) > 1 then
    -- The trace starts afresh, but its numbering goes on, so that readers' cursors stay valid.
    call('HINCRBY', job.key, 'trace_start', call('LLEN', job.key .. ':trace'))
    call('UNLINK', job.key .. ':trace')
    call('HDEL', job.key, 'progress', 'compiling')
  end
end

local function is_held(job, lease)
  return job and job.state == 'running' and job.lease == lease
end

function operations.return_ticket(request)
  call('DEL', ticket_queue(request.queue) .. ':intermediate') -- where RQ may have put it
  return balance_tickets(request.queue)
end

function operations.claim(request)
  local yields = request.yield_to and call('EXISTS', key('queued', request.yield_to)) == 1
  local claimed = {}
  for number, lease in ipairs(request.leases) do
    local id = call('GET', key('claim', lease)) -- from the same call, if its reply was lost
    local job = id and read(id)
    if not is_held(job, lease) then
      job = not yields and next_job(request.queue)
      if not job then break end
      start(job, request.worker, lease)
    end
    claimed[number] = { job.id, call('HGET', job.key, 'task'), call('HGET', job.key .. ':problem', 0) }
  end
  operations.return_ticket(request)
  return claimed
end

-- Trace points are the last arguments. Those that a repeated call has stored are skipped.
local function store_trace(job, request)
  local trace = job.key .. ':trace'
  local new = math.min(request.traced - call('LLEN', trace), request.points)
  for index = #ARGV - new + 1, #ARGV do call('RPUSH', trace, ARGV[index]) end
  if request.progress then call('HSET', job.key, 'progress', request.progress) end
end

-- Only the holder of the current lease may write, which is why a job gets exactly one result.
local function on_leased_job(operation)
  return function(request)
    local job = read(request.id)
    if not is_held(job, request.lease) then return { 'lost' } end
    store_trace(job, request)
    return operation(job, request) or { 'held' }
  end
end

local function leave_quick_lane(job)
  job.queue = device_queue(false)
  call('HSET', job.key, 'queue', job.queue)
end

operations.report = on_leased_job(function(job, request)
  if (tonumber(call('ZSCORE', key('leases'), job.id)) or 0) < now + LEASE - SECOND then
    call('ZADD', key('leases'), integer(now + LEASE), job.id)
  end
  if request.compiling then
    call('HSETNX', job.key, 'compiling', 1)
  else
    call('HDEL', job.key, 'compiling')
  end
  if job.queue == 'quick' and not request.quick then
    defer_alike(job)
    leave_quick_lane(job)
    take_turn(job.queue, job.owner)
  end
  if request.points > 0 then
    charge(job.id, 'active')
    evict()
  end
  local _, oldest = first(key('queued', 'quick'))
  return { job.cancel and 'cancelled' or 'held', now - (oldest or now) }
end)

operations.finish = on_leased_job(function(job, request)
  if not (is_staged(request.solution) and is_staged(request.fields)) then
    return refuse('STAGING', 'part of the upload was lost')
  end
  commit_upload(request.solution, ARGV[3], job.key .. ':solution')
  commit_upload(request.fields, ARGV[4], job.key .. ':fields')
  call('HSET', job.key, 'scalars', request.scalars, 'solution_bytes', request.solution_bytes)
  observe('solve', job.type, request.seconds)
  end_job(job, request.status == 'cancelled' and 'cancelled' or 'finished', request.status)
end)

operations.fail = on_leased_job(function(job, request)
  end_job(job, 'failed', 'none', request.reason)
end)

operations.requeue = on_leased_job(function(job, request)
  interrupt(job, request.fault and 'solver_crash' or 'handed_back', request.fault)
end)

operations.unclaim = on_leased_job(function(job)
  if call('HINCRBY', job.key, 'attempts', -1) == 0 then call('HDEL', job.key, 'started') end
  requeue(job, true)
end)

-- A job may have been slow only because the machine stalled or code had to be loaded. Since it could
-- wait for hours among the long jobs, it first gets one more try in the quick lane.
operations.give_way = on_leased_job(function(job)
  if job.cancel then return { 'cancelled' } end
  if call('HSETNX', job.key, 'gave_way', 1) == 0 then leave_quick_lane(job) end
  interrupt(job, 'slow')
  defer_alike(job)
  return { 'lost' }
end)

