-- What a worker asks for. `workers/lease.py` documents each operation.

-- A dead worker's job waits this long to run again. A shorter lease would take jobs from living
-- workers that had only stalled.
local LEASE = 10 * SECOND

function operations.register(worker)
  worker.deadline = integer(now + LEASE)
  return call('HSET', key('workers'), worker.name, cjson.encode(worker))
end

function operations.unregister(worker)
  for _, id in ipairs(call('ZRANGE', key('leases'), 0, -1)) do
    local job = read(id)
    if job.worker == worker.name then requeue_from_lost_worker(job) end
  end
  return call('HDEL', key('workers'), worker.name)
end

function operations.claim(request)
  delete_ticket(request.ticket, request.queue)
  local job = read(request.id)
  if not job or job.queue ~= request.queue then return false end
  if job.state == 'queued' then
    call('HSET', job.key, 'state', 'running', 'started', integer(now), 'worker', request.worker,
      'lease', request.lease)
    leave_queue(job)
    call('ZADD', key('leases'), integer(now + LEASE), job.id)
    observe('wait', job.queue, math.max(now - job.queued, 0) / SECOND)
    if call('HINCRBY', job.key, 'attempts', 1) > 1 then
      -- The trace starts afresh, but its numbering goes on, so that readers' cursors stay valid.
      call('HINCRBY', job.key, 'trace_start', call('LLEN', key('job', job.id, 'trace')))
      call('UNLINK', key('job', job.id, 'trace'))
      call('HDEL', job.key, 'progress')
    end
  elseif job.state ~= 'running' or job.lease ~= request.lease then
    return false
  end
  return { call('HGET', job.key, 'task'), call('HGET', key('job', job.id, 'problem'), 0) }
end

-- Only the holder of the current lease may write, which is why a job gets exactly one result.
local function on_leased_job(operation)
  return function(request)
    local job = read(request.id)
    if not job or job.state ~= 'running' or job.lease ~= request.lease then return 'lost' end
    -- Trace points are the last arguments. Those that a repeated call has stored are skipped.
    local trace = key('job', job.id, 'trace')
    for index = #ARGV - (request.traced - call('LLEN', trace)) + 1, #ARGV do
      call('RPUSH', trace, ARGV[index])
    end
    if request.progress then call('HSET', job.key, 'progress', request.progress) end
    return operation(job, request) or 'held'
  end
end

operations.report = on_leased_job(function(job)
  if tonumber(call('ZSCORE', key('leases'), job.id)) < now + LEASE - SECOND then
    call('ZADD', key('leases'), integer(now + LEASE), job.id)
  end
  return job.cancel and 'cancelled'
end)

operations.finish = on_leased_job(function(job, request)
  if not (is_staged(request.solution) and is_staged(request.fields)) then
    return refuse('STAGING', 'part of the upload was lost')
  end
  commit_upload(request.solution, ARGV[3], key('job', job.id, 'solution'))
  commit_upload(request.fields, ARGV[4], key('job', job.id, 'fields'))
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

