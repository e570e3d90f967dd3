-- Put before the scripts that use meters. Their ARGV begins with the key prefix, the time and
-- the horizon of a family. A meter is "count expires", and a family is a set of meters' names.
local prefix = ARGV[1]
local now = tonumber(ARGV[2])
local horizon = tonumber(ARGV[3])

-- A number as text, with no exponent.

local function integer(number)
  return string.format('%.0f', number)
end

-- A live meter's count and expiry, or just 0.
local function meter(key)
  local count, expires = string.match(redis.call('GET', prefix .. 'meter:' .. key) or '', '(.+) (.+)')
  if count and tonumber(expires) > now then
    return tonumber(count), tonumber(expires)
  end
  return 0
end

-- A meter's count, or the sum of a family if the name ends in "/".
local function reading(name)
  if string.sub(name, -1) ~= '/' then
    return (meter(name))
  end
  local sum = 0
  for _, key in ipairs(redis.call('SMEMBERS', prefix .. 'family:' .. name)) do
    local count, expires = meter(key)
    if expires and expires < now + horizon then
      sum = sum + count
    end
  end
  return sum
end

-- Add a meter to its family, which then lasts at least as long. A new member clears out dead ones.
local function join(family, key, seconds)
  local members = prefix .. 'family:' .. family
  if redis.call('SADD', members, key) == 1 then
    for _, other in ipairs(redis.call('SMEMBERS', members)) do
      if redis.call('EXISTS', prefix .. 'meter:' .. other) == 0 then
        redis.call('SREM', members, other)
      end
    end
  end
  if redis.call('TTL', members) < seconds then
    redis.call('EXPIRE', members, integer(seconds))
  end
end

-- Add to a meter. One that is not live starts at 0, and lasts until `new_expiry`.
local function add_to_meter(key, amount, new_expiry, family)
  local count, expires = meter(key)
  expires = expires or new_expiry
  local seconds = math.max(0, expires - now) + 60
  local value = integer(math.max(0, count + amount)) .. ' ' .. integer(expires)
  redis.call('SET', prefix .. 'meter:' .. key, value, 'EX', integer(seconds))
  if family then
    join(family, key, seconds)
  end
end

