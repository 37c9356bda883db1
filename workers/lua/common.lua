-- The job record, and what every other part uses. docs/operations.md lists the keys.
-- Times are microseconds by Redis's clock, so the clocks of other machines do not matter.
-- Redis may have evicted any key, so an id that comes from an index may have no record.

local FORMAT = '2'
local SECOND = 1e6
local BATCH = 200 -- jobs for each step of a long task, since Redis serves nobody while a script runs
-- Histogram bounds in seconds, from a tiny solve to a long one. Stored counters are named by them.
local BUCKETS = { 0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800 }

local call = redis.call
local operations = {}
local clock = call('TIME')
local now = clock[1] * SECOND + clock[2]

local function key(kind, name, part)
  if part then return 'coneserve:' .. kind .. ':' .. name .. ':' .. part end
  return name and 'coneserve:' .. kind .. ':' .. name or 'coneserve:' .. kind
end

local function integer(number)
  return string.format('%.0f', number)
end

local function refuse(code, reason)
  return redis.error_reply(code .. ' ' .. reason)
end

-- The member of a sorted set with the lowest score, and that score.
local function first(index)
  local head = call('ZRANGE', index, 0, 0, 'WITHSCORES')
  return head[1], tonumber(head[2])
end

local RECORD = {
  'state', 'owner', 'type', 'device', 'queue', 'created', 'queued', 'worker', 'lease', 'cancel',
  'retention', 'idempotency', 'fingerprint', 'trace_start', 'solution_bytes', 'alike', 'inherited',
}

local function read(id)
  local job = { id = id, key = key('job', id) }
  local values = call('HMGET', job.key, unpack(RECORD))
  if not values[1] then return nil end
  for index, name in ipairs(RECORD) do job[name] = values[index] end
  return job
end

local function job_keys(id)
  local record = key('job', id)
  return {
    record, record .. ':problem', record .. ':trace', record .. ':solution', record .. ':fields',
  }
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

-- The living workers' entries, and the set of the queues that they serve.
local function live_workers()
  local workers, serving = {}, {}
  for _, text in ipairs(call('HVALS', key('workers'))) do
    local worker = cjson.decode(text)
    if tonumber(worker.deadline) > now then
      workers[#workers + 1] = text
      serving[worker.queue], serving.quick = true, true
    end
  end
  return workers, serving
end

