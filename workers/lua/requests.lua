-- What the API asks for. `workers/store.py` documents each operation.

local function choose_queue(request)
  local _, serving = live_workers()
  if request.device == 'cuda' then return serving.cuda and 'cuda' end
  if serving.cuda and (request.prefers_gpu or not serving.cpu) then return 'cuda' end
  return 'cpu'
end

-- A Redis that queued problems had filled could not store the results that would free it.
local function memory_is_short()
  local info = redis.pcall('INFO', 'memory')
  if type(info) ~= 'string' then return false end
  local most = tonumber(info:match('\nmaxmemory:(%d+)')) or 0
  return most > 0 and tonumber(info:match('\nused_memory:(%d+)')) > 0.8 * most
end

local function accept(request)
  if call('EXISTS', key('job', request.id)) == 1 then -- the same call, after a lost reply
    return { 0, job_reply(request.id, request.whole_bytes) }
  end
  local owner = key('owner', request.owner)
  local earlier = request.idempotency and call('HGET', owner .. ':idempotency', request.idempotency)
  if earlier then
    if read(earlier).fingerprint ~= request.fingerprint then
      return refuse('CONFLICT', 'this Idempotency-Key was used for another request; use a new key')
    end
    return { 1, job_reply(earlier, request.whole_bytes) }
  end
  local queue = choose_queue(request)
  if not queue then
    return refuse('NOGPU', 'device is "cuda", but no GPU worker is connected; use "auto" or "cpu"')
  elseif call('SCARD', owner .. ':queued') >= request.queued_jobs then
    return refuse('QUEUEFULL', 'the limit of ' .. request.queued_jobs ..
      ' queued jobs per key is reached; wait for some to start, or cancel some')
  elseif call('EXISTS', key('disk-full')) == 1 then
    return refuse('FULL', 'the disk of the job store is full')
  elseif memory_is_short() then
    return refuse('FULL', 'the memory of the job store is full')
  elseif not is_staged(request.upload) then
    return refuse('STAGING', 'part of the upload was lost')
  end

  -- The creation time is also the list's cursor, so no two jobs of an owner may share one.
  local newest = call('ZRANGE', owner .. ':jobs', -1, -1, 'WITHSCORES')[2]
  local created = integer(math.max(now, (newest or 0) + 1))
  local record = key('job', request.id)
  call('HSET', record, 'state', 'queued', 'owner', request.owner, 'type', request.type,
    'device', request.device, 'queue', queue, 'created', created, 'attempts', 0, 'trace_start', 0,
    'retention', request.retention, 'task', request.task, 'method', request.method)
  if request.name then call('HSET', record, 'name', request.name) end
  call('SETNX', key('format'), FORMAT)
  call('ZADD', owner .. ':jobs', created, request.id)
  if request.idempotency then
    call('HSET', record, 'idempotency', request.idempotency, 'fingerprint', request.fingerprint)
    call('HSET', owner .. ':idempotency', request.idempotency, request.id)
  end
  commit_upload(request.upload, ARGV[3], record .. ':problem')
  enqueue(read(request.id), 'RPUSH')
  count('submitted|' .. request.type)
  return { 0, job_reply(request.id, 0) }
end

function operations.submit(request)
  local reply = accept(request)
  if request.upload.count > 0 then call('UNLINK', request.upload.key) end
  return reply
end

local function on_own_job(operation)
  return function(request)
    local job = read(request.id)
    if job and job.owner == request.owner then return operation(job, request) end
    return refuse('NOTFOUND', 'there is no such job; it may have been deleted, or have expired')
  end
end

operations.get = on_own_job(function(job, request)
  return job_reply(job.id, request.whole_bytes)
end)

operations.trace = on_own_job(function(job, request)
  local first = math.max(request.after - job.trace_start, 0)
  local points = call('LRANGE', key('job', job.id, 'trace'), integer(first), -1)
  return { job.trace_start + first + #points, points }
end)

operations.blob = on_own_job(function(job, request)
  if not job.solution_bytes then
    return refuse('NOSOLUTION', 'the job is ' .. job.state .. ' and has no solution')
  end
  return call('HLEN', key('job', job.id, request.name))
end)

operations.cancel = on_own_job(function(job, request)
  if job.state == 'queued' then
    end_job(job, 'cancelled', 'none')
  elseif job.state == 'running' then
    call('HSET', job.key, 'cancel', 1)
  end
  return job_reply(job.id, request.whole_bytes)
end)

operations.delete = on_own_job(function(job)
  delete_job(job)
  return call('PUBLISH', key('ended'), job.id)
end)

function operations.page(request)
  local index, jobs = key('owner', request.owner, 'jobs'), {}
  local before = request.cursor and '(' .. request.cursor or '+inf'
  local ids = call('ZREVRANGEBYSCORE', index, before, '-inf', 'LIMIT', 0, request.limit + 1)
  for position = 1, math.min(#ids, request.limit) do jobs[position] = job_reply(ids[position], 0) end
  return { jobs, #ids > request.limit and read(ids[request.limit]).created, call('ZCARD', index) }
end

function operations.overview()
  return {
    (live_workers()), call('ZCARD', key('queued', 'cpu')), call('ZCARD', key('queued', 'cuda')),
    call('ZCARD', key('leases')), call('EXISTS', key('disk-full')),
  }
end

function operations.metrics()
  local buckets = {}
  for index, bound in ipairs(BUCKETS) do buckets[index] = tostring(bound) end
  return { call('HGETALL', key('metrics')), buckets }
end

