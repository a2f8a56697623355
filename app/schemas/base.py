"""Every object of a request refuses unknown fields, reads null as absent, and has plain errors."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic_core import CoreSchema, InitErrorDetails, PydanticCustomError

from app.errors import problem, shown
from app.schemas.bounded import bound_problems
from app.schemas.building import for_one_request

_LONGEST_NAME = 200
# The literal in a `type` field, which tells the members of a union apart.
Tag = TypeVar("Tag")


def problems_at(found: Mapping[str, PydanticCustomError]) -> ValidationError:
    """Make an error whose problems point at keys of the object being read, not at the object."""
    details = [
        InitErrorDetails(type=error, loc=(key.encode(errors="replace").decode(),), input=None)
        for key, error in found.items()
    ]
    return ValidationError.from_exception_data("request", details)


class Schema(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=not for_one_request,
        defer_build=for_one_request,
    )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        schema = handler(source)
        bound_problems(handler.resolve_ref_schema(schema))
        return schema

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        required = required_fields(cls)
        if unknown := [key for key in data if key not in required]:
            raise problems_at({key: _unknown(key, list(required)) for key in unknown[:10]})
        return {key: value for key, value in data.items() if value is not None or required[key]}


@cache
def required_fields(schema: type[BaseModel]) -> dict[str, bool]:
    return {name: field.is_required() for name, field in schema.model_fields.items()}


def _unknown(key: str, fields: list[str]) -> PydanticCustomError:
    close = difflib.get_close_matches(key[:100].strip().lower(), fields, n=1)
    remedy = f"was {close[0]} meant?" if close else "remove it, or check the kind of request."
    message = f"{shown(key)} is not a field here; {remedy} The fields are {', '.join(fields)}."
    return problem("extra_forbidden", message)


def name_reader(names: tuple[str, ...], synonyms: Mapping[str, str]) -> Callable[[Any], str]:
    """Make a reader of `names` that ignores letter case, spaces, hyphens and underscores."""

    def key(text: str) -> str:
        return re.sub(r"[\s_\-]", "", unicodedata.normalize("NFKC", text).lower())

    known = {key(name): name for name in names} | {key(k): v for k, v in synonyms.items()}

    def read(value: Any) -> str:
        # Normalising takes quadratic time on a long run of accents.
        if isinstance(value, str) and len(value) <= _LONGEST_NAME and key(value) in known:
            return known[key(value)]
        raise problem(
            "literal_error", f"{shown(value)} is not known; use one of {', '.join(names)}."
        )

    return read


def spelled(literal: Any, **synonyms: str) -> BeforeValidator:
    return BeforeValidator(name_reader(get_args(literal), synonyms))


def by_type(union: Any, **synonyms: str) -> WrapValidator:
    """Pick the member of a union by its `type`. Pydantic's own way puts the tag in error paths."""
    members = {get_args(m.model_fields["type"].annotation)[0]: m for m in get_args(union)}
    read = name_reader(tuple(members), {k: v for k, v in synonyms.items() if v in members})

    def pick(value: Any, _: object) -> Any:
        if isinstance(value, get_args(union)):
            return value
        if not isinstance(value, dict):
            raise problem("model_type", f"{shown(value)} is not an object; give one with a type.")
        if "type" not in value:
            message = f"type is required; use one of {', '.join(members)}."
            raise problems_at({"type": problem("type_missing", message)})
        try:
            tag = read(value["type"])
        except PydanticCustomError as error:
            raise problems_at({"type": error}) from None
        return members[tag].model_validate({**value, "type": tag})

    return WrapValidator(pick)
