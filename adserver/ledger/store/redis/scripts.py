"""The Lua scripts. Each takes the key prefix as its first argument."""

from importlib.resources import files

_METERS = files(__package__).joinpath("meters.lua").read_text()

COMMIT = _METERS + files(__package__).joinpath("commit.lua").read_text()

# Returns the reading of each meter or family. Further ARGV: their names.
READ_METERS = f"""{_METERS}
local readings = {{}}
for at = 4, #ARGV do readings[at - 3] = reading(ARGV[at]) end
return readings
"""

# Returns a family's meters that have reached a count. Further ARGV: the family, that count.
READ_MEMBERS = f"""{_METERS}
local found = {{}}
for _, key in ipairs(redis.call('SMEMBERS', prefix .. 'family:' .. ARGV[4])) do
  local count = meter(key)
  if count >= tonumber(ARGV[5]) then found[#found + 1] = {{ key, count }} end
end
return found
"""

# Creates the store unless it exists, and returns what identifies it.
# Further ARGV: the stamp of the first log entry, then fields and values for `meta`.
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
# Further ARGV: the session, its log position.
CLOSE_SESSION = """
local own = ARGV[1] .. 'session:' .. ARGV[2]
redis.call('HSET', own, 'closed', 1)
redis.call('EXPIRE', own, 86400)
local last = redis.call('HMGET', own, 'sequence', 'refused')
local seen = redis.call('XRANGE', ARGV[1] .. 'log', ARGV[3], ARGV[3])[1]
local position = redis.call('HGET', ARGV[1] .. 'meta', 'position')
return { last[1], last[2] and cmsgpack.unpack(last[2]), position, seen and seen[2][2] or false }
"""

# Edits documents of one kind, and returns 1, or 0 if the kind is at another version. Further ARGV:
# the kind, the version or '', an id for this edit, then 'put' or 'remove', id and body for each.
PUT_DOCUMENTS = """
local kind = ARGV[2]
local versions = ARGV[1] .. 'versions'
local edit_done = ARGV[1] .. 'edit:' .. ARGV[4]
local documents = ARGV[1] .. 'documents:' .. kind
if redis.call('EXISTS', edit_done) == 1 then return 1 end -- A retry after a lost reply.
if ARGV[3] ~= '' and (redis.call('HGET', versions, kind) or '0') ~= ARGV[3] then return 0 end
redis.call('SET', edit_done, 1, 'EX', 120)
for at = 5, #ARGV, 3 do
  if ARGV[at] == 'put' then
    redis.call('HSET', documents, ARGV[at + 1], ARGV[at + 2])
  else
    redis.call('HDEL', documents, ARGV[at + 1])
  end
end
redis.call('HINCRBY', versions, kind, 1)
return 1
"""

_OUTBOX = """
local outbox = ARGV[1] .. 'outbox'
local due = ARGV[1] .. 'outbox:due'
local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6
"""

# Leases due outbox items, and returns them. Further ARGV: how many, the lease, the longest wait.
# Nodes call this several times a second. A gap means that Redis was away or its clock stepped,
# and then leases have run out on nodes that are alive, so they get time to renew them.
LEASE_OUTBOX = f"""{_OUTBOX}
local count = ARGV[2]
local lease = tonumber(ARGV[3])
local longest = tonumber(ARGV[4])
if redis.call('EXISTS', due) == 0 then return {{}} end

local state = redis.call('HMGET', ARGV[1] .. 'meta', 'taken_at', 'calm_until')
local taken_at = tonumber(state[1] or 0)
local calm_until = tonumber(state[2] or 0)
if math.abs(now - taken_at) > lease / 2 then calm_until = now + lease / 2 end
if math.abs(now - taken_at) > lease / 10 then
  redis.call('HSET', ARGV[1] .. 'meta', 'taken_at', now, 'calm_until', calm_until)
end
if now < calm_until then return {{}} end

local taken = {{}}
local ids = redis.call('ZRANGEBYSCORE', due, now + longest, '+inf', 'LIMIT', 0, count)
if #ids == 0 then ids = redis.call('ZRANGEBYSCORE', due, '-inf', now, 'LIMIT', 0, count) end
for _, id in ipairs(ids) do
  redis.call('ZADD', due, now + lease, id)
  taken[#taken + 1] = {{ id, redis.call('HGET', outbox, id) }}
end
return taken
"""

# Makes outbox items due later. Further ARGV, for each: its id, the seconds, a new text or ''.
POSTPONE_OUTBOX = f"""{_OUTBOX}
for at = 2, #ARGV, 3 do
  if redis.call('HEXISTS', outbox, ARGV[at]) == 1 then
    redis.call('ZADD', due, now + ARGV[at + 1], ARGV[at])
    if ARGV[at + 2] ~= '' then redis.call('HSET', outbox, ARGV[at], ARGV[at + 2]) end
  end
end
"""

# Takes or renews the publisher's lease, and returns how far events are published, or nil if
# another node has the lease. Further ARGV: the node, the lease's seconds.
LEAD_PUBLISHING = """
local lease = ARGV[1] .. 'publisher'
if (redis.call('GET', lease) or ARGV[2]) ~= ARGV[2] then return false end
if redis.call('TTL', lease) < ARGV[3] - 1 then redis.call('SET', lease, ARGV[2], 'EX', ARGV[3]) end
return redis.call('HGET', ARGV[1] .. 'meta', 'published')
"""

# Moves the cursor of published events, never back or past the last. Further ARGV: the position.
MARK_PUBLISHED = """
local state = redis.call('HMGET', ARGV[1] .. 'meta', 'published', 'events')
local position = tonumber(ARGV[2])
if state[1] and tonumber(state[1]) < position and position <= tonumber(state[2]) then
  redis.call('HSET', ARGV[1] .. 'meta', 'published', ARGV[2])
end
"""
