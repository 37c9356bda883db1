-- What the API asks for. `workers/store.py` documents each operation.

-- An owner with jobs waiting may fill only this much of the cap. The rest lets other owners in,
-- and keeps results for long enough to be fetched.
local BACKLOG_SHARE = 0.9

local function choose_queue(request)
  if request.device == 'cuda' then
    local _, serving = live_workers()
    return serving.cuda and 'cuda'
  end
  return request.alike and 'quick' or device_queue(request.prefers_gpu)
end

-- A Redis that queued problems had filled could not store the results that would free it.
local function memory_is_short()
  local most = memory_figure('maxmemory')
  return most and memory_figure('used_memory') > 0.8 * most
end

local function refusal(request)
  local cap, needed = cap_for(request), request.bytes + RECORD_BYTES
  local waiting = queued_by(request.owner)
  local the_cap = 'cap of ' .. integer(cap) .. ' bytes (CONESERVE_MAX_STORE_BYTES)'
  if call('EXISTS', key('disk-full')) == 1 then
    return refuse('FULL', 'the disk of the job store is full')
  elseif memory_is_short() then
    return refuse('FULL', 'the memory of the job store is full')
  elseif needed > cap then
    return refuse('TOOLARGE', 'the job would take ' .. integer(needed) ..
      ' bytes in the store, which has a ' .. the_cap)
  elseif waiting >= request.queued_jobs then
    return refuse('QUEUEFULL', 'the limit of ' .. request.queued_jobs ..
      ' queued jobs per key is reached; wait for some to start, or cancel some')
  elseif usage().active + needed > (waiting > 0 and BACKLOG_SHARE or 1) * cap then
    return refuse('FULL', 'waiting and running jobs fill the store, which has a ' .. the_cap)
  elseif not is_staged(request.upload) then
    return refuse('STAGING', 'part of the upload was lost')
  end
end

local function create(request, queue)
  local record, owner = key('job', request.id), key('owner', request.owner)
  -- The creation time is also the list's cursor, so no two jobs of an owner may share one.
  local newest = call('ZRANGE', owner .. ':jobs', -1, -1, 'WITHSCORES')[2]
  local created = integer(math.max(now, (newest or 0) + 1))
  call('HSET', record, 'state', 'queued', 'owner', request.owner, 'type', request.type,
    'device', request.device, 'queue', queue, 'created', created, 'attempts', 0, 'trace_start', 0,
    'retention', request.retention, 'task', request.task, 'method', request.method)
  for _, optional in ipairs({ 'name', 'alike', 'idempotency', 'fingerprint' }) do
    if request[optional] then call('HSET', record, optional, request[optional]) end
  end
  call('SETNX', key('format'), FORMAT)
  call('ZADD', owner .. ':jobs', created, request.id)
  if request.idempotency then
    call('HSET', owner .. ':idempotency', request.idempotency, request.id)
  end
  commit_upload(request.upload, ARGV[3], record .. ':problem')
  local job = read(request.id)
  enqueue(job)
  charge(job.id, 'active')
  count('submitted|' .. request.type)
  return job
end

local function accept(request)
  local job = read(request.id) -- from the same call, if its reply was lost
  if job then return { 0, job_reply(job, request.whole_bytes) } end
  local earlier = request.idempotency and
      call('HGET', key('owner', request.owner, 'idempotency'), request.idempotency)
  job = earlier and read(earlier)
  if job and job.fingerprint ~= request.fingerprint then
    return refuse('CONFLICT', 'this Idempotency-Key was used for another request; use a new key')
  elseif job then
    return { 1, job_reply(job, request.whole_bytes) }
  end
  local queue = choose_queue(request)
  if not queue then
    return refuse('NOGPU', 'device is "cuda", but no GPU worker is connected; use "auto" or "cpu"')
  end
  local refused = refusal(request)
  if refused then return refused end
  job = create(request, queue)
  store_cap(request)
  evict()
  return { 0, job_reply(job, 0) }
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
    return refuse('NOTFOUND', 'there is no such job; it may have been deleted, have expired, or ' ..
      'have been evicted to keep the store within its cap (CONESERVE_MAX_STORE_BYTES)')
  end
end

operations.get = on_own_job(function(job, request)
  return job_reply(job, request.whole_bytes)
end)

operations.trace = on_own_job(function(job, request)
  local start = math.max(request.after - job.trace_start, 0)
  local points = call('LRANGE', job.key .. ':trace', integer(start), -1)
  return { job.trace_start + start + #points, points }
end)

operations.blob = on_own_job(function(job, request)
  if not job.solution_bytes then
    return refuse('NOSOLUTION', 'the job is ' .. job.state .. ' and has no solution')
  end
  local chunks = call('HLEN', key('job', job.id, request.name))
  return chunks > 0 and chunks or refuse('NOTFOUND', 'Redis no longer has the solution of this job')
end)

operations.cancel = on_own_job(function(job, request)
  if job.state == 'queued' then
    end_job(job, 'cancelled', 'none')
  elseif job.state == 'running' then
    call('HSET', job.key, 'cancel', 1)
  end
  return job_reply(job, request.whole_bytes)
end)

operations.delete = on_own_job(function(job)
  delete_job(job.id)
  return announce_end(job.id)
end)

function operations.page(request)
  local index, jobs = key('owner', request.owner, 'jobs'), {}
  local before = request.cursor and '(' .. request.cursor or '+inf'
  local entries = call('ZREVRANGEBYSCORE', index, before, '-inf', 'WITHSCORES',
    'LIMIT', 0, request.limit + 1)
  for position = 1, math.min(#entries, 2 * request.limit), 2 do
    local job = read(entries[position])
    if job then jobs[#jobs + 1] = job_reply(job, 0) else call('ZREM', index, entries[position]) end
  end
  local more = #entries > 2 * request.limit
  return { jobs, more and entries[2 * request.limit], call('ZCARD', index) }
end

function operations.overview(request)
  local queued, used = {}, usage()
  for index, queue in ipairs(QUEUES) do queued[index] = call('ZCARD', key('queued', queue)) end
  return {
    (live_workers()), queued, call('ZCARD', key('leases')), call('EXISTS', key('disk-full')),
    { used.active + used.ended + used.inherited, cap_for(request), used.active, used.inherited },
  }
end

function operations.metrics()
  local buckets = {}
  for index, bound in ipairs(BUCKETS) do buckets[index] = tostring(bound) end
  return { call('HGETALL', key('metrics')), buckets }
end

