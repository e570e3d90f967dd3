"""Send many page views at once, to race for a contract's last places."""

import asyncio

from tests.support.servers import slot


async def burst(nodes, count, **fields):
    # Rising values would keep a contract without a cap winning.
    slots = (slot(values={"a": 10.0 + n, "spare": 1.0}) for n in range(count))
    return await asyncio.gather(
        *(nodes[n % len(nodes)].ad(s, **fields) for n, s in enumerate(slots))
    )


def won(ads):
    return [ad for ad in ads if ad["contract"] == "a"]
