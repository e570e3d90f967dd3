"""Uploaded images in the store, with a cache of those that were served lately."""

from collections import OrderedDict

from adserver.campaigns.images import Image, size_of
from adserver.errors import NotFoundError
from adserver.ledger.store.base import Store

_KIND = "image"
_CACHE_BYTES = 32 * 1024 * 1024


class ImageStore:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache: OrderedDict[str, bytes] = OrderedDict()
        self._cached_bytes = 0

    async def add(self, image: Image) -> None:
        await self._store.put_documents(_KIND, {image.name: image.content})

    async def content(self, name: str) -> bytes:
        if name in self._cache:
            self._cache.move_to_end(name)
            return self._cache[name]
        content = await self._store.document(_KIND, name) if size_of(name) else None
        if content is None:
            raise NotFoundError("there is no such image")
        if name not in self._cache:
            self._cache[name] = content
            self._cached_bytes += len(content)
        while self._cached_bytes > _CACHE_BYTES:
            self._cached_bytes -= len(self._cache.popitem(last=False)[1])
        return content
