-- Who is next. In each queue every owner has a line of jobs, and the owners take turns: the one
-- that has gone longest without a turn is first.

local QUEUES = { 'quick', 'cpu', 'cuda' }
local NEVER = 2 ^ 52 -- taken from the time of arrival, it gives a time before anyone's last turn

local function line(queue, owner)
  return key('line', queue, owner)
end

local function ticket_queue(queue)
  return 'rq:queue:coneserve-' .. queue
end

-- A ticket is the RQ job that calls a worker to a queue, where it claims whichever job is next.
-- This leaves one for each waiting job, up to BATCH, and so replaces any that a dying worker took.
-- One too many does no harm: its worker finds nothing to claim.
local function balance_tickets(queue)
  local list, ticket = ticket_queue(queue), 'coneserve-' .. queue
  local missing = math.min(call('ZCARD', key('queued', queue)), BATCH) - call('LLEN', list)
  if missing < 0 then call('LREM', list, -missing, ticket) end
  if missing > 0 and call('EXISTS', 'rq:job:' .. ticket) == 0 then
    call('HSET', 'rq:job:' .. ticket, 'data', '["solve",null,["' .. queue .. '"],{}]',
      'origin', ticket, 'status', 'queued', 'description', 'the next job')
  end
  for _ = 1, missing do call('RPUSH', list, ticket) end
end

local function join_queue(job)
  local last_turn = call('HGET', key('served', job.queue), job.owner)
  call('ZADD', key('queued', job.queue), job.created, job.id)
  call('ZADD', line(job.queue, job.owner), 'NX', job.created, job.id)
  call('ZADD', key('turns', job.queue), 'NX', last_turn or integer(now - NEVER), job.owner)
end

local function leave_queue(job)
  call('ZREM', key('queued', job.queue), job.id)
  call('ZREM', line(job.queue, job.owner), job.id)
  if call('EXISTS', line(job.queue, job.owner)) == 0 then
    call('ZREM', key('turns', job.queue), job.owner)
  end
end

local function take_turn(queue, owner)
  call('HSET', key('served', queue), owner, integer(now))
  call('ZADD', key('turns', queue), 'XX', integer(now), owner)
end

local function give_next_turn(queue, owner)
  call('ZADD', key('turns', queue), integer(-NEVER), owner)
end

local function queued_by(owner)
  local total = 0
  for _, queue in ipairs(QUEUES) do total = total + call('ZCARD', line(queue, owner)) end
  return total
end

local turn_orders = {} -- by queue, so that a page of jobs reads each queue's lines once

local function turn_order(queue)
  if not turn_orders[queue] then
    turn_orders[queue] = {}
    for place, owner in ipairs(call('ZRANGE', key('turns', queue), 0, -1)) do
      turn_orders[queue][place] = { owner = owner, jobs = call('ZCARD', line(queue, owner)) }
    end
  end
  return turn_orders[queue]
end

-- With r of the owner's own jobs ahead, each other owner gets r turns first, or r + 1 if it comes
-- earlier in the order.
local function jobs_ahead(job)
  local own = call('ZRANK', line(job.queue, job.owner), job.id) or 0
  local ahead, turns = own, own + 1
  for _, other in ipairs(turn_order(job.queue)) do
    if other.owner == job.owner then
      turns = own
    else
      ahead = ahead + math.min(other.jobs, turns)
    end
  end
  return ahead
end

-- A small job has turned out slow, so those like it that its owner has sent probably will too.
-- They stay in the quick queue, but let the owner's other jobs of the next minute go first.
local function defer_alike(job)
  local own = line('quick', job.owner)
  for _, id in ipairs(call('ZRANGE', own, 0, -1)) do
    local other = call('HMGET', key('job', id), 'alike', 'created')
    if other[1] and other[1] == job.alike then
      call('ZADD', own, integer(other[2] + 60 * SECOND), id)
    end
  end
end

-- The queue for a job that is not small: `cpu`, unless a GPU is wanted or is all that there is.
local function device_queue(prefers_gpu)
  local _, serving = live_workers()
  return serving.cuda and (prefers_gpu or not serving.cpu) and 'cuda' or 'cpu'
end

