"""Today's market holds the curves and the past fixings."""

import datetime
from typing import Annotated, Any

from pydantic import TypeAdapter, WrapValidator

import service_core as core
from app.schemas.base import Schema
from app.schemas.curves import Curve
from app.schemas.dates import Date, read_date
from app.schemas.keyed_rates import read_keyed_rates
from app.schemas.numbers import Rate
from service_core.errors import within
from service_core.market.curves.fixings import read_fixings
from service_core.market.curves.market import proper_indices

_History = dict[Date, Rate]


def _read_history(value: Any, _: object) -> dict[datetime.date, float]:
    return read_keyed_rates(value, read_date)


_HISTORIES = TypeAdapter(dict[str, Annotated[_History, WrapValidator(_read_history)]])


def _read_fixings(value: Any, _: object) -> dict[Any, Any]:
    if not isinstance(value, dict):
        return _read_history(value, _)
    by_rate = {key: entry for key, entry in value.items() if isinstance(entry, dict)}
    by_date = {key: entry for key, entry in value.items() if key not in by_rate}
    return {**_read_history(by_date, _), **_HISTORIES.validate_python(by_rate)}


class Market(Schema):
    """Curves and past fixings."""

    valuation_date: Date | None = None
    """Today. Model time is ACT/365F from it; dates anywhere in the request need it."""
    discount_curve: Curve
    """Discounts payments. Projects the index of its quotes, and with no forward curve any rate."""
    forward_curve: Curve | None = None
    """Projects the rates, at a deterministic multiplicative spread to the discount curve."""
    forward_curves: dict[str, Curve] | None = None
    """A curve for each further index, by its name, at a spread that is not random. It comes before
    the other two. One of quotes needs no `index`."""
    fixings: (
        Annotated[_History | dict[str, Rate | _History], WrapValidator(_read_fixings)] | None
    ) = None
    """The rate that was set on each fixing date, for periods that have fixed but not paid. For a
    compounded period that is running, each of its daily overnight rates. They may be given by
    rate, as in `{"SOFR": {...}, "CMS10Y": {...}}`; bare dates then serve any other index."""

    def to_core(self) -> core.Market:
        today, fixings = self.valuation_date, self.fixings or {}
        if today:
            # Here, so that a bad fixing is not blamed on a curve that reads it.
            with within("fixings"):
                fixings = read_fixings(fixings, today)
        with within("discount_curve"):
            discount = self.discount_curve.to_core(today, None, fixings)
        with within("forward_curve"):
            forward = (
                self.forward_curve.to_core(today, discount, fixings) if self.forward_curve else None
            )
        further, given = {}, self.forward_curves or {}
        with within("forward_curves"):
            for index, key in proper_indices(given).items():
                with within(key):
                    further[key] = given[key].named(index).to_core(today, discount, fixings)
        return core.Market(
            discount, forward, valuation_date=today, fixings=fixings, forward_curves=further
        )
