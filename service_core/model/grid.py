"""The rate grid says which rates a simulation moves at every date, and how.

    0 ------------ times[1] ------ times[2] ------ ... ------ times[n]
    |--- row 0 ----|--- row 1 -----|                |- row n-1 -|

Row 0 is the time before the first live rate, and has that rate's volatilities. A row is *live*
until its fixing, then *runs on* with its last volatilities until the next row fixes, and then
keeps its value. Bond `j` matures at `times[j]`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.checks import TIME_TOLERANCE
from service_core.errors import InputError
from service_core.market.curves.market import Market
from service_core.market.dates.conventions import DAYS_A_YEAR
from service_core.market.term_structure import TermStructure
from service_core.model.clock import CirClock, mean_times
from service_core.model.drivers.base import Driver
from service_core.model.libor import LiborModel
from service_core.model.measure import Measure

Hold = Literal["model", "normal_vols"]

# A sampler needs some time to pass.
_AN_INSTANT = 1e-8


@dataclass(frozen=True, eq=False)
class RateGrid:
    """The state is `x = log(δ (L + s))`, so that `1 + δ L = exp(x) + floors`.

    Span `g`, from `edges[g]`, has `drivers[g][factor]` and `loadings[g, row, factor]`, and in it
    row `running[g]` runs on. `rates[row]` is the tenor's rate whose volatility a row has,
    times its `scales`. No growth factor `1 + δ L` can fall below its row's `floors`, `1 - δ s`.
    `hold` says what stays as it is when the grid is moved to another market. For the drivers and
    their clock, the calendar's first `lead_in[0]` years last `lead_in[1]`.
    """

    today: TermStructure
    measure: Measure
    times: Floats
    accruals: Floats
    floors: Floats
    rates: Indices
    scales: Floats
    edges: Floats
    running: Indices
    drivers: tuple[tuple[Driver, ...], ...]
    loadings: Floats
    clock: CirClock | None
    hold: Hold = field(default="model", kw_only=True)
    lead_in: tuple[float, float] = field(default=(0.0, 0.0), kw_only=True)

    @classmethod
    def of(cls, model: LiborModel, measure: Measure) -> "RateGrid":
        tenor, timeline, first = model.tenor, model.timeline, model.tenor.first_live
        times = np.array([0.0, *tenor.times[first:]])
        if times[-1] <= TIME_TOLERANCE:
            # Only known amounts are left to pay, but even they need a grid of some length.
            times[-1] = 1 / DAYS_A_YEAR
        rates = np.r_[min(first, tenor.rates - 1), first : tenor.rates]
        late = [t for f in model.factors for t in f.regimes.breaks if t > timeline.edges[-1]]
        edges = np.unique([*timeline.edges, *(t for t in late if t < times[-1]), times[-1]])
        edges = edges[np.r_[True, np.diff(edges) > TIME_TOLERANCE]]
        middles = (edges[:-1] + edges[1:]) / 2
        running = np.searchsorted(tenor.fixing_times[first:], middles)
        loadings = np.zeros((len(middles), len(rates), len(model.factors)))
        loadings[: len(timeline.loadings)] = timeline.loadings[:, rates]
        if first == tenor.rates:
            loadings[:, 0] = [f.volatility.table(tenor, np.zeros(1))[0, -1] for f in model.factors]
        later = np.flatnonzero(running)
        before_fixing = np.searchsorted(running, running[later]) - 1
        loadings[later, running[later]] = loadings[before_fixing, running[later]]
        regimes = [factor.regimes for factor in model.factors]
        drivers = tuple(tuple(regime.at(time) for regime in regimes) for time in middles)
        accruals = np.array([times[1], *tenor.accruals[first:]])
        floors, scales = np.zeros(len(rates)), np.ones(len(rates))
        if model.shift == "1/accrual":
            # A growth factor's volatility is in proportion to its period, and the stub has its own.
            scales[0] = times[1] / np.diff(tenor.times)[rates[0]]
        else:
            floors = 1 - accruals * model.shift
        rows = times, accruals, floors, rates, scales
        spans = edges, running, drivers, loadings * scales[:, None]
        return cls(model.term_structure, measure, *rows, *spans, model.clock)

    @property
    def rows(self) -> int:
        return len(self.accruals)

    @property
    def factors(self) -> int:
        return int(self.loadings.shape[2])

    @property
    def fixings(self) -> Floats:
        """The live rows, from row 1, fix at these times."""
        return np.array(self.today.tenor.fixing_times[self.today.tenor.first_live :])

    @cached_property
    def growth(self) -> Floats:
        """Today's `1 + δ L`."""
        projections = self.today.projections_at(self.times)
        growth: Floats = projections[:-1] / projections[1:]
        return growth

    @cached_property
    def start(self) -> Floats:
        """Today's state. That of row 0 means nothing unless `check_first_row` passes."""
        return np.log(np.maximum(self.growth - self.floors, 1e-300))

    @cached_property
    def weights(self) -> Floats:
        """Today's `w`."""
        weights: Floats = np.exp(self.start) / self.growth
        return weights

    @cached_property
    def variances(self) -> Floats:
        """Each driver's variance in a year of its own time, as [span, factor]."""
        return np.array([[driver.variance for driver in row] for row in self.drivers])

    def elapsed(self, times: Floats) -> Floats:
        """The drivers, or their clock, have run for so long at these times of the calendar."""
        end, lasts = self.lead_in
        return np.where(times < end, times * (lasts / end), times - end + lasts) if end else times

    def mean_times(self, times: Floats) -> Floats:
        """The drivers' own time has this mean."""
        return mean_times(self.clock, self.elapsed(times))

    def span_of(self, ends: Floats) -> Indices:
        """The span in which each stretch of time ends."""
        spans = np.searchsorted(self.edges, ends - TIME_TOLERANCE) - 1
        return spans.clip(0, len(self.running) - 1)

    def deviations(self, horizons: float | Floats) -> Floats:
        """The standard deviation of each row's state at some times, as [time, row] or [row]."""
        edges = np.minimum(self.edges, np.asarray(horizons)[..., None])
        durations = np.diff(self.mean_times(edges))
        rates = np.einsum("grf,gf->gr", self.loadings**2, self.variances)
        deviations: Floats = np.sqrt(durations @ rates)
        return deviations

    def neighbours(self, maturities: Floats) -> tuple[Indices, Floats]:
        """The bond at or before each maturity, and the share of the way to the next.

        Deflated bonds are linear in the maturity between the grid's times, and flat after them.
        """
        below = np.searchsorted(self.times, maturities + TIME_TOLERANCE).clip(1, self.rows + 1) - 1
        gaps = maturities - self.times[below]
        lengths = np.append(np.diff(self.times), np.inf)[below]
        return below, np.where(gaps > TIME_TOLERANCE, gaps / lengths, 0.0)

    def on(self, market: Market) -> "RateGrid":
        """Move the model to another market of the same day.

        A rate keeps its normal volatility `λ (L + s)` if its `λ` falls as `L + s` rises.
        """
        moved = replace(self, today=self.today.on(market))
        if self.hold == "model":
            return moved
        # The time before the first live rate counts only if it is a rate at all.
        is_rate = np.minimum(self.weights, moved.weights) > 1e-100
        scales = np.exp((self.start - moved.start) * is_rate)
        return replace(moved, loadings=self.loadings * scales[:, None])

    def with_lead_in(self, end: float, lasts: float) -> "RateGrid":
        """Let the time until `end` last so long. If that is 0, the forwards come true in it."""
        edges = np.union1d(self.edges, min(end, self.edges[-1]))
        edges = edges[np.r_[True, np.diff(edges) > TIME_TOLERANCE]]
        spans, still = self.span_of(edges[1:]), (edges[1:] <= end + TIME_TOLERANCE) * (lasts == 0)
        return replace(
            self,
            edges=edges,
            running=self.running[spans],
            drivers=tuple(self.drivers[span] for span in spans),
            loadings=self.loadings[spans] * ~still[:, None, None],
            lead_in=(end, lasts or _AN_INSTANT),
        )

    @cached_property
    def volatility_breaks(self) -> Floats:
        """At these times the volatility of some row that still moves is changed."""
        moving = np.arange(self.rows) >= self.running[1:, None]
        changes = np.diff(self.loadings, axis=0).any(axis=2) & moving
        breaks: Floats = self.edges[1:-1][changes.any(axis=1)]
        return breaks

    def with_loadings_moved(self, change: Floats) -> "RateGrid":
        """`change` is [span, row, factor]. Rows that have stopped stay so."""
        moving = np.arange(self.rows) >= self.running[:, None]
        return replace(self, loadings=self.loadings + change * moving[:, :, None])

    def check_first_row(self) -> None:
        forward, years = (self.growth[0] - 1) / self.accruals[0], self.accruals[0]
        if not 0 <= self.floors[0] < self.growth[0]:
            raise InputError(
                f"A product needs the rate for the first {years:.6g} years, before the tenor's "
                f"first live rate. Its forward is {forward:.6g}, so the shift must lie between "
                f"{0 - forward:.6g} and {1 / years:.6g}; change it, or start the tenor earlier.",
                ("model", "shift"),
                "forward_not_positive",
            )
