-- The job record and the steps that change it. docs/operations.md lists the keys.
-- Times are microseconds by Redis's clock, so the clocks of other machines do not matter.

local FORMAT = '1'
local SECOND = 1e6
local MAX_TRIES = 5 -- survives a few unlucky deaths, but ends a job that itself kills its solver
local QUEUES = { 'cpu', 'cuda' }
-- Histogram bounds in seconds, from a tiny solve to a long one. Stored counters are named by them.
local BUCKETS = { 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800 }

local call = redis.call
local operations = {}
local clock = call('TIME')
local now = clock[1] * SECOND + clock[2]

local function key(...)
  return 'coneserve:' .. table.concat({ ... }, ':')
end

local function integer(number)
  return string.format('%.0f', number)
end

local function refuse(code, reason)
  return redis.error_reply(code .. ' ' .. reason)
end

local function dispatch()
  local format = call('GET', key('format'))
  if format and format ~= FORMAT then
    return refuse('FORMAT', 'the store has format ' .. format .. '; this version reads ' .. FORMAT)
  end
  return operations[ARGV[1]](cjson.decode(ARGV[2]))
end

local RECORD = {
  'state', 'owner', 'type', 'device', 'queue', 'ticket', 'created', 'queued', 'worker', 'lease',
  'cancel', 'retention', 'idempotency', 'fingerprint', 'trace_start', 'solution_bytes',
}

local function read(id)
  local values = call('HMGET', key('job', id), unpack(RECORD))
  if not values[1] then return nil end
  local job = { id = id, key = key('job', id) }
  for index, name in ipairs(RECORD) do job[name] = values[index] end
  return job
end

-- What `Job.from_reply` reads. The whole solution comes along if it is under `whole_bytes`.
local function job_reply(id, whole_bytes)
  local reply = call('HMGET', key('job', id), 'solution_bytes', 'state', 'type', 'method', 'name',
    'created', 'started', 'ended', 'attempts', 'error', 'progress', 'scalars')
  local small = reply[1] and tonumber(reply[1]) < whole_bytes
  reply[1], reply[13] = id, small and call('HGET', key('job', id, 'solution'), 0)
  return reply
end

local function count(name)
  call('HINCRBY', key('metrics'), name, 1)
end

local function observe(histogram, label, seconds)
  local prefix, bucket = histogram .. '|' .. label .. '|', '+Inf'
  for index = #BUCKETS, 1, -1 do
    if seconds <= BUCKETS[index] then bucket = BUCKETS[index] end
  end
  count(prefix .. bucket)
  call('HINCRBYFLOAT', key('metrics'), prefix .. 'sum', string.format('%.6f', seconds))
end

-- A blob is a hash of numbered chunks. All but the last were staged; the last comes with the call.
local function is_staged(upload)
  return upload.count == 0 or call('HLEN', upload.key) == upload.count
end

local function commit_upload(upload, last_chunk, target)
  if upload.count > 0 then
    call('RENAME', upload.key, target)
    call('PERSIST', target)
  end
  call('HSET', target, upload.count, last_chunk)
end

local function live_workers()
  local workers, serving = {}, {}
  for _, text in ipairs(call('HVALS', key('workers'))) do
    local worker = cjson.decode(text)
    if tonumber(worker.deadline) > now then
      workers[#workers + 1] = text
      serving[worker.queue] = true
    end
  end
  return workers, serving
end

local function ticket_queue(queue)
  return 'rq:queue:coneserve-' .. queue
end

-- A ticket is the RQ job that calls a worker to ours. The sweep replaces one that seems lost;
-- if it was not, no harm is done, since only one worker can claim the job.
local function issue_ticket(job, push)
  local ticket = job.id .. '-' .. call('HINCRBY', job.key, 'tickets', 1)
  call('HSET', job.key, 'ticket', ticket)
  call('HSET', 'rq:job:' .. ticket, 'data', '["solve",null,["' .. job.id .. '"],{}]',
    'origin', 'coneserve-' .. job.queue, 'status', 'queued', 'description', job.type)
  call(push, ticket_queue(job.queue), ticket)
end

-- Remove what is left of a ticket that is no longer in its queue.
local function delete_ticket(ticket, queue)
  call('DEL', 'rq:job:' .. ticket)
  call('LREM', ticket_queue(queue) .. ':intermediate', 1, ticket)
end

local function enqueue(job, push)
  call('HSET', job.key, 'state', 'queued', 'queue', job.queue, 'queued', integer(now))
  call('ZADD', key('queued', job.queue), job.created, job.id)
  call('SADD', key('owner', job.owner, 'queued'), job.id)
  issue_ticket(job, push)
end

local function leave_queue(job)
  call('ZREM', key('queued', job.queue), job.id)
  call('SREM', key('owner', job.owner, 'queued'), job.id)
end

-- Take a job out of its queue, or away from its worker.
local function withdraw(job)
  if job.state == 'queued' then
    leave_queue(job)
    call('LREM', ticket_queue(job.queue), 1, job.ticket)
    delete_ticket(job.ticket, job.queue)
  elseif job.state == 'running' then
    call('ZREM', key('leases'), job.id)
  end
end

local function end_job(job, state, status, reason)
  withdraw(job)
  call('HSET', job.key, 'state', state, 'ended', integer(now))
  if reason then call('HSET', job.key, 'error', reason) end
  call('UNLINK', key('job', job.id, 'problem'))
  call('ZADD', key('expiry'), integer(now + job.retention * SECOND), job.id)
  count('ended|' .. job.type .. '|' .. state .. '|' .. status)
  call('PUBLISH', key('ended'), job.id)
end

-- Put a running job back at the head of its queue. With a `fault`, that spends one of its tries.
local function interrupt(job, cause, fault)
  count('interrupted|' .. cause)
  if job.cancel then return end_job(job, 'cancelled', 'none') end
  if fault and call('HINCRBY', job.key, 'faults', 1) >= MAX_TRIES then
    return end_job(job, 'failed', 'none', 'gave up after ' .. MAX_TRIES .. ' tries: ' .. fault)
  end
  withdraw(job)
  enqueue(job, 'LPUSH')
end

local function requeue_from_lost_worker(job)
  interrupt(job, 'worker_lost', 'the worker died or lost its connection during the solve')
end

local function delete_job(job)
  call('UNLINK', job.key, key('job', job.id, 'problem'), key('job', job.id, 'trace'),
    key('job', job.id, 'solution'), key('job', job.id, 'fields'))
  withdraw(job)
  call('ZREM', key('owner', job.owner, 'jobs'), job.id)
  call('ZREM', key('expiry'), job.id)
  if job.idempotency then call('HDEL', key('owner', job.owner, 'idempotency'), job.idempotency) end
end

