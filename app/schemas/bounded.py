"""Makes every list and dict of a schema stop after a few problems, and at the deadline.

Pydantic collects an error for each bad entry, and a body can hold a million of them.
"""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError, ValidatorFunctionWrapHandler
from pydantic_core import ErrorDetails, InitErrorDetails, core_schema

from app.errors import MOST_PROBLEMS, explain, problem
from service_core.execution import checkpoint

_SCALARS_A_SLICE = 256


def bound_problems(schema: Any) -> None:
    """Changes a core schema in place. What it accepts, returns and documents stays the same."""
    if isinstance(schema, list | tuple):
        for part in schema:
            bound_problems(part)
    if not isinstance(schema, dict) or _is_bounded(schema):
        return
    for name, part in schema.items():
        if name not in ("default", "metadata", "serialization", "json_schema_input_schema"):
            bound_problems(part)
    # A slice would fail a minimum length, and a maximum bounds the errors by itself.
    if schema.get("type") in ("list", "dict") and "max_length" not in schema:
        if schema.get("min_length", 0) > 1:
            schema["fail_fast"] = True
            return
        inner = dict(schema)
        schema.clear()
        in_slices, ref = _IN_SLICES[inner["type"]], inner.pop("ref", None)
        schema.update(core_schema.no_info_wrap_validator_function(in_slices, inner, ref=ref))


def _is_bounded(schema: dict[str, Any]) -> bool:
    function = schema.get("function")
    return isinstance(function, dict) and function.get("function") in _IN_SLICES.values()


def _list_in_slices(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, list) or len(value) < 2:
        return validate(value)
    size = _slice_size(value)
    slices = ((start, value[start : start + size]) for start in range(0, len(value), size))
    return [item for part in _validated(slices, validate) for item in part]


def _dict_in_slices(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    if not isinstance(value, dict) or len(value) < 2:
        return validate(value)
    size, pairs = _slice_size(value.values()), list(value.items())
    slices = ((0, dict(pairs[start : start + size])) for start in range(0, len(pairs), size))
    return {key: item for part in _validated(slices, validate) for key, item in part.items()}


_IN_SLICES = {"list": _list_in_slices, "dict": _dict_in_slices}


def _slice_size(entries: Iterable[Any]) -> int:
    """An entry that is itself a list or an object may hold many problems, so those go singly."""
    return _SCALARS_A_SLICE if {list, dict}.isdisjoint(map(type, entries)) else 1


def _validated(
    slices: Iterable[tuple[int, Any]], validate: ValidatorFunctionWrapHandler
) -> list[Any]:
    """Each slice comes with the index of its first entry."""
    valid, found = [], []
    for start, part in slices:
        checkpoint()
        try:
            valid.append(validate(part))
        except ValidationError as error:
            found += [_moved(details, start) for details in error.errors()[:MOST_PROBLEMS]]
            if len(found) >= MOST_PROBLEMS:
                break
    if found:
        raise ValidationError.from_exception_data("request", found[:MOST_PROBLEMS])
    return valid


def _moved(details: ErrorDetails, start: int) -> InitErrorDetails:
    first, *rest = details["loc"]
    return InitErrorDetails(
        type=problem(details["type"], explain(details)),
        loc=(first + start if isinstance(first, int) else first, *rest),
        input=details["input"],
    )
