"""The route that serves uploaded images."""

from adserver.campaigns.images import MEDIA_TYPES, size_of
from adserver.web.http import Request, Response, respond
from adserver.web.route import Route, Services

IMAGE_PATH = "/v1/images/"


def uploaded_name(url: str | None) -> str | None:
    """The image that a URL names, if it is one of ours, under whichever host."""
    _, found, name = (url or "").rpartition(IMAGE_PATH)
    return name if found and size_of(name) else None


async def image(services: Services, request: Request) -> Response:
    content = await services.node.images.content(name := request.parameter)
    response = respond(content, MEDIA_TYPES[name.rpartition(".")[2]])
    response.headers |= {
        "Cache-Control": "public, max-age=31536000, immutable",
        "Cross-Origin-Resource-Policy": "cross-origin",
    }
    return response


ROUTES = [
    Route("GET", IMAGE_PATH + "{name}", image, "public", "An uploaded image", gives="image/*")
]
