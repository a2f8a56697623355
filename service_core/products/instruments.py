"""The products, as frozen data. Each is a list of options on swaps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from service_core.checks import check_between, per_cent_error
from service_core.errors import InputError
from service_core.market.tenor import Tenor
from service_core.market.term_structure import TermStructure
from service_core.products.option import Option, Swap

Strike = float | Literal["atm"]


@dataclass(frozen=True, kw_only=True)
class Product(ABC):
    """`strike` is a decimal, or `"atm"` for today's forward. Times are years from today."""

    strike: Strike
    side: str
    notional: float = 1.0
    id: str | int | None = None

    # The name of the call on the rate, then that of the put.
    sides: ClassVar[tuple[str, str]] = ("cap", "floor")
    # Whether its result lists each of its options.
    has_breakdown: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.side not in self.sides:
            raise InputError(f"side is {self.side!r}; use {' or '.join(self.sides)}.", ("side",))
        check_between("notional", self.notional, -1e18, 1e18)
        if isinstance(self.strike, str):
            if self.strike != "atm":
                raise InputError(f'strike is {self.strike!r}; give a number or "atm".', ("strike",))
        elif not abs(self.strike) < 1:
            raise per_cent_error("A strike of", self.strike, "strike")

    @abstractmethod
    def swaps(self, tenor: Tenor) -> list[Swap]:
        """The underlying of each option, in order of expiry."""

    def left_out(self, tenor: Tenor) -> str | None:
        """What its value leaves out that its holder might expect in it."""
        return None

    def options(self, today: TermStructure) -> list[Option]:
        swaps = self.swaps(today.tenor)
        for swap in swaps:
            if math.isnan(today.forwards[swap.first]):
                date = today.tenor.fixing_label(swap.first)
                raise InputError(
                    f"The period that starts at {today.tenor.label(swap.first)} fixed on {date} "
                    f"and has not paid, but its rate is missing; add {date} to market.fixings.",
                    code="missing_fixing",
                )
        strike = forward_of(swaps, today) if self.strike == "atm" else float(self.strike)
        return [Option(swap, strike, 1 if self.side == self.sides[0] else -1) for swap in swaps]


@dataclass(frozen=True, kw_only=True)
class Caplet(Product):
    """An option on the rate whose period starts at `expiry`."""

    expiry: float
    side: Literal["cap", "floor"] = "cap"

    def swaps(self, tenor: Tenor) -> list[Swap]:
        first = _period_start(tenor, self.expiry, "expiry")
        return _unpaid_periods(tenor, first, first + 1, "expiry")


@dataclass(frozen=True, kw_only=True)
class Cap(Product):
    """The caplets from `start` (by default the first that has not fixed) to `maturity`."""

    maturity: float
    start: float | None = None
    side: Literal["cap", "floor"] = "cap"

    has_breakdown: ClassVar[bool] = True

    def _first(self, tenor: Tenor) -> int:
        return tenor.first_live if self.start is None else _period_start(tenor, self.start, "start")

    def left_out(self, tenor: Tenor) -> str | None:
        unpaid = tenor.first_unpaid
        if self.start is None and tenor.fixing_times[unpaid] < 0:
            return (
                f"With no start, the period from {tenor.label(unpaid)}, which has fixed but not "
                "paid, is not in the value. For a seasoned trade, give its start."
            )
        if self._first(tenor) < unpaid:
            return f"The periods up to {tenor.label(unpaid)} have paid, and are not in the value."
        return None

    def swaps(self, tenor: Tenor) -> list[Swap]:
        first = self._first(tenor)
        return _unpaid_periods(tenor, first, _period_end(tenor, first, self.maturity), "maturity")


@dataclass(frozen=True, kw_only=True)
class Swaption(Product):
    """The right to enter the swap from `expiry` to `maturity`, physically settled.

    `fixed_leg` lists each fixed payment's time and accrual; by default they are the tenor's.
    """

    expiry: float
    maturity: float
    side: Literal["payer", "receiver"] = "payer"
    fixed_leg: Sequence[tuple[float, float]] | None = None

    sides: ClassVar[tuple[str, str]] = ("payer", "receiver")

    def swaps(self, tenor: Tenor) -> list[Swap]:
        first, end = swap_span(tenor, self.expiry, self.maturity)
        if self.fixed_leg is None:
            return [Swap(first, tuple(tenor.accruals[first:end]))]
        fixed = [0.0] * (end - first)
        for time, accrual in self.fixed_leg:
            payment = tenor.index_of(time, "fixed_leg")
            if not (first < payment <= end and 0 < accrual < math.inf):
                raise InputError(
                    f"The fixed payment at {tenor.label(payment)} accrues {accrual:g}; it must "
                    "accrue something, after the expiry and no later than the maturity.",
                    ("fixed_leg",),
                )
            fixed[payment - first - 1] += accrual
        if not any(fixed):
            raise InputError("The fixed leg has no payment; give at least one.", ("fixed_leg",))
        return [Swap(first, tuple(fixed))]


def swap_span(tenor: Tenor, expiry: float, maturity: float) -> tuple[int, int]:
    """The tenor dates on which a swaption's swap starts and ends."""
    first = _period_start(tenor, expiry, "expiry")
    if tenor.fixing_times[first] < 0:
        raise InputError(
            f"The swaption expired on {tenor.fixing_label(first)}, when its first rate fixed; "
            "give a later expiry, or remove it.",
            ("expiry",),
            "expired",
        )
    return first, _period_end(tenor, first, maturity)


def forward_of(swaps: Sequence[Swap], today: TermStructure) -> float:
    """The one rate at which the swaps together are worth nothing."""
    if len(swaps) == 1:
        return swaps[0].forward(today)
    annuities = [swap.annuity(today) for swap in swaps]
    floating = sum(a * swap.forward(today) for a, swap in zip(annuities, swaps, strict=True))
    return floating / sum(annuities)


def _period_start(tenor: Tenor, time: float, name: str) -> int:
    index = tenor.index_of(time, name)
    if index == tenor.rates:
        raise InputError(
            f"{name} {tenor.label(index)} is the end of the tenor, where no period starts; use "
            f"{tenor.label(index - 1)} or earlier, or extend the tenor.",
            (name,),
            "off_tenor",
        )
    return index


def _period_end(tenor: Tenor, first: int, maturity: float) -> int:
    end = tenor.index_of(maturity, "maturity")
    if end <= first:
        remedy = f"use {tenor.label(first + 1)} or later" if first < tenor.rates else "give a start"
        raise InputError(
            f"maturity {tenor.label(end)} leaves no period after the start at "
            f"{tenor.label(first)}; {remedy}. The maturity is when the last period ends, not a "
            "length: a 2Y option on a 2Y swap has the maturity 4Y.",
            ("maturity",),
            "empty_period",
        )
    return end


def _unpaid_periods(tenor: Tenor, first: int, end: int, name: str) -> list[Swap]:
    if end <= tenor.first_unpaid:
        raise InputError(
            f"The last payment was on {tenor.label(end)}, so nothing is left to value; give a "
            f"later {name}, or remove the product.",
            (name,),
            "expired",
        )
    return [Swap(i, (tenor.accruals[i],)) for i in range(max(first, tenor.first_unpaid), end)]
