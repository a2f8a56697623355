"""Read an object of rates whose keys are dates or maturities."""

from collections.abc import Callable
from typing import Any, TypeVar

from pydantic import TypeAdapter
from pydantic_core import PydanticCustomError

from app.errors import problem
from app.schemas.base import problems_at
from app.schemas.numbers import Rate

Key = TypeVar("Key")

_RATES_BY_KEY = TypeAdapter(dict[str, Rate])


def read_keyed_rates(value: Any, read_key: Callable[[str], Key]) -> dict[Key, float]:
    """Two spellings of one key are refused."""
    rates: dict[Key, float] = {}
    for text, rate in _RATES_BY_KEY.validate_python(value).items():
        try:
            key = read_key(text)
        except PydanticCustomError as error:
            raise problems_at({text: error}) from None
        if key in rates:
            raise problems_at({text: problem("repeated_key", f"{key} is given twice; keep one.")})
        rates[key] = rate
    return rates
