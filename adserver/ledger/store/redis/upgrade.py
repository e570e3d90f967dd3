"""Bring a store of format 1 up to date. Any node can finish what another began."""

import secrets

from adserver.ledger.store.redis.client import RedisClient

# One step, so that no node sees half of it. Starting the log again puts every running node of
# the old release out of step: its commits are refused, and it then finds the new format number.
_SWITCH = """
local prefix = ARGV[1]
local meta = prefix .. 'meta'
local log = prefix .. 'log'
if redis.call('HGET', meta, 'version') ~= '1' then return end
redis.call('HSET', meta, 'version', 2, 'upgrading', 1)
redis.call('HSET', prefix .. 'versions', 'contract', redis.call('HGET', meta, 'contracts_version'))
redis.call('HDEL', meta, 'contracts_version', 'contracts_edit')
if redis.call('EXISTS', prefix .. 'contracts') == 1 then
  redis.call('RENAME', prefix .. 'contracts', prefix .. 'documents:contract')
end
local learned = redis.call('GET', prefix .. 'learned')
if learned then redis.call('HSET', prefix .. 'documents:learned', 'adaptive', learned) end
redis.call('UNLINK', prefix .. 'learned', log)
local position = string.format('%.0f', redis.call('HINCRBY', meta, 'position', 1))
redis.call('XADD', log, position, 'stamp', ARGV[2], 'changes', '')
"""

_JOIN_FAMILY = "redis.call('SADD', ARGV[1] .. 'family:' .. ARGV[2], ARGV[3])"

# seen/CONTRACT/VIEWER becomes viewer/VIEWER/CONTRACT, so that one read finds all of a viewer's.
_MOVE_WINDOWS = """
local meters = ARGV[1] .. 'meter:'
for at = 2, #ARGV do
  local contract, viewer = string.match(ARGV[at], '^seen/(.+)/([^/]+)$', #meters + 1)
  local seconds = redis.call('TTL', ARGV[at])
  if seconds ~= -2 then
    local family = 'viewer/' .. viewer .. '/'
    local members = ARGV[1] .. 'family:' .. family
    redis.call('RENAME', ARGV[at], meters .. family .. contract)
    redis.call('SADD', members, family .. contract)
    if seconds >= 0 and redis.call('TTL', members) < seconds then
      redis.call('EXPIRE', members, seconds + 1)
    end
  end
end
"""

_MOVED_AT_ONCE = 500


async def upgrade(client: RedisClient) -> None:
    """Switch the store to format 2, move its meters, and clear the mark of an upgrade.

    Every step is safe to repeat.
    """
    await client.run(_SWITCH, secrets.token_hex(8))

    for key in await client.keys("meter:held/*"):
        name = key.decode().removeprefix(client.prefix + "meter:")
        await client.run(_JOIN_FAMILY, name.rpartition("/")[0] + "/", name)

    windows = await client.keys("meter:seen/*")
    for at in range(0, len(windows), _MOVED_AT_ONCE):
        await client.run(_MOVE_WINDOWS, *windows[at : at + _MOVED_AT_ONCE])

    await client.call(lambda redis: redis.hdel(client.prefix + "meta", "upgrading"))
