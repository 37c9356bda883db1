-- How much memory the jobs take. Each is charged to a pool: `active` while it waits or runs, then
-- `ended`, or `inherited` if it was stored in format 1, which had no cap.

local INDEX_BYTES = 450 -- a job's entries in the shared indexes, as measured with Valkey 9
local RECORD_BYTES = 2000 -- about what a job takes beside its problem, trace and solution

-- Where MEMORY is forbidden. A solution is kept both as JSON and as arrays.
local function estimated_bytes(id)
  local record = key('job', id)
  local task, solution_bytes = unpack(call('HMGET', record, 'task', 'solution_bytes'))
  local problem_bytes = task and call('EXISTS', record .. ':problem') * task:match('"bytes": *(%d+)')
  local point_bytes = #(call('LINDEX', record .. ':trace', -1) or '')
  return RECORD_BYTES + (problem_bytes or 0) + 2 * (solution_bytes or 0) +
      point_bytes * call('LLEN', record .. ':trace')
end

local function measured_bytes(id)
  local total = INDEX_BYTES
  for _, name in ipairs(job_keys(id)) do
    local bytes = redis.pcall('MEMORY', 'USAGE', name, 'SAMPLES', 0)
    if type(bytes) == 'table' then return nil end
    total = total + (bytes or 0)
  end
  return total
end

local function discharge(id)
  local entry = call('HGET', key('ledger'), id)
  if not entry then return end
  local pool, bytes = entry:match('(%a+) (%d+)')
  call('HINCRBY', key('usage'), pool, '-' .. bytes)
  call('HDEL', key('ledger'), id)
end

local function charge(id, pool)
  discharge(id)
  local bytes = integer(measured_bytes(id) or estimated_bytes(id))
  call('HSET', key('ledger'), id, pool .. ' ' .. bytes)
  call('HINCRBY', key('usage'), pool, bytes)
end

local function usage()
  local values = call('HMGET', key('usage'), 'active', 'ended', 'inherited', 'cap', 'chosen')
  return {
    active = math.max(values[1] or 0, 0),
    ended = math.max(values[2] or 0, 0),
    inherited = math.max(values[3] or 0, 0),
    cap = tonumber(values[4]),
    chosen = values[5] == '1',
  }
end

-- A figure from INFO, or nil if it is zero or INFO is forbidden.
local memory_info
local function memory_figure(name)
  memory_info = memory_info or redis.pcall('INFO', 'memory')
  local figure = type(memory_info) == 'string' and memory_info:match('\n' .. name .. ':(%d+)')
  return figure and figure ~= '0' and tonumber(figure) or nil
end

-- The operator's cap, or else one that fits Redis. Rewriting the append-only file can double its
-- memory, and workers often share the machine.
local function cap_for(request)
  local given = request.max_bytes or request.default_bytes
  if given then return given end
  local most, machine = memory_figure('maxmemory'), memory_figure('total_system_memory')
  return math.floor(most and most / 2 or machine and machine / 4 or 2 ^ 30)
end

-- Only an API has the settings. The cap is stored so that a worker's results are held to it too.
local function store_cap(request)
  local cap, chosen, stored = cap_for(request), request.max_bytes ~= nil, usage()
  if stored.cap ~= cap or stored.chosen ~= chosen then
    call('HSET', key('usage'), 'cap', integer(cap), 'chosen', chosen and 1 or 0)
  end
end

