"""From request schemas to core objects. Dates become times here."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import pairwise

import service_core as core
from app.limits import Limits
from app.schemas import market, model, products
from app.schemas.requests import ModelRequest
from service_core.checks import check_times
from service_core.errors import InputError, Notice, within
from service_core.market.conventions import Term, years_between
from service_core.market.schedule import Schedule, ScheduleRules, check_fixings
from service_core.products.instruments import Product, swap_span


class Translation:
    """The core model of a request, and the reader of products on its tenor."""

    def __init__(self, request: ModelRequest, limits: Limits) -> None:
        self._limits = limits
        self.today = request.market.valuation_date
        self.fixings = request.market.fixings or {}
        self.schedule: Schedule | None = None
        if self.fixings:
            with within("market", "fixings"):
                check_fixings(self.fixings, self._today("fixings"))
        with within("market"):
            forward = request.market.forward_curve
            curves = core.Market(
                self._curve(request.market.discount_curve, "discount_curve"),
                None if forward is None else self._curve(forward, "forward_curve"),
            )
        with within("model"):
            self.tenor = self._tenor(request.model.tenor)
        limits.rates.check(self.tenor.rates, "model", "tenor")
        factors = []
        for index, factor in enumerate(request.model.factors):
            with within("model", "factors", index):
                factors.append(factor.to_core())
        self.model = core.LiborModel(curves, self.tenor, factors, request.model.shift)

    def book(self, schemas: Sequence[products.Product], name: str) -> list[Product]:
        translated = []
        for index, schema in enumerate(schemas):
            with within(name, index):
                translated.append(self._product(schema))
            self._limits.payments.add(len(getattr(translated[-1], "fixed_leg", None) or ()), name)
        return translated

    def notices(self) -> Iterator[Notice]:
        dates = (
            self.schedule.fixing_dates if self.schedule else [self.today] * len(self.tenor.fixings)
        )
        if unused := sorted(set(self.fixings) - set(dates)):
            yield Notice(
                "fixings_unused",
                f"No period fixes on {len(unused)} of the dates in fixings, such as {unused[-1]}, "
                "so they were not used. The keys are fixing dates, not the starts of periods.",
                ("market", "fixings"),
            )

    def _today(self, needed_for: str) -> datetime.date:
        if self.today is None:
            raise InputError(
                f"{needed_for} cannot be placed in time without market.valuation_date; add it.",
                code="missing_valuation_date",
            )
        return self.today

    def _curve(self, curve: market.Curve, name: str) -> core.Curve:
        with within(name):
            for pair in (("times", "dates"), ("discount_factors", "zero_rates")):
                if sum(getattr(curve, field) is not None for field in pair) != 1:
                    raise InputError(f"Give exactly one of {' and '.join(pair)}.", code="one_of")
            times = curve.times or []
            if curve.dates is not None:
                with within("dates"):
                    times = [years_between(self._today("Dates"), date) for date in curve.dates]
                check_times("dates", times, [str(date) for date in curve.dates])
            if curve.zero_rates is not None:
                return core.Curve.from_zero_rates(
                    times,
                    curve.zero_rates,
                    compounding=curve.compounding or "continuous",
                    interpolation=curve.interpolation,
                    extrapolate=curve.extrapolate,
                )
            if curve.compounding not in (None, "continuous"):
                raise InputError(
                    f"compounding is {curve.compounding}, but discount factors do not compound; "
                    "remove it, or give zero_rates.",
                    ("compounding",),
                )
            return core.Curve.from_discount_factors(
                times,
                curve.discount_factors or [],
                interpolation=curve.interpolation,
                extrapolate=curve.extrapolate,
            )

    def _tenor(self, tenor: list[float] | model.Schedule) -> core.Tenor:
        if isinstance(tenor, list):
            fixed_today = tenor[:1] == [0] and self.today in self.fixings
            return core.Tenor(
                tenor, fixings={0: self.fixings[self._today("")]} if fixed_today else {}
            )
        with within("tenor"):
            self.schedule = Schedule(ScheduleRules(**dict(tenor)), self._today("A schedule"))
        return self.schedule.tenor(self.fixings)

    def _time(self, when: float | datetime.date | Term, name: str) -> float:
        if isinstance(when, float):
            return when
        if self.schedule is not None:
            date = self.schedule.date_of(when, name)
        elif isinstance(when, Term):
            raise InputError(
                f"A term such as {when} counts from a schedule's start, but this tenor is a list "
                f"of times; give {name} in years from today, or make the tenor a schedule.",
                (name,),
            )
        else:
            date = when
        with within(name):
            time = years_between(self._today("A date"), date)
        self.tenor.index_of(time, name, str(date) if when == date else f"{when} ({date})")
        return time

    def _product(self, schema: products.Product) -> Product:
        given = vars(schema)
        shared = {name: given[name] for name in ("id", "strike", "notional", "side")}
        for name in ("expiry", "start", "maturity"):
            if (when := given.get(name)) is not None:
                shared[name] = self._time(when, name)
        if isinstance(schema, products.Swaption):
            leg = self._fixed_leg(schema, shared["expiry"], shared["maturity"])
            return core.Swaption(**shared, fixed_leg=leg)
        return core.Cap(**shared) if isinstance(schema, products.Cap) else core.Caplet(**shared)

    def _fixed_leg(
        self, schema: products.Swaption, expiry: float, maturity: float
    ) -> list[tuple[float, float]] | None:
        period, day_count = schema.fixed_period, schema.fixed_day_count
        if period is None and day_count is None:
            return None
        first, end = swap_span(self.tenor, expiry, maturity)
        times = self.tenor.times
        if self.schedule is not None:
            dates = [*range(first, end, self.schedule.periods_in(period) if period else 1), end]
            accruals = self.schedule.accruals(dates, day_count)
            return [(times[i], accrual) for i, accrual in zip(dates[1:], accruals, strict=True)]
        if day_count is not None or period is None or not period.months:
            raise InputError(
                "A tenor that is a list of times has no days to count; make the tenor a schedule, "
                "or give only a fixed_period in months or years.",
                ("fixed_period" if day_count is None else "fixed_day_count",),
            )
        dates = [first]
        while dates[-1] < end:
            payment = min(times[dates[-1]] + period.months / 12, times[end])
            dates.append(self.tenor.index_of(payment, "fixed_period", f"{period}: {payment:.10g}"))
        return [(times[b], times[b] - times[a]) for a, b in pairwise(dates)]
