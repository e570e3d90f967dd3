-- Store a node's entries once, and return what other nodes stored since it last asked.
-- Further ARGV: format, session, sequence number, log position, that position's stamp, lease, entries.
local session, sequence, position, stamp = ARGV[5], ARGV[6], tonumber(ARGV[7]), ARGV[8]
local meta, log, own = prefix .. 'meta', prefix .. 'log', prefix .. 'session:' .. session
local outbox, due = prefix .. 'outbox', prefix .. 'outbox:due'
local LOG_LENGTH, FOLLOW_LIMIT, SESSION_SECONDS = 20000, 200, 7 * 86400

-- The index of a claim that is over its limit, or -1 if the entry can be stored.
local function obstacle(entry)
  for index, claim in ipairs(entry.claims) do
    local key, limit, family, total = claim[1], claim[3], claim[5], claim[6]
    if limit then
      local used = reading(not claim[7] and family or key)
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

local function add(sums)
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

local function store(entry, leased_until)
  for _, claim in ipairs(entry.claims) do
    if claim[4] ~= 0 then
      add_to_meter(claim[1], claim[4], claim[2], claim[5])
    end
  end
  add(entry.sums)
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
local previous = redis.call('HMGET', own, 'sequence', 'refused', 'closed')
if not unread[1] or unread[1][2][2] ~= stamp or previous[3] or redis.call('HGET', meta, 'version') ~= ARGV[4] then
  return redis.error_reply('this node is out of step with the log')
end

local entries = cmsgpack.unpack(ARGV[10])
local refused = {}
if previous[1] == sequence then
  refused = cmsgpack.unpack(previous[2]) -- A retry after a lost reply.
elseif #entries > 0 and tonumber(previous[1] or 0) < tonumber(sequence) then
  -- The first write is the one that a replica or a full Redis refuses, so it must not be caught.
  redis.call('HSET', own, 'sequence', sequence, 'refused', cmsgpack.pack({}))
  local time = redis.call('TIME')
  local leased_until = time[1] + time[2] / 1e6 + ARGV[9]
  local changes, events, event_count = {}, {}, 0
  for index, entry in ipairs(entries) do
    refused[index] = obstacle(entry)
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
    local id, new_stamp = integer(redis.call('HINCRBY', meta, 'position', 1)), session .. '/' .. sequence
    redis.call('XADD', log, 'MAXLEN', '~', LOG_LENGTH, id, 'stamp', new_stamp, 'changes', table.concat(changes))
    if #unread <= FOLLOW_LIMIT then
      unread[#unread + 1] = { id, { 'stamp', new_stamp } }
    end
  end
  redis.call('HSET', own, 'refused', cmsgpack.pack(refused))
  redis.call('EXPIRE', own, SESSION_SECONDS)
end

local foreign = {}
for at = 2, #unread do
  stamp = unread[at][2][2]
  if string.sub(stamp, 1, #session) ~= session then
    foreign[#foreign + 1] = unread[at][2][4]
  end
end
local last = redis.call('HGET', meta, 'position')
return { refused, foreign, position + #unread - 1, stamp, last, redis.call('HGETALL', prefix .. 'versions') }
