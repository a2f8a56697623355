"""This module bootstraps curves that reprice their quotes.

Each quote adds one pillar. From the earliest on, Brent's method finds the zero rate z_k at which
par_k(z_1, …, z_k) = quote_k.

Nothing here reads a global date, so requests for different days can run side by side.
"""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np

from service_core.arrays import Floats
from service_core.checks import TIME_TOLERANCE
from service_core.errors import InputError, Notice, within
from service_core.execution import checkpoint
from service_core.market.curves.curve import LARGEST_DISCOUNT_FACTOR, Curve, Interpolation
from service_core.market.curves.fixings import Fixings, History, histories, history_of, read_fixings
from service_core.market.curves.instrument import Instrument
from service_core.market.curves.market import Market, curve_loc
from service_core.market.curves.quotes import CurveQuote
from service_core.market.curves.standard import swap_schedule
from service_core.market.dates.conventions import as_date
from service_core.market.dates.indices import INDEX_NAMES
from service_core.market.dates.rolling import nearest_date
from service_core.market.dates.schedule import Schedule

MOST_QUOTES = 500
# The periods and daily rates in all of a curve's instruments, each of which takes 50 bytes.
_MOST_FACTORS = 10**6
_LARGEST_ZERO_RATE = 0.999
# A zero rate is first looked for this near its quote.
_NEAR = 0.01
_A_MONTH = 31 / 365
# A forward rate this far from the one before it points at a mistyped quote.
_SUSPECT_STEP = 0.03


@dataclass(frozen=True, kw_only=True)
class QuotedCurve(Curve):
    """This curve has one pillar for each of its `quotes`. They were discounted on `discounted_on`,
    or without one on the curve itself. `schedule` has the conventions that differ from the index's.
    """

    index: str
    quoted_on: datetime.date
    quotes: tuple[CurveQuote, ...]
    discounted_on: Curve | None = field(repr=False)
    schedule: Schedule | None
    fixings: History = field(repr=False, hash=False)
    instruments: tuple[Instrument, ...] = field(repr=False, compare=False)

    @property
    def quote_labels(self) -> tuple[str, ...]:
        return tuple(quote.label for quote in self.quotes)

    @property
    def valuation_date(self) -> datetime.date:
        return self.quoted_on

    @property
    def built_on(self) -> str:
        return self.index

    @property
    def dates(self) -> list[datetime.date]:
        return [nearest_date(self.quoted_on, time) for time in self.times]

    def quote_slopes(self) -> tuple[Floats, Floats]:
        """Return the quotes' derivatives in its own zero rates, and in the discount curve's."""
        discounting, own, others = self.discounted_on or self, [], []
        for instrument in self.instruments:
            checkpoint()
            projected = instrument.sensitivities(self)
            discounted = discounting.sensitivities(instrument.discounted)
            by_projection, by_discount = instrument.slopes(
                projected @ np.array(self.zero_rates), discounted @ np.array(discounting.zero_rates)
            )
            own.append(by_projection @ projected)
            others.append(by_discount @ discounted)
        if self.discounted_on is None:
            return np.array(own) + np.array(others), np.zeros((len(own), 0))
        return np.array(own), np.array(others)


def curve_from_quotes(
    index: str,
    quotes: Sequence[CurveQuote],
    valuation_date: datetime.date | str,
    *,
    discount_curve: Curve | None = None,
    interpolation: Interpolation = "log_linear",
    extrapolate: bool | None = None,
    schedule: Schedule | None = None,
    fixings: Fixings | None = None,
) -> QuotedCurve:
    """Build the curve that projects `index` and reprices the quotes, in any order.

    Swaps are discounted on `discount_curve`, or without one on the curve itself. `schedule`
    overrides the index's conventions. A running future reads `fixings`, which are as a `Market`'s.
    Unless `extrapolate` is set, the curve runs on for a month past its last pillar, with a warning.
    """
    index, today = INDEX_NAMES.proper(index, "index"), as_date(valuation_date, "valuation_date")
    if not 0 < len(quotes) <= MOST_QUOTES:
        raise InputError(
            f"There are {len(quotes)} quotes; give from 1 to {MOST_QUOTES}.",
            ("quotes",),
            "wrong_length",
        )
    swap_schedule(index, schedule)
    with within("fixings"):
        history = history_of(histories(read_fixings(fixings or {}, today)), index)
    instruments, factors = [], 0
    for position, quote in enumerate(quotes):
        checkpoint()
        with within("quotes", position):
            instruments.append(quote.instrument(index, today, schedule, history))
            _check_reach(instruments[-1], discount_curve, quote.fields[0])
        if (factors := factors + len(instruments[-1].factors.owners)) > _MOST_FACTORS:
            raise InputError(
                f"The quotes have over {_MOST_FACTORS} periods and daily rates; use fewer swaps.",
                ("quotes",),
                "over_limit",
            )
    names = [f"quotes[{position}] ({quote.label})" for position, quote in enumerate(quotes)]
    order = _in_order(instruments, quotes, names, today)
    times, rates = [instruments[position].pillar for position in order], np.zeros(len(order))
    layout = Curve(times, rates.tolist(), interpolation=interpolation)
    for pillar, position in enumerate(order):
        checkpoint()
        quote = quotes[position]
        rates[pillar] = _solve(instruments[position], quote.par_rate, layout, rates, discount_curve)
        if math.isnan(rates[pillar]):
            before = order[pillar - 1]
            after = f" after {names[before]} at {quotes[before].par_rate:g}" if pillar else ""
            raise InputError(
                f"No curve can meet {names[position]} at {quote.par_rate:g}{after}: it would need "
                f"a discount factor that is not between 0 and {LARGEST_DISCOUNT_FACTOR:g}, or a "
                "zero rate beyond 100%. Check the rates, and that they are decimals.",
                ("quotes", position, quote.fields[1]),
                "impossible_quote",
            )
    return QuotedCurve(
        times,
        rates.tolist(),
        interpolation=interpolation,
        extrapolate=bool(extrapolate),
        runs_on=_A_MONTH if extrapolate is None else 0.0,
        index=index,
        quoted_on=today,
        quotes=tuple(quotes),
        discounted_on=discount_curve,
        schedule=schedule,
        fixings=history,
        instruments=tuple(instruments),
    )


