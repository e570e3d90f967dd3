"""Bring a store of format 1 up to date. Any node can finish what another began."""

import secrets

from adserver.store.redis.client import Client

# One step, so that no node sees half of it. Starting the log again puts every running node of
# the old release out of step: its commits are refused, and it then finds the new format number.
_SWITCH = """
local prefix = ARGV[1]
local meta, log = prefix .. 'meta', prefix .. 'log'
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


async def upgrade(client: Client) -> None:
    await client.run(_SWITCH, secrets.token_hex(8))
    for key in await client.keys("meter:held/*"):
        name = key.decode().removeprefix(client.prefix + "meter:")
        await client.run(_JOIN_FAMILY, name.rpartition("/")[0] + "/", name)
    await client.call(lambda redis: redis.hdel(client.prefix + "meta", "upgrading"))
