"""A second host name for creatives. Code that nobody vetted runs there, so it has one page only."""

from importlib.resources import files
from urllib.parse import urlsplit

from adserver.config.schema import ServerConfig
from adserver.web.http import HttpError, Request, Response, refusal, respond

FRAME_PATH = "/v1/frame"


class CreativeOrigin:
    """The host of `server.creative_origin`, which serves only the frame that creatives run in."""

    def __init__(self, config: ServerConfig) -> None:
        assert config.creative_origin and config.public_url
        public = urlsplit(config.public_url)
        self.origin = config.creative_origin
        self.frame_url = self.origin + public.path.rstrip("/") + FRAME_PATH
        self._host = urlsplit(self.origin).hostname
        self._page = files(__package__).joinpath("static", "frame.html").read_bytes()

        ancestors = " ".join([f"{public.scheme}://{public.netloc}", *config.cors_origins])
        self._policy = f"frame-ancestors {ancestors}"

    def is_host_of(self, request: Request) -> bool:
        """Whether a request names this host, in Host or in X-Forwarded-Host.

        Either counts, since a creative's script can set the second.
        """
        hosts = f"{request.headers.get('Host')},{request.headers.get('X-Forwarded-Host')}"
        return any(_host_name(host) == self._host for host in hosts.split(","))

    def answer(self, path: str, request: Request) -> Response:
        """The response to a request for this host: the frame, or else 404."""
        if path != FRAME_PATH or request.method not in ("GET", "HEAD"):
            return refusal(HttpError(404, "this host serves only the frame for creatives"))

        response = respond(self._page, "text/html; charset=utf-8")
        response.headers["Cache-Control"] = "public, max-age=300"
        response.headers["Content-Security-Policy"] = self._policy
        return response


def _host_name(host: str) -> str:
    """A host's name in lower case and without the port, of which cookies take no notice."""
    host = host.strip()
    name = host.rpartition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
    return name.lower().rstrip(".")
