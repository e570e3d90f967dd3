"""The Lua scripts. Each takes the key prefix as its first argument."""

from importlib.resources import files

_METERS = files(__package__).joinpath("meters.lua").read_text()

COMMIT = _METERS + files(__package__).joinpath("commit.lua").read_text()

READ_METERS = f"""{_METERS}
local readings = {{}}
for at = 4, #ARGV do readings[at - 3] = reading(ARGV[at]) end
return readings
"""

READ_MEMBERS = f"""{_METERS}
local found = {{}}
for _, key in ipairs(redis.call('SMEMBERS', prefix .. 'family:' .. ARGV[4])) do
  local count = meter(key)
  if count >= tonumber(ARGV[5]) then found[#found + 1] = {{ key, count }} end
end
return found
"""

CREATE = """
local meta = ARGV[1] .. 'meta'
if redis.call('EXISTS', meta) == 0 then
  redis.call('HSET', meta, 'position', 1, 'events', 0, 'published', 0, unpack(ARGV, 3))
  redis.call('XADD', ARGV[1] .. 'log', 1, 'stamp', ARGV[2], 'changes', '')
end
redis.call('HINCRBY', meta, 'loads', 1) -- Fails unless Redis takes writes.
return redis.call('HMGET', meta, 'version', 'currency', 'secret', 'importing', 'upgrading')
"""

# Ends a session, and tells what became of its last commit and of the node's place in the log.
CLOSE_SESSION = """
local own = ARGV[1] .. 'session:' .. ARGV[2]
redis.call('HSET', own, 'closed', 1)
redis.call('EXPIRE', own, 86400)
local last = redis.call('HMGET', own, 'sequence', 'refused')
local seen = redis.call('XRANGE', ARGV[1] .. 'log', ARGV[3], ARGV[3])[1]
local position = redis.call('HGET', ARGV[1] .. 'meta', 'position')
return { last[1], last[2] and cmsgpack.unpack(last[2]), position, seen and seen[2][2] or false }
"""

PUT_DOCUMENTS = """
local kind, edit = ARGV[2], ARGV[4]
local versions, edits = ARGV[1] .. 'versions', ARGV[1] .. 'edit:' .. edit
local shelf = ARGV[1] .. 'documents:' .. kind
if redis.call('EXISTS', edits) == 1 then return 1 end -- A retry after a lost reply.
if ARGV[3] ~= '' and (redis.call('HGET', versions, kind) or '0') ~= ARGV[3] then return 0 end
redis.call('SET', edits, 1, 'EX', 120)
for at = 5, #ARGV, 3 do
  if ARGV[at] == 'put' then
    redis.call('HSET', shelf, ARGV[at + 1], ARGV[at + 2])
  else
    redis.call('HDEL', shelf, ARGV[at + 1])
  end
end
redis.call('HINCRBY', versions, kind, 1)
return 1
"""

_OUTBOX = """
local outbox, due, time = ARGV[1] .. 'outbox', ARGV[1] .. 'outbox:due', redis.call('TIME')
local now = time[1] + time[2] / 1e6
"""

# Nodes call this several times a second. A gap means that Redis was away or its clock stepped,
# and then leases have run out on nodes that are alive, so they get time to renew them.
TAKE_LETTERS = f"""{_OUTBOX}
local count, lease, longest = ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if redis.call('EXISTS', due) == 0 then return {{}} end
local state = redis.call('HMGET', ARGV[1] .. 'meta', 'taken_at', 'calm_until')
local taken_at, calm_until = tonumber(state[1] or 0), tonumber(state[2] or 0)
if math.abs(now - taken_at) > lease / 2 then calm_until = now + lease / 2 end
if math.abs(now - taken_at) > lease / 10 then
  redis.call('HSET', ARGV[1] .. 'meta', 'taken_at', now, 'calm_until', calm_until)
end
if now < calm_until then return {{}} end
local ids, taken = redis.call('ZRANGEBYSCORE', due, now + longest, '+inf', 'LIMIT', 0, count), {{}}
if #ids == 0 then ids = redis.call('ZRANGEBYSCORE', due, '-inf', now, 'LIMIT', 0, count) end
for _, id in ipairs(ids) do
  redis.call('ZADD', due, now + lease, id)
  taken[#taken + 1] = {{ id, redis.call('HGET', outbox, id) }}
end
return taken
"""

PUT_OFF_LETTERS = f"""{_OUTBOX}
for at = 2, #ARGV, 3 do
  if redis.call('HEXISTS', outbox, ARGV[at]) == 1 then
    redis.call('ZADD', due, now + ARGV[at + 1], ARGV[at])
    if ARGV[at + 2] ~= '' then redis.call('HSET', outbox, ARGV[at], ARGV[at + 2]) end
  end
end
"""

LEAD_PUBLISHING = """
local lease = ARGV[1] .. 'publisher'
if (redis.call('GET', lease) or ARGV[2]) ~= ARGV[2] then return false end
if redis.call('TTL', lease) < ARGV[3] - 1 then redis.call('SET', lease, ARGV[2], 'EX', ARGV[3]) end
return redis.call('HGET', ARGV[1] .. 'meta', 'published')
"""

MARK_PUBLISHED = """
local state = redis.call('HMGET', ARGV[1] .. 'meta', 'published', 'events')
local position = tonumber(ARGV[2])
if state[1] and tonumber(state[1]) < position and position <= tonumber(state[2]) then
  redis.call('HSET', ARGV[1] .. 'meta', 'published', ARGV[2])
end
"""
