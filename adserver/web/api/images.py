"""The route that serves uploaded images."""

from adserver.campaigns.images import MEDIA_TYPES, size_of
from adserver.web.http import Request, Response, respond
from adserver.web.route import Route, Services

IMAGE_PATH = "/v1/images/"


def uploaded_name(url: str | None) -> str | None:
    """The name of the uploaded image that a URL points to, under whichever host, or None."""
    _, found, name = (url or "").rpartition(IMAGE_PATH)
    return name if found and size_of(name) else None


async def image(services: Services, request: Request) -> Response:
    """Serve an uploaded image, which any site may embed and any cache may keep."""
    name = request.parameter
    content = await services.node.images.content(name)
    extension = name.rpartition(".")[2]

    response = respond(content, MEDIA_TYPES[extension])
    response.headers |= {
        "Cache-Control": "public, max-age=31536000, immutable",
        "Cross-Origin-Resource-Policy": "cross-origin",
    }
    return response


ROUTES = [
    Route("GET", IMAGE_PATH + "{name}", image, "public", "An uploaded image", gives="image/*")
]
