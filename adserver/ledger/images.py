"""Uploaded images in the store, with a cache of those that were served lately."""

from collections import OrderedDict

from adserver.campaigns.images import Image, size_of
from adserver.errors import NotFoundError
from adserver.ledger.store.base import Store

_KIND = "image"
_CACHE_BYTES = 32 * 1024 * 1024


class ImageStore:
    """The uploaded images by name, behind a cache that drops the least recently used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._cache: OrderedDict[str, bytes] = OrderedDict()
        self._cached_bytes = 0

    async def add(self, image: Image) -> None:
        """Store an image under its name, for every node to serve."""
        await self._store.put_documents(_KIND, {image.name: image.content})

    async def content(self, name: str) -> bytes:
        """The bytes of the image with this name. Raises NotFoundError if there is none."""
        if name in self._cache:
            self._cache.move_to_end(name)
            return self._cache[name]

        content = await self._store.document(_KIND, name) if size_of(name) else None
        if content is None:
            raise NotFoundError("there is no such image")

        if name not in self._cache:  # Another request may have read it meanwhile.
            self._cache[name] = content
            self._cached_bytes += len(content)
        while self._cached_bytes > _CACHE_BYTES:
            _, dropped = self._cache.popitem(last=False)
            self._cached_bytes -= len(dropped)
        return content
