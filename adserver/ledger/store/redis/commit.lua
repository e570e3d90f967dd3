-- Store a node's entries once, and return what other nodes stored since it last asked.
-- Further ARGV: format, session, sequence number, log position, that position's stamp, lease, entries.
-- A session lasts from one load of the books to the next, and numbers its commits in sequence.
-- A stamp names the commit that wrote a log entry, so a node can tell that the log is the one it read.
local session = ARGV[5]
local sequence = ARGV[6]
local position = tonumber(ARGV[7])
local stamp = ARGV[8]

local meta = prefix .. 'meta'
local log = prefix .. 'log'
local session_key = prefix .. 'session:' .. session
local outbox = prefix .. 'outbox'
local due = prefix .. 'outbox:due'

local LOG_LENGTH = 20000
local FOLLOW_LIMIT = 200 -- Log entries in one reply.
local SESSION_SECONDS = 7 * 86400

-- The index of a claim that is at its limit, or -1 if the entry can be stored.
-- If an outbox item to retire is gone, it is the index after the last claim.
local function refused_claim(entry)
  for index, claim in ipairs(entry.claims) do
    local key, _, limit, _, family, total, own_limit = unpack(claim, 1, 7)
    if limit then
      local used = reading(not own_limit and family or key)
      if total then
        used = used + (redis.call('HGET', prefix .. 'totals', total) or 0)
      end
      if used >= limit then
        return index - 1
      end
    end
  end
  for _, id in ipairs(entry.retired) do
    if redis.call('HEXISTS', outbox, id) == 0 then
      return #entry.claims
    end
  end
  return -1
end

-- Add to hashes of sums. Each comes as a flat list of names and amounts.
local function add_sums(sums)
  for name, amounts in pairs(sums) do
    local key = prefix .. name
    for at = 1, #amounts, 2 do
      -- A sum that outgrows 64 bits carries on in floating point.
      if type(redis.pcall('HINCRBY', key, amounts[at], amounts[at + 1])) == 'table' then
        redis.call('HINCRBYFLOAT', key, amounts[at], amounts[at + 1])
      end
    end
    if string.sub(name, 1, 7) == 'rollup:' then
      redis.call('ZADD', prefix .. 'periods', 'NX', 0, string.sub(name, 8))
    end
  end
end

-- Write an accepted entry's meters, sums and outbox items.
local function store(entry, leased_until)
  for _, claim in ipairs(entry.claims) do
    local key, expires, _, amount, family = unpack(claim, 1, 5)
    if amount ~= 0 then
      add_to_meter(key, amount, expires, family)
    end
  end
  add_sums(entry.sums)
  for id, text in pairs(entry.outbox_items) do
    redis.call('HSET', outbox, id, text)
    redis.call('ZADD', due, leased_until, id)
  end
  for _, id in ipairs(entry.retired) do
    redis.call('HDEL', outbox, id)
    redis.call('ZREM', due, id)
  end
end

-- The node's last log entry is gone if the log was trimmed past it, or if Redis lost data.
local unread = redis.call('XRANGE', log, integer(position), '+', 'COUNT', FOLLOW_LIMIT + 1)
local in_step = unread[1] and unread[1][2][2] == stamp
local last_sequence, last_refused, closed = unpack(redis.call('HMGET', session_key, 'sequence', 'refused', 'closed'))
if not in_step or closed or redis.call('HGET', meta, 'version') ~= ARGV[4] then
  return redis.error_reply('this node is out of step with the log')
end

local entries = cmsgpack.unpack(ARGV[10])
local refused = {}
if last_sequence == sequence then
  refused = cmsgpack.unpack(last_refused) -- A retry after a lost reply.
elseif #entries > 0 and tonumber(last_sequence or 0) < tonumber(sequence) then
  -- The first write is the one that a replica or a full Redis refuses, so it must not be caught.
  redis.call('HSET', session_key, 'sequence', sequence, 'refused', cmsgpack.pack({}))
  local time = redis.call('TIME')
  local leased_until = time[1] + time[2] / 1e6 + ARGV[9]

  local changes = {}
  local events = {}
  local event_count = 0
  for index, entry in ipairs(entries) do
    refused[index] = refused_claim(entry)
    if refused[index] < 0 then
      store(entry, leased_until)
      changes[#changes + 1] = entry.changes
      if entry.event_count > 0 then
        events[#events + 1] = entry.events
        event_count = event_count + entry.event_count
      end
    end
  end

  if event_count > 0 then
    local last = integer(redis.call('HINCRBY', meta, 'events', event_count))
    redis.call('XADD', prefix .. 'events', last, 'time', ARGV[2], 'events', table.concat(events, '\n'))
  end
  if #changes > 0 then
    local id = integer(redis.call('HINCRBY', meta, 'position', 1))
    local new_stamp = session .. '/' .. sequence
    redis.call('XADD', log, 'MAXLEN', '~', LOG_LENGTH, id, 'stamp', new_stamp, 'changes', table.concat(changes))
    if #unread <= FOLLOW_LIMIT then
      unread[#unread + 1] = { id, { 'stamp', new_stamp } }
    end
  end

  redis.call('HSET', session_key, 'refused', cmsgpack.pack(refused))
  redis.call('EXPIRE', session_key, SESSION_SECONDS)
end

-- A log entry is { id, { 'stamp', stamp, 'changes', changes } }. The node has seen the first.
local foreign = {}
for at = 2, #unread do
  stamp = unread[at][2][2]
  if string.sub(stamp, 1, #session) ~= session then
    foreign[#foreign + 1] = unread[at][2][4]
  end
end
local last = redis.call('HGET', meta, 'position')
return { refused, foreign, position + #unread - 1, stamp, last, redis.call('HGETALL', prefix .. 'versions') }
