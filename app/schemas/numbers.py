"""Read numbers as people write them. A number that could be read two ways is refused."""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, FailFast, Field, PlainValidator, TypeAdapter

from app.errors import problem, shown

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(e[+-]?\d{1,4})?", re.ASCII)
_UNIT = re.compile(r"(.*?) ?(%|bps?)")
_OFFSET = re.compile(r"(?:atmf?|at[ _-]?the[ _-]?money)\s*([+-])\s*([\d.,].*)")
_LONGEST = 100
_TEXT = TypeAdapter(str)


def read_number(value: Any, units: bool = False) -> float:
    """Read a finite number, or text that holds one. With `units`, text may end in % or bp."""
    if isinstance(value, (float, int)) and value is not True and value is not False:
        number = float(value)
    elif isinstance(value, str) and len(value) <= _LONGEST:
        number = _from_text(value, units)
    else:
        raise problem("float_type", f"{shown(value)} is not a number; give one, such as 0.5.")
    if not math.isfinite(number):
        raise problem("finite_number", f"{shown(value)} is not finite; give an ordinary number.")
    return number


def _from_text(original: str, units: bool) -> float:
    text, places = " ".join(original.lower().replace("−", "-").split()), 0
    if unit := _UNIT.fullmatch(text):
        if not units:
            message = f"{shown(original)} has a unit, but this is no rate; give a plain number."
            raise problem("float_parsing", message)
        text, places = unit[1], 2 if unit[2] == "%" else 4
    if _AMBIGUOUS_COMMA.fullmatch(text):
        raise problem(
            "ambiguous_number",
            f"{shown(original)} is ambiguous: the comma could be a decimal comma or a thousands "
            f"mark. Write {text.replace(',', '.')} or {text.replace(',', '')}.",
        )
    if not _PLAIN.fullmatch(text):
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        elif not _DECIMAL_COMMA.fullmatch(text):
            # With its unit, the example is right in a sheet's column of per cent too.
            example = "3.5%" if units else "0.5"
            message = f"{shown(original)} is not a finite number; give one, such as {example}."
            raise problem("float_parsing", message)
    # In decimal, so that "3.5%" is the very same float as 0.035.
    return float(Decimal(text.replace(",", ".")).scaleb(-places))


def read_rate(value: Any) -> float:
    return read_number(value, True)


def has_unit(value: Any) -> bool:
    return isinstance(value, str) and bool(_UNIT.fullmatch(" ".join(value.lower().split())))


def _read_whole(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,40}\s*", value):
        return int(value)
    number = read_number(value)
    if not number.is_integer():
        raise problem("int_type", f"{shown(value)} is not a whole number; give one.")
    return int(number)


def _read_flag(value: Any) -> bool:
    word = value.strip().lower() if isinstance(value, str) else None
    if not isinstance(value, bool) and word not in ("true", "false"):
        raise problem("bool_type", f"{shown(value)} is not true or false; give one of those.")
    return value is True or word == "true"


class SignedBasisPoints(float):
    """This marks a strike such as "-25bp", which may have been meant as an offset from ATM."""


def _read_level(value: Any) -> float:
    """Read one strike that is a rate, and not an offset from the forward."""
    level = read_rate(value)
    text = "".join(value.lower().replace("−", "-").split()) if isinstance(value, str) else ""
    if text.startswith("+") and _UNIT.fullmatch(text):
        raise problem(
            "ambiguous_number",
            f'{shown(value)} could be a strike or an offset from the forward. Write "atm{text}" '
            f'for the offset, or "{text[1:]}" for the strike.',
        )
    return SignedBasisPoints(level) if text.startswith("-") and "bp" in text else level


def _read_strike(value: Any) -> float | str:
    text = value.lower().replace("−", "-") if isinstance(value, str) else ""
    if len(text) > _LONGEST:
        return read_rate(value)
    if re.sub(r"[\s_\-]", "", text) in ("atm", "atmf", "atthemoney"):
        return "atm"
    if not text.lstrip().startswith("at"):
        return _read_level(value)
    found = _OFFSET.fullmatch(text.strip())
    if not found:
        message = f'{shown(value)} is no strike; give a number, "atm", or such as "atm+50bp".'
        raise problem("float_parsing", message)
    size = Decimal(repr(read_rate(found[2])))
    offset = f"{size.scaleb(4):f}bp" if _UNIT.fullmatch(found[2]) else size
    return f"atm{found[1]}{offset}"


def _read_shift(value: Any) -> float | str:
    if isinstance(value, str) and "/" in value:
        if "".join(value.lower().split()) != "1/accrual":
            message = f'{shown(value)} is no shift; give a number, or "1/accrual".'
            raise problem("float_parsing", message)
        return "1/accrual"
    return read_rate(value)


def _read_label(value: Any) -> str | int:
    whole = isinstance(value, int) and not isinstance(value, bool)
    if not whole and not (isinstance(value, str) and len(value) <= 256):
        message = f"{shown(value)} is no id; give a whole number, or text of up to 256 characters."
        raise problem("string_type_or_length", message)
    return int(value) if whole else _TEXT.validate_python(value.encode(errors="surrogatepass"))


def _one_or_list(read_one: Callable[[Any], Any], listed: Any, documented: Any) -> PlainValidator:
    """Read a list as the type `listed`, and any other value with `read_one`."""
    read_list = TypeAdapter(listed).validate_python
    return PlainValidator(
        lambda value: read_list(value) if isinstance(value, list) else read_one(value), documented
    )


Number = Annotated[float, BeforeValidator(lambda value: read_number(value))]
Rate = Annotated[float, BeforeValidator(read_rate)]
Whole = Annotated[int, BeforeValidator(_read_whole)]
Flag = Annotated[bool, BeforeValidator(_read_flag)]
_OffsetText = Annotated[str, Field(pattern=r"^atm[+-]\d+bp$", examples=["atm+50bp"])]
_Levels = Annotated[list[Annotated[float, PlainValidator(_read_level)]], FailFast()]
_Amounts = Annotated[list[Number], FailFast()]
_Numbers = float | list[float]
Strike = Annotated[
    float | str | list[float],
    _one_or_list(_read_strike, _Levels, float | Literal["atm"] | _OffsetText | list[float]),
]
Notional = Annotated[_Numbers, _one_or_list(read_number, _Amounts, _Numbers)]
RateOrRates = Annotated[_Numbers, _one_or_list(read_rate, list[Rate], _Numbers)]
_Shifts = float | Literal["1/accrual"]
Shift = Annotated[_Shifts, PlainValidator(_read_shift, json_schema_input_type=_Shifts)]
Label = Annotated[str | int, PlainValidator(_read_label, json_schema_input_type=str | int)]
