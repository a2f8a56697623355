"""From the bytes of a request to a JSON document: the one place where input is decoded."""

import json
from collections import Counter
from typing import Any

from app.errors import shown
from service_core.errors import InputError, Location


class _Repeated(dict[str, Any]):
    """An object in which `key` came twice. Only a later walk knows where it sits."""

    key: str


def read_document(body: bytes, max_nesting: int) -> Any:
    """UTF-8, UTF-16 and UTF-32 are told apart by their first bytes, with or without a mark."""
    try:
        text = body.decode(json.detect_encoding(body))
    except UnicodeDecodeError as error:
        raise InputError(
            f"Byte {error.start} is not valid {error.encoding.upper()}; the text may be in a "
            "Windows code page. Save it as UTF-8.",
            code="json_invalid",
        ) from None
    if not text.strip():
        raise InputError("The body is empty; send the request as JSON.", code="json_invalid")
    try:
        document = json.loads(text, object_pairs_hook=_object, parse_int=_integer)
    except json.JSONDecodeError as error:
        near = shown(text[max(error.pos - 20, 0) : error.pos + 20])
        raise InputError(
            f"The body is not valid JSON at line {error.lineno}, column {error.colno}, near "
            f"{near}: {error.msg}. JSON has double quotes and decimal points, and no comments, "
            "decimal commas or trailing commas.",
            code="json_invalid",
        ) from None
    except RecursionError:
        raise _too_deep((), max_nesting) from None
    _check(document, (), max_nesting)
    return document


def _integer(digits: str) -> int | float:
    # Python refuses to read very long integers. As floats they are refused by name, later.
    return int(digits) if len(digits) < 100 else float(digits)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) == len(pairs):
        return entries
    repeated = _Repeated(entries)
    repeated.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return repeated


def _check(value: Any, loc: Location, max_nesting: int) -> None:
    if not isinstance(value, dict | list):
        return
    if len(loc) >= max_nesting:
        raise _too_deep(loc, max_nesting)
    if isinstance(value, _Repeated):
        raise InputError(
            f"The key {shown(value.key)} is given more than once; keep the one that is meant.",
            (*loc, value.key),
            "repeated_key",
        )
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(item, dict | list):
            _check(item, (*loc, key), max_nesting)


def _too_deep(loc: Location, max_nesting: int) -> InputError:
    return InputError(
        f"The JSON is nested deeper than the limit of {max_nesting} levels, which no request "
        "needs; check its brackets.",
        loc,
        "over_limit",
    )
