"""These terms say when to look at a netting set, what secures it, and who may default."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from service_core.arrays import Floats
from service_core.checks import check_between, check_increasing, per_cent_error
from service_core.errors import InputError
from service_core.market.dates.conventions import Term, When, as_term, as_when

DEFAULT_QUANTILE = 0.95
_HIGHEST_QUANTILE = 0.9999
_MOST_MARGIN_DAYS = 366
# A yearly rate of default above this is taken for one in per cent.
_HIGHEST_RATE = 1.0

ByMaturity = float | Mapping[Term | str | float, float]


@dataclass(frozen=True, kw_only=True)
class Credit:
    """A party defaults at a `hazard_rate`, or at `spread / (1 - recovery)`, and pays `recovery`.

    Either may be given by maturity, such as `{"1Y": 0.01, "5Y": 0.02}`. Each figure is then the
    average up to its maturity, as a quoted spread is. The hazard is constant between two of them.
    """

    recovery: float
    hazard_rate: ByMaturity | None = field(default=None, hash=False)
    spread: ByMaturity | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if 1 < self.recovery <= 100:
            raise per_cent_error("A recovery of", self.recovery, "recovery")
        check_between("recovery", self.recovery, 0, 1)
        if (self.hazard_rate is None) == (self.spread is None):
            raise InputError(
                "Give exactly one of hazard_rate and spread.", ("hazard_rate",), "one_of"
            )
        if self.spread is not None and self.recovery == 1:
            raise InputError(
                "With a recovery of 1 nothing is lost, so a spread implies no hazard; give a lower "
                "recovery, or a hazard_rate.",
                ("recovery",),
            )
        self._hazards()

    def losses(self, times: Floats) -> Floats:
        """Give the share of each date's exposure that defaults since the date before will cost."""
        maturities, hazards = self._hazards()
        integrals = np.interp(times, np.r_[0, maturities], np.r_[0, maturities * hazards])
        integrals += hazards[-1] * np.maximum(times - maturities[-1], 0)
        losses: Floats = (1 - self.recovery) * np.diff(-np.expm1(-integrals), prepend=0)
        return losses

    def _hazards(self) -> tuple[Floats, Floats]:
        """Give the maturities in order, and the average hazard up to each."""
        name = "spread" if self.hazard_rate is None else "hazard_rate"
        given = getattr(self, name)
        if not isinstance(given, Mapping):
            rows = [(1.0, _checked_rate(given, name), "")]
        elif not given:
            raise InputError(f'{name} is empty; give such as {{"5Y": 0.01}}.', (name,))
        else:
            rows = [
                (_years(key, name, str(key)), _checked_rate(rate, name, str(key)), str(key))
                for key, rate in given.items()
            ]
        years, rates, labels = zip(*sorted(rows), strict=True)
        try:
            check_increasing(name, years, labels)
        except InputError as error:
            raise InputError(error.message, (name,), error.code) from None
        maturities, hazards = np.array(years), np.array(rates)
        for late in 1 + np.flatnonzero(np.diff(maturities * hazards) < -1e-15):
            raise InputError(
                f"The {name} falls so fast from {labels[late - 1]} to {labels[late]} that the "
                "chance of survival would rise. Each figure is the average up to its maturity; "
                f"give at least {rates[late - 1] * years[late - 1] / years[late]:.4g}.",
                (name, labels[late]),
            )
        return maturities, hazards / (1 if name == "hazard_rate" else 1 - self.recovery)


def _checked_rate(rate: float, *loc: str) -> float:
    if rate > _HIGHEST_RATE:
        raise per_cent_error(f"A {loc[0]} of", rate, *loc)
    if not rate >= 0:
        raise InputError(f"A {loc[0]} of {rate:g} is negative; give 0 or more.", loc)
    return float(rate)


def _years(length: Term | str | float, *loc: str) -> float:
    term = Term.parse(length) if isinstance(length, str) else length
    years = term.years if isinstance(term, Term) else term
    if years is None or not 0 < years < math.inf:
        raise InputError(f"{length} is no length of time; give a term such as 5Y.", loc)
    return float(years)


@dataclass(frozen=True, kw_only=True)
class Collateral:
    """Whoever owes more than the `threshold` posts the excess, in cash and in units of the value.

    What is held follows the value of `margin_days` calendar days before.
    """

    threshold: float = 0.0
    margin_days: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.threshold < math.inf:
            raise InputError(
                f"threshold is {self.threshold:g}; it is the same both ways, so give an amount of "
                "0 or more.",
                ("threshold",),
            )
        check_between("margin_days", self.margin_days, 0, _MOST_MARGIN_DAYS)


@dataclass(frozen=True, kw_only=True)
class ExposureTerms:
    """The netting set is looked at on the `dates`, or else every `period`, by default 3M.

    Terms count from today. The `quantile` is that of `pfe`. A `counterparty` gives a CVA, and one's
    `own` credit a DVA.
    """

    dates: Sequence[When] | None = None
    period: Term | str | float | None = None
    quantile: float = DEFAULT_QUANTILE
    counterparty: Credit | None = None
    own: Credit | None = None
    collateral: Collateral | None = None

    def __post_init__(self) -> None:
        if self.dates is not None and self.period is not None:
            raise InputError("Give only one of dates and period.", ("period",), "one_of")
        if self.dates is not None:
            if isinstance(self.dates, str) or len(self.dates) == 0:
                message = "dates must list at least one date; list them, or give a period."
                raise InputError(message, ("dates",), "wrong_length")
            read = (as_when(when, "dates", index) for index, when in enumerate(self.dates))
            object.__setattr__(self, "dates", tuple(read))
        if isinstance(self.period, Term | str):
            object.__setattr__(self, "period", as_term(self.period, "period"))
        elif self.period is not None:
            _years(self.period, "period")
        self._check_quantile()

    def _check_quantile(self) -> None:
        if 1 < self.quantile < 100:
            raise InputError(
                f"A quantile of {self.quantile:g} is no share of the paths; give "
                f"{self.quantile / 100:.6g}, for {self.quantile:g}%.",
                ("quantile",),
                "per_cent",
            )
        if 0 < self.quantile < 0.5:
            raise InputError(
                f"A quantile of {self.quantile:g} lies below the median. For the exposure that "
                f"only that share of the paths exceeds, give {1 - self.quantile:.6g}.",
                ("quantile",),
            )
        check_between("quantile", self.quantile, 0.5, _HIGHEST_QUANTILE)