def curve_notices(market: Market, index: str | None) -> Iterator[Notice]:
    """Warn of curves that look wrong for a tenor on `index`."""
    name = market.projecting(index, is_tenors=True)
    if index and (other := market.curves[name].built_on) not in (None, index):
        yield Notice(
            "other_index",
            f"The tenor is on {index}, but its rates are projected from quotes on {other}. "
            f"Give a forward_curve of {index}, unless the two are meant to be equal.",
            ("market", name, "index"),
        )
    # A mistyped quote can usually be met, but only by a spike in the forward rates.
    for name, curve in market.curves.items():
        if not isinstance(curve, QuotedCurve):
            continue
        times = np.r_[0.0, curve.times]
        forwards = -np.diff(np.log(curve.discount(times))) / np.diff(times)
        steps = np.abs(np.diff(forwards))
        if steps.max(initial=0) > _SUSPECT_STEP:
            pillar = int((steps > _SUSPECT_STEP).argmax())
            order = np.argsort([instrument.pillar for instrument in curve.instruments]).tolist()
            early, late = (f"quotes[{i}] ({curve.quotes[i].label})" for i in order[pillar:][:2])
            yield Notice(
                "forward_spike",
                f"The forward rate is {forwards[pillar]:.2%} up to {early}, and then "
                f"{forwards[pillar + 1]:.2%} up to {late}. The curve meets both; check them.",
                ("market", *curve_loc(name), "quotes", order[pillar + 1]),
            )


def extrapolation_notices(market: Market, read_to: Mapping[str, float]) -> Iterator[Notice]:
    """Warn of each curve that runs on to the time up to which it was read."""
    for name, curve in market.curves.items():
        times = [read_to.get(name, 0.0)]
        for other in market.curves.values():
            if isinstance(other, QuotedCurve) and other.discounted_on is curve:
                times += [float(own.discounted.max()) for own in other.instruments]
        if isinstance(curve, QuotedCurve) and not curve.covers(max(times)):
            yield Notice(
                "extrapolated",
                f"The curve's last pillar is on {curve.dates[-1]}, so its last forward rate was "
                f"carried on to {nearest_date(curve.quoted_on, max(times))}. Add a longer quote, "
                "or set extrapolate: to true if that is meant, or to false to have it refused.",
                ("market", *curve_loc(name), "extrapolate"),
            )


def _check_reach(instrument: Instrument, curve: Curve | None, field: str) -> None:
    last = float(instrument.discounted.max())
    if curve and not curve.reaches(last):
        raise InputError(
            f"It pays at {last:.6f} years, after the discount curve's last pillar at "
            f"{curve.times[-1]:.6f}. Lengthen that curve or set its extrapolate to true, or "
            "remove this quote.",
            (field,),
            "beyond_curve",
        )


def _in_order(
    instruments: list[Instrument],
    quotes: Sequence[CurveQuote],
    names: list[str],
    today: datetime.date,
) -> list[int]:
    # With a payment lag, a swap's pillar comes after that of a deposit of the same maturity.
    for times in ([i.end for i in instruments], [i.pillar for i in instruments]):
        order = sorted(range(len(times)), key=times.__getitem__)
        for first, second in pairwise(order):
            if times[second] - times[first] <= TIME_TOLERANCE:
                raise InputError(
                    f"{names[first]} and {names[second]} both run to "
                    f"{nearest_date(today, times[first])}, and one pillar cannot meet two quotes; "
                    "remove one.",
                    ("quotes", second, quotes[second].fields[0]),
                    "repeated_maturity",
                )
    return order


def _solve(
    instrument: Instrument, quoted: float, layout: Curve, rates: Floats, discounting: Curve | None
) -> float:
    """Return the zero rate at the instrument's own pillar, or NaN. Only earlier `rates` are set."""
    pillar = layout.times.index(instrument.pillar)
    # The logs are linear in the unknown rate, so these give their intercepts and slopes.
    line = np.array([rates, np.arange(len(rates)) == pillar])
    projections, by_rate = layout.log_discounts_at(instrument.projected, line, instrument.pillar)
    if discounting is None:
        discounts, discounts_by_rate = layout.log_discounts_at(instrument.discounted, line)
    else:
        discounts, discounts_by_rate = discounting.log_discount(instrument.discounted), np.zeros(1)

    @cache
    def miss(rate: float) -> float:
        logs = projections + rate * by_rate, discounts + rate * discounts_by_rate
        return instrument.rate(*logs) - quoted

    low = max(-_LARGEST_ZERO_RATE, -0.999 * math.log(LARGEST_DISCOUNT_FACTOR) / instrument.pillar)
    with np.errstate(all="ignore"):
        near = max(quoted - _NEAR, low), min(quoted + _NEAR, _LARGEST_ZERO_RATE)
        for start, end in (near, (low, _LARGEST_ZERO_RATE)):
            if start < end and miss(start) < 0 < miss(end):
                # Imported late, since that takes longer than a price.
                from scipy.optimize import brentq

                return float(brentq(miss, start, end, xtol=1e-16, maxiter=500))
    return math.nan
