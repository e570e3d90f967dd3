"""Errors that a user can act on. The command line prints them without a traceback."""


class AdServerError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidInputError(AdServerError, ValueError):
    """An error in a request or a contract: `field` is where, and `cause` is what is wrong."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.field = field
        self.cause = cause


class ConfigError(AdServerError):
    """A configuration cannot be used. The message names file, key and cause."""


class TraceError(AdServerError):
    """A trace cannot be read. The message names file, line, column and cause."""


class StoreError(AdServerError):
    """The store cannot be opened or written."""


class OverloadedError(StoreError):
    """More is asked than this node can serve. It is a StoreError, so callers catch both alike."""

    def __init__(self, cause: str = "the server is overloaded") -> None:
        super().__init__(cause)


class NotFoundError(AdServerError):
    """What a request names does not exist, or its tracking URL is not valid."""


class ConflictError(AdServerError):
    """A well-formed request cannot be met in the current state, as when an id is taken."""


class ExpiredError(AdServerError):
    """A tracking URL is genuine, but too old to use."""


class ThrottledError(AdServerError):
    """There have been too many failed tries, so the caller has to wait."""
