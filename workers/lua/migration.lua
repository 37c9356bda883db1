-- From format 1, which had one line for each queue, a ticket for each job, and no ledger.
-- Problems, traces and solutions stay as they are.

local function adopt_active(job)
  local ticket = call('HGET', job.key, 'ticket')
  if ticket then call('DEL', 'rq:job:' .. ticket) end
  call('DEL', key('owner', job.owner, 'queued'))
  call('HSET', job.key, 'inherited', 1)
  if job.state == 'queued' then join_queue(job) end
  charge(job.id, 'active')
end

local function migrate()
  -- Deleting comes first: a Redis that is out of memory lets a script go on that began so.
  for _, queue in ipairs(QUEUES) do
    call('DEL', ticket_queue(queue), ticket_queue(queue) .. ':intermediate')
  end
  for _, index in ipairs({ 'queued:cpu', 'queued:cuda', 'leases' }) do
    for _, id in ipairs(call('ZRANGE', key(index), 0, -1)) do
      local job = read_or_forget(id)
      if job then adopt_active(job) end
    end
  end
  for _, queue in ipairs(QUEUES) do balance_tickets(queue) end
  call('DEL', key('workers')) -- they stop when they see the new format
  call('HSET', key('usage'), 'uncounted', 0)
  call('SET', key('format'), FORMAT)
end

-- There may be millions of ended jobs, so sweeps charge them by batches. True if more are left.
local function count_inherited()
  local cursor = call('HGET', key('usage'), 'uncounted')
  if not cursor then return false end
  local next_cursor, entries = unpack(call('ZSCAN', key('expiry'), cursor, 'COUNT', BATCH))
  for index = 1, #entries, 2 do
    local id = entries[index]
    local ended = call('HGET', key('job', id), 'ended')
    if ended and call('HEXISTS', key('ledger'), id) == 0 then keep_ended(id, 'inherited', ended) end
  end
  if next_cursor == '0' then
    call('HDEL', key('usage'), 'uncounted')
  else
    call('HSET', key('usage'), 'uncounted', next_cursor)
  end
  return next_cursor ~= '0'
end

local function dispatch()
  local format = call('GET', key('format'))
  if format == '1' then
    migrate()
  elseif format and format ~= FORMAT then
    return refuse('FORMAT', 'the store has format ' .. format .. '; this version reads ' .. FORMAT)
  end
  return operations[ARGV[1]](cjson.decode(ARGV[2]))
end

