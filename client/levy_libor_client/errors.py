"""What the client raises."""

from .replies import Problem


class ClientError(Exception):
    """The root of every error that the client raises on purpose."""


class Unreachable(ClientError):
    """No whole reply came: the connection failed, broke or timed out."""


class ServiceError(ClientError):
    """A reply that is no answer. `errors` holds each problem's `loc`, `msg` and `type`."""

    def __init__(self, status: int, errors: list[Problem], request_id: str | None = None) -> None:
        super().__init__(status, errors, request_id)
        self.status, self.errors, self.request_id = status, errors, request_id

    def __str__(self) -> str:
        return "\n".join(describe(problem) for problem in self.errors)


class InvalidRequest(ServiceError):
    """413, 415 or 422: sending it again will not help."""


class Unauthorized(ServiceError):
    """401."""


class Unavailable(ServiceError):
    """503, after every retry."""


_ERRORS = {401: Unauthorized, 503: Unavailable} | dict.fromkeys((413, 415, 422), InvalidRequest)


def error_for(status: int, problems: list[Problem], request_id: str | None) -> ServiceError:
    return _ERRORS.get(status, ServiceError)(status, problems, request_id)


def describe(problem: Problem) -> str:
    """Such as `products[3].strike: ...`."""
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem.loc[1:])
    return f"{field.lstrip('.')}: {problem.msg}" if field else problem.msg
