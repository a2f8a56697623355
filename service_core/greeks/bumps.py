"""The bumped models behind each Greek.

A bump is so small that its difference quotient is the derivative; it is then scaled to the
market's unit. So the buckets add up to the parallel figure, with no convexity in between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from service_core.model.libor import LiborModel
from service_core.model.volatility import PiecewiseVolatility

CurveName = Literal["discount_curve", "forward_curve"]

_RATE_BUMP, _DEVIATION_BUMP = 1e-8, 1e-6


@dataclass(frozen=True)
class CurveBump:
    """One pillar of one curve, or with no `curve` every pillar of both."""

    curve: CurveName | None = None
    pillar: int | None = None

    UNIT = 1e-4

    def size(self, model: LiborModel) -> float:
        return _RATE_BUMP

    def apply(self, model: LiborModel) -> LiborModel:
        market = model.market
        curves = {
            name: getattr(market, name).bumped(_RATE_BUMP, self.pillar)
            for name in curve_names(model)
            if self.curve in (None, name)
        }
        return replace(model, market=replace(market, **curves))

    def matters(self, model: LiborModel, first: int) -> bool:
        """Whether the pillar moves the curve at any tenor date from `first` on."""
        if self.curve is None:
            return True
        curve, times = getattr(model.market, self.curve), np.array(model.tenor.times[first:])
        bumped = curve.bumped(_RATE_BUMP, self.pillar)
        return not np.array_equal(bumped.discount(times), curve.discount(times))


@dataclass(frozen=True)
class VolatilityBump:
    """One rate's volatility in one factor, at all times; or with no `factor`, every one."""

    factor: int | None = None
    rate: int | None = None

    UNIT = 0.01

    def size(self, model: LiborModel) -> float:
        """Small in its effect on the rates, whatever the drivers' scale."""
        factors = model.factors if self.factor is None else [model.factors[self.factor]]
        variance = max(driver.variance for f in factors for driver in f.regimes.drivers)
        return _DEVIATION_BUMP / (math.sqrt(variance) or 1.0)

    def apply(self, model: LiborModel) -> LiborModel:
        loadings = model.timeline.loadings.copy()
        if self.factor is None:
            loadings += self.size(model)
        else:
            loadings[:, self.rate, self.factor] += self.size(model)
        breaks = model.timeline.edges[1:-1].tolist()
        factors = [
            replace(factor, volatility=PiecewiseVolatility(breaks, loadings[:, :, index].tolist()))
            for index, factor in enumerate(model.factors)
        ]
        return replace(model, factors=factors)

    def matters(self, model: LiborModel, first: int) -> bool:
        """Rates that have fixed have no volatility, and earlier rates do not move later ones."""
        first = max(first, model.tenor.first_live)
        return first < model.tenor.rates and (self.rate is None or self.rate >= first)


Bump = CurveBump | VolatilityBump


def curve_names(model: LiborModel) -> list[CurveName]:
    single = model.market.forward_curve is None
    return ["discount_curve"] if single else ["discount_curve", "forward_curve"]


def pillar_bumps(model: LiborModel, name: CurveName) -> list[CurveBump]:
    return [CurveBump(name, pillar) for pillar in range(len(getattr(model.market, name).times))]


def rate_bumps(model: LiborModel, factor: int) -> list[VolatilityBump]:
    return [VolatilityBump(factor, rate) for rate in range(model.tenor.rates)]


def bumps_for(model: LiborModel, kinds: Sequence[str]) -> list[Bump]:
    bumps: list[Bump] = []
    if "delta" in kinds:
        bumps += [
            CurveBump(),
            *(b for name in curve_names(model) for b in pillar_bumps(model, name)),
        ]
    if "vega" in kinds:
        factors = range(len(model.factors))
        bumps += [VolatilityBump(), *(b for factor in factors for b in rate_bumps(model, factor))]
    return bumps
