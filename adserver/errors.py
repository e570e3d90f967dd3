"""Errors that a user can act on. The command line prints them without a traceback."""


class AdServerError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidInputError(AdServerError, ValueError):
    """A request or a contract is wrong at `field`."""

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
    """More is asked than this node can serve. A StoreError, so that callers catch both alike."""

    def __init__(self, cause: str = "the server is overloaded") -> None:
        super().__init__(cause)


class NotFoundError(AdServerError):
    pass


class ConflictError(AdServerError):
    pass


class ExpiredError(AdServerError):
    pass


class ThrottledError(AdServerError):
    pass
