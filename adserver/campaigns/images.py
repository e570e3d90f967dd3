"""Uploaded images: checking one, and naming it by a digest so that it never changes."""

import asyncio
import hashlib
import io
import re
from typing import NamedTuple

from adserver.errors import InvalidInputError

MAX_IMAGE_BYTES = 2 * 1024 * 1024
LONGEST_SIDE = 4096
MEDIA_TYPES = {"png": "image/png", "jpeg": "image/jpeg", "gif": "image/gif", "webp": "image/webp"}

_NAME = re.compile(
    rf"[0-9a-f]{{32}}-(?P<size>[0-9]{{1,4}}x[0-9]{{1,4}})\.({'|'.join(MEDIA_TYPES)})"
)
_MOST_PIXELS_IN_ALL_FRAMES = 200_000_000
_EXIF_ORIENTATION = 0x0112
_SIDEWAYS = 5, 6, 7, 8  # The orientations that swap width and height.


class Image(NamedTuple):
    """A checked image. Its name is "<digest>-<width>x<height>.<type>"."""

    name: str
    content: bytes


def size_of(name: str) -> str | None:
    """The size in pixels that an uploaded image's name gives, or None for any other name."""
    match = _NAME.fullmatch(name)
    return match["size"] if match else None


def sizes_for(pixels: str) -> list[str]:
    """The slot sizes that an image fits: its own, or a whole fraction of it for sharp screens."""
    width, height = map(int, pixels.split("x"))
    return [f"{width // n}x{height // n}" for n in (1, 2, 3, 4) if width % n == height % n == 0]


async def checked_image(content: bytes) -> Image:
    """An upload as an `Image`, once it has been decoded. A bad one raises InvalidInputError.

    Only the content counts, never a file's name or stated type.
    """
    if len(content) > MAX_IMAGE_BYTES:
        cause = f"is {len(content) / 1024:,.0f} kB, and the limit is {MAX_IMAGE_BYTES // 1024:,} kB"
        raise InvalidInputError("image", cause)
    return await asyncio.to_thread(_decoded, content)


def _decoded(content: bytes) -> Image:
    import PIL.Image
    import PIL.ImageSequence

    too_large = InvalidInputError("image", f"is over {LONGEST_SIDE:,} pixels wide or high")
    formats = list(map(str.upper, MEDIA_TYPES))
    try:
        with PIL.Image.open(io.BytesIO(content), formats=formats) as image:
            width, height = image.size
            for count, frame in enumerate(PIL.ImageSequence.Iterator(image), 1):
                if max(frame.size) > LONGEST_SIDE:
                    raise too_large
                if count * max(width * height, 100_000) > _MOST_PIXELS_IN_ALL_FRAMES:
                    raise InvalidInputError("image", "is an animation with too many frames")
                frame.load()

            if image.getexif().get(_EXIF_ORIENTATION) in _SIDEWAYS:
                width, height = height, width
            extension = "jpeg" if image.format == "MPO" else str(image.format).lower()
    except InvalidInputError:
        raise
    except (PIL.Image.DecompressionBombError, PIL.Image.DecompressionBombWarning):
        raise too_large from None
    except PIL.UnidentifiedImageError:
        raise InvalidInputError("image", "is not a PNG, JPEG, GIF or WebP image") from None
    except Exception:  # Decoders raise all kinds.
        raise InvalidInputError("image", "is damaged or cut short") from None

    digest = hashlib.sha256(content).hexdigest()[:32]
    return Image(f"{digest}-{width}x{height}.{extension}", content)
