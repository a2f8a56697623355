"""The sums of an exposure's paths become its profile here, with the warnings that they call for."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from service_core.arrays import Floats
from service_core.errors import Notice
from service_core.market.tenor import Point
from service_core.model.measure import USE_SPOT
from service_core.montecarlo.sums import Sums
from service_core.pricing.reporting.results import Estimate
from service_core.risk.exposure import sampler as columns
from service_core.risk.exposure.results import ExposureRow
from service_core.risk.exposure.sampler import ExposureSampler

_NOTHING = Estimate(0.0, 0.0)
# A gap is wide beyond this share of the largest epe, and so many of its own errors.
_WIDE_GAP, _SIGNIFICANT = 0.02, 3.0
# An error bar needs about so many paths beyond the quantile.
_FEWEST_BEYOND = 16
# The density at the quantile is read between chances that lie this ratio on either side of it.
_DENSITY_RATIO = 1.25
# One path may hold this share of a sum of squares.
_LARGEST_SHARE = 0.5
# At the peak of a profile of options it may hold less, since their regressions see no more paths.
_LARGEST_SHARE_OF_OPTIONS = 0.1


class Profile:
    def __init__(self, sampler: ExposureSampler, sums: Sums, quantile: float) -> None:
        self._sampler, self._sums, self._tail = sampler, sums, 1 - quantile
        self._means, self._errors = sums.means, sums.std_errors.copy()
        self._count = len(self._means) - 1
        of_rules, errors = sampler.pilot.rule_errors, self._errors
        errors[:-1, : columns.GAP] = np.hypot(errors[:-1, : columns.GAP], of_rules[:3].T)
        errors[:-1, columns.FIRST_LEVEL :] = np.hypot(
            errors[:-1, columns.FIRST_LEVEL :], of_rules[3, :, None]
        )
        adjusted = np.s_[-1, columns.CVA : columns.DVA + 1]
        errors[adjusted] = np.hypot(errors[adjusted], (sampler.losses * of_rules[1:3]).sum(axis=1))
        mean, epe, ene = self._means[:-1, : columns.GAP].T
        # Noise can put a small part below zero, and the other part is then the whole mean.
        epe[:] = np.maximum(epe, np.maximum(mean, 0))
        ene[:] = epe - mean

    def rows(self, dates: Sequence[Point]) -> list[ExposureRow]:
        rows, pools = [], self._sampler.plan.pools
        regressed = max((len(pool.fits) for pool in pools), default=0)
        for index, (date, call) in enumerate(
            zip(dates, self._sampler.plan.timeline.calls, strict=False)
        ):
            mean, epe, ene, gap = (self._estimate(index, column) for column in range(columns.NEAR))
            own = mean, epe, ene, self._quantile(index), gap if call < regressed else None
            rows.append(ExposureRow(date.time, date.date, *own))
        return rows + [ExposureRow(d.time, d.date, *[_NOTHING] * 4) for d in dates[self._count :]]

    @property
    def total(self) -> Estimate:
        if not self._sampler.plan.pools:
            return Estimate(self._means.item(-1, columns.TOTAL), 0.0)
        return self._estimate(-1, columns.TOTAL)

    @property
    def adjustments(self) -> tuple[Estimate, Estimate]:
        """These are the CVA and the DVA."""
        cva, dva = (self._sampler.losses * self._means[:-1, columns.EPE : columns.GAP].T).sum(
            axis=1
        )
        errors = self._errors[-1, columns.CVA :].tolist()
        return Estimate(float(cva), errors[0]), Estimate(float(dva), errors[1])

    def notices(self, dates: Sequence[Point], remedy: str) -> Iterator[Notice]:
        """The `remedy` is that for heavy tails."""
        means, errors, paths = self._means[:-1], self._errors[:-1], self._sums.paths
        gaps, peak = means[:, columns.GAP], means[:, columns.EPE].max()
        excesses = np.abs(gaps) - np.maximum(
            _WIDE_GAP * peak, _SIGNIFICANT * errors[:, columns.GAP]
        )
        if excesses[worst := int(excesses.argmax())] > 0:
            yield Notice(
                "wide_gap",
                f"On {dates[worst]} the two estimates of epe differ by {abs(gaps[worst]):.3g}, "
                f"beside a largest epe of {peak:.3g}. The regression that gives the options' "
                "later values is too rough there, so the profile may be off by as much, whatever "
                "its standard errors. Use more paths.",
                ("simulation", "paths"),
            )
        if paths * self._tail < _FEWEST_BEYOND - 1e-6:
            yield Notice(
                "few_paths",
                f"Only about {paths * self._tail:.2g} of {paths} paths lie beyond the quantile, "
                "so pfe may be off by more than its standard error; use at least "
                f"{math.ceil(_FEWEST_BEYOND / self._tail - 1e-6)} paths, or a lower quantile.",
                ("simulation", "paths"),
            )
        elif paths >= 1000 and self._sampler.plan.pools and self._rests_on_few_paths:
            yield Notice(
                "few_paths",
                "The options pay on only a few paths, so the profile may be off by more than its "
                "standard errors; use more paths.",
                ("simulation", "paths"),
            )
        for first in np.flatnonzero(means[:, columns.RUNAWAY] > self._tail / 4)[:1]:
            yield Notice(
                "high_rates",
                f"By {dates[first]} rates have run away on {means[first, columns.RUNAWAY]:.2%} of "
                "the paths. Discounted figures hardly feel those, but from then on pfe may rest on "
                "them; give the model a larger shift with lower volatilities.",
                ("model", "shift"),
            )
        misses = np.abs(means[:, columns.BOND] - 1) - 5 * errors[:, columns.BOND]
        shares = self._sums.peak_shares[:-1, columns.BOND]
        if self._sampler.plan.has_heavy_tails:
            yield Notice(
                "heavy_tails",
                "Under the terminal measure a few rare paths carry the weight on this tenor, so "
                f"the profile may be off by more than its standard errors; {USE_SPOT}.",
                ("model", "measure"),
            )
        elif paths >= 1000 and (misses.max() > 0.002 or shares.max() > _LARGEST_SHARE):
            worst = int((misses if misses.max() > 0.002 else shares).argmax())
            yield Notice(
                "heavy_tails",
                f"A few rare paths carry the weight on {dates[worst]}, where the paths give the "
                f"discount factor as {means[worst, columns.BOND]:.1%} of the curve's. The profile "
                f"may be off by more than its standard errors. {remedy}.",
                ("model",),
            )

    @property
    def _rests_on_few_paths(self) -> bool:
        sides = np.s_[:-1, columns.EPE : columns.GAP]
        share = self._sums.peak_shares[sides].flat[self._means[sides].argmax()]
        return bool(share > _LARGEST_SHARE_OF_OPTIONS)

    def _estimate(self, row: int, column: int) -> Estimate:
        return Estimate(self._means.item(row, column), self._errors.item(row, column))

    def _quantile(self, date: int) -> Estimate:
        """Invert the chances of exceeding the levels. The error is a chance's, over the density."""
        levels, tail = self._sampler.pilot.levels[date], self._tail
        chances, errors = (own[date, columns.FIRST_LEVEL :] for own in (self._means, self._errors))
        low, value, high = (
            _level_at(levels, chances, tail * _DENSITY_RATIO**power) for power in (1, 0, -1)
        )
        lower, upper = (float(np.interp(x, levels, chances)) for x in (low, high))
        spread = math.log(max(lower, 1e-300) / max(upper, tail / _DENSITY_RATIO))
        # Each level's error is noisy, so the error of the log of a chance is averaged over some.
        near = (chances < 1.5 * tail) & (chances > tail / 1.5)
        relative = (errors[near] ** 2 / (chances[near] * tail)).mean() if near.any() else 0.0
        relative = relative if near.any() else (1 - tail) / (tail * self._sums.paths)
        error = math.sqrt(relative) * (high - low) / max(spread, 1e-9)
        if (share := self._means.item(date, columns.NEAR)) > 0:
            value += self._means.item(date, columns.NEAR_MISS) / share
            error = math.hypot(error, self._errors.item(date, columns.NEAR_MISS) / share)
        # A set that is never owed anything has no exposure, whatever the misses' noise.
        if value + _SIGNIFICANT * error < 1e-140 or not self._sums.moments[1, date, columns.EPE]:
            return _NOTHING
        return Estimate(max(value, 0.0), error)


def _level_at(levels: Floats, chances: Floats, chance: float) -> float:
    """Find the level that is exceeded with this chance, whose log is nearly linear in it."""
    above = int(np.searchsorted(-chances, -chance))
    if above in (0, len(levels)):
        return float(levels[min(above, len(levels) - 1)])
    more, less = chances[above - 1 : above + 1].tolist()
    share = math.log(more / chance) / math.log(more / less) if less else 1 - chance / more
    return float(levels[above - 1] + share * (levels[above] - levels[above - 1]))
