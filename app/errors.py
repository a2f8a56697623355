"""Every way that a request can fail, in FastAPI's one shape."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from service_core.errors import InputError, LevyLiborError, Location

_MOST_PROBLEMS = 50
_RETRY = {"Retry-After": "1"}
_EXPECTED = {
    "list_type": "a list",
    "dict_type": "an object",
    "model_type": "an object",
    "model_attributes_type": "an object",
    "string_type": "text",
    "string_unicode": "valid Unicode text",
}


class Refusal(LevyLiborError):
    """A reply other than 200. `detail` lists problems, each with `loc`, `msg` and `type`."""

    def __init__(
        self,
        status: int,
        detail: Sequence[Mapping[str, Any]],
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(status, detail, headers)
        self.status, self.detail, self.headers = status, detail, dict(headers or {})

    @classmethod
    def single(
        cls,
        status: int,
        kind: str,
        message: str,
        loc: Location = (),
        headers: Mapping[str, str] | None = None,
    ) -> "Refusal":
        return cls(status, [{"loc": list(loc), "msg": message, "type": kind}], headers)

    def body(self) -> bytes:
        # Escaped to ASCII, so that even a caller's broken Unicode can be sent back.
        return json.dumps({"detail": self.detail}).encode()


def unavailable(kind: str, message: str) -> Refusal:
    return Refusal.single(503, kind, message, headers=_RETRY)


def out_of_time(seconds: float) -> Refusal:
    return Refusal.single(
        504,
        "timeout",
        f"The request was not done within the limit of {seconds:g} seconds; ask for fewer paths "
        "or products, or have LEVY_LIBOR_TIMEOUT raised.",
    )


def refusal_for(error: BaseException) -> Refusal | None:
    """The reply that an error calls for, or None if it is a fault of the service."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InputError):
        return Refusal.single(422, error.code, error.message, ("body", *error.loc))
    if isinstance(error, ValidationError):
        return Refusal(422, [_problem(e) for e in error.errors()[:_MOST_PROBLEMS]])
    return None


def shown(value: object) -> str:
    """A caller's value as JSON, cut short enough for a message."""
    text = json.dumps(value, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _problem(error: ErrorDetails) -> dict[str, Any]:
    kind, message = error["type"], error["msg"]
    if kind == "missing":
        message = f"{error['loc'][-1]} is required; add it."
    elif kind in _EXPECTED:
        message = f"{shown(error['input'])} is not {_EXPECTED[kind]}; give {_EXPECTED[kind]} here."
    elif "url" in error:
        message = f"{message}, but it is {shown(error['input'])}; correct it."
    return {"loc": ["body", *error["loc"]], "msg": message, "type": kind}
