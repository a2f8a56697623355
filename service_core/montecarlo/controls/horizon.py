"""A horizon gathers the frozen coefficients of the steps up to one date."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.evolvers.dynamics import Dynamics

# When a compounded rate starts and ends.
Accrual = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Horizon:
    """These are the coefficients of the first `steps` steps, for the rows from `low` on.

    `loadings` is [step, row, shock], `drifts` and `live` are [step, row], `variances` is
    [step, shock]. `fading` [step, row] is how much of a step's move is left in a compounded rate.

    A clock's shock moves each row by its drift. Its steps are not independent, so each one's
    "variance" is its covariance with their sum.
    """

    dynamics: Dynamics
    steps: int
    low: int
    loadings: Floats
    drifts: Floats
    live: Floats
    fading: Floats
    variances: Floats

    @classmethod
    def of(
        cls, dynamics: Dynamics, today: Floats, steps: int, low: int, high: int, accrual: Accrual
    ) -> "Horizon":
        """`today` is the drift at today's rates, as [step, row]."""
        grid, spans = dynamics.grid, dynamics.layout.spans[:steps]
        durations, rows = dynamics.durations[:steps, None], slice(low, high)
        live = np.arange(low, high) > grid.running[spans, None]
        fading = np.ones(live.shape)
        if accrual is not None:
            bounds = grid.times[low : high + 1].clip(*accrual)
            middles = (dynamics.edges[:steps, None] + dynamics.edges[1 : steps + 1, None]) / 2
            inside = np.diff(bounds) > 0
            fading[:, inside] = ((bounds[1:] - middles) / np.diff(bounds))[:, inside].clip(0, 1)
        loadings, drifts = grid.loadings[spans, rows], today[:steps, rows] * durations
        variances = grid.variances[spans] * durations
        if grid.clock is not None:
            edges = dynamics.elapsed[: steps + 1]
            covariances = np.diff(grid.clock.covariances(edges, edges[-1])).clip(0)
            loadings = np.dstack([loadings, today[:steps, rows]])
            variances = np.column_stack([variances, covariances])
        return cls(dynamics, steps, low, loadings, drifts, live.astype(float), fading, variances)

    @property
    def rows(self) -> slice:
        return slice(self.low, self.low + self.live.shape[1])

    @property
    def fades(self) -> bool:
        return bool((self.fading < 1).any())

    @property
    def expiry(self) -> float:
        return float(self.dynamics.edges[self.steps])

    def directions(self, sensitivities: Floats) -> Floats:
        """Give the loadings [value, step, shock] of X for sensitivities [value, row].

        X has a variance of 1. They are 0 for a value that does not move.
        """
        moves = (self.loadings * self.fading[:, :, None]).swapaxes(0, 1)
        directions = sensitivities[:, self.rows] @ moves.reshape(len(moves), self.variances.size)
        deviations = np.sqrt(directions**2 @ self.variances.ravel())
        moving = deviations > 1e-12 * np.abs(sensitivities).sum(axis=1)
        # Rounded, so that the steps of a constant volatility are one term of the law.
        scaled: Floats = directions / np.where(moving, deviations, np.inf)[:, None]
        return scaled.round(12).reshape(-1, *self.variances.shape)

    def regressed(self, direction: Floats, counted: Floats) -> tuple[Floats, Floats]:
        """Write each frozen state as `intercept + slope × X`, with a share of each step."""
        loadings = self.loadings * counted[:, :, None]
        slopes = np.einsum("srf,sf->r", loadings, direction * self.variances)
        variances = np.einsum("srf,sf->r", loadings**2, self.variances)
        # A move that counts in part needs its own convexity, and what X leaves lifts the mean.
        whole = np.einsum("srf,srf,sf->r", loadings, self.loadings, self.variances)
        drifts = (self.drifts * counted).sum(axis=0) + (whole - variances) / 2
        start = self.dynamics.grid.start[self.rows]
        return start + drifts + (variances - slopes**2) / 2, slopes

    def left_to_the_clock(self, direction: Floats, slopes: Floats, counted: Floats) -> Floats:
        """Say how a step's Δτ moves each state beyond its slope in X, as [step, row].

        The part of a state's variance that X leaves grows with Δτ, and lifts its level's mean.
        """
        grid, loadings = self.dynamics.grid, self.loadings * counted[:, :, None]
        variances = grid.variances[self.dynamics.layout.spans[: self.steps]]
        explained = slopes[:, None] * direction[:, None]
        lifts = np.einsum("srf,sf->sr", (loadings**2 - explained**2)[..., :-1], variances) / 2
        left: Floats = (loadings - explained)[..., -1] + lifts
        return left

    @cached_property
    def couplings(self) -> Floats:
        """This is the Gaussian part of the drift's derivative in each weight, as [row, row]."""
        measure = self.dynamics.grid.measure
        loadings = self.loadings * self.live[:, :, None] if measure.is_spot else self.loadings
        factors = self.dynamics.grid.factors
        scaled = (loadings * np.sqrt(self.variances)[:, None])[..., :factors].swapaxes(0, 1)
        flat = scaled.reshape(len(scaled), -1)
        couplings: Floats = flat @ flat.T * measure.couplings(len(flat))
        return couplings
