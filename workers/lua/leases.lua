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

local function start(job, request)
  call('HSET', job.key, 'state', 'running', 'started', integer(now), 'worker', request.worker,
    'lease', request.lease)
  call('SET', key('claim', request.lease), job.id, 'EX', CLAIM_SECONDS)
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

local function is_held(job, request)
  return job and job.state == 'running' and job.lease == request.lease
end

local function claim(request)
  local claimed = call('GET', key('claim', request.lease)) -- by a call whose reply was lost
  local job = claimed and read(claimed)
  if not is_held(job, request) then
    local yields = request.yield_to and call('EXISTS', key('queued', request.yield_to)) == 1
    job = not yields and next_job(request.queue)
    if job then start(job, request) end
    balance_tickets(request.queue)
  end
  return job and { job.id, call('HGET', job.key, 'task'), call('HGET', job.key .. ':problem', 0) }
end

local function drop_taken_tickets(queue)
  call('DEL', ticket_queue(queue) .. ':intermediate') -- where RQ puts them, given only one queue
end

function operations.claim(request)
  drop_taken_tickets(request.queue)
  return claim(request)
end

function operations.return_ticket(request)
  drop_taken_tickets(request.queue)
  return balance_tickets(request.queue)
end

-- Trace points are the last arguments. Those that a repeated call has stored are skipped.
local function store_trace(job, request)
  local trace = job.key .. ':trace'
  local new = math.min(request.traced - call('LLEN', trace), request.points)
  for index = #ARGV - new + 1, #ARGV do call('RPUSH', trace, ARGV[index]) end
  if request.progress then call('HSET', job.key, 'progress', request.progress) end
end

-- Only the holder of the current lease may write, which is why a job gets exactly one result.
-- The reply is the lease's status, how long the quick lane has been waiting, and any following job.
local function on_leased_job(operation)
  return function(request)
    local job, status = read(request.id), 'lost'
    if is_held(job, request) then
      store_trace(job, request)
      status = operation(job, request) or 'held'
      if type(status) == 'table' then return status end -- an error
    end
    local following = request.following and claim(request.following)
    local _, oldest = first(key('queued', 'quick'))
    return { status, now - (oldest or now), following or false }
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
  return job.cancel and 'cancelled'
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

-- A job may have been slow only because the machine stalled or code had to be loaded. Since it could
-- wait for hours among the long jobs, it first gets one more try in the quick lane.
operations.give_way = on_leased_job(function(job)
  if job.cancel then return 'cancelled' end
  if call('HSETNX', job.key, 'gave_way', 1) == 0 then leave_quick_lane(job) end
  interrupt(job, 'slow')
  defer_alike(job)
  return 'lost'
end)

