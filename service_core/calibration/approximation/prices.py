"""This module prices quotes for the optimiser, by Lewis's (2001) formula with frozen weights.

A swap rate's level is taken to move as `exp(∫ ν dH)`, and its annuity measure for the Esscher
tilt θ; `swap_loadings` gives both. The log of `φ(z) = E[(S_T / S_0)^z]` then grows at the rate

    ψ(z) = κ(θ + z ν) - κ(θ) - z (κ(θ + ν) - κ(θ))

in business time, over which `business_time` takes the expectation if there is a clock.
With z = 1/2 + i u, a call or put on a unit of annuity is worth Black's price plus

    √(S K) / π × Re ∫ (S / K)^(i u) (φ_Black(z) - φ(z)) / (u² + 1/4) du,    over u > 0
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from service_core.arrays import Complexes, Floats, Indices
from service_core.calibration.approximation.business_time import BusinessTime, CalendarTime
from service_core.calibration.approximation.coefficients import (
    NUDGE,
    Coefficients,
    FactorJacobian,
    Regimes,
    nudged_drivers,
)
from service_core.calibration.approximation.swap_loadings import SwapRateLoadings
from service_core.calibration.quotes.quote_set import QuoteSet
from service_core.execution import checkpoint
from service_core.fourier.filon import NODES, filon_weights
from service_core.fourier.transform import DriverTerms
from service_core.market.implied import Strips
from service_core.market.term_structure import TermStructure
from service_core.model.clock import CirClock, mean_times
from service_core.products.trade import Swap

# Swaps are taken in blocks of about this many terms, which keeps the arrays in the cache.
_TERMS_A_BLOCK = 256
# Under the spot measure the true change of measure is bounded where its tilt is not.
_MOST_OF_DOMAIN = 0.995


@dataclass(frozen=True, eq=False)
class _LewisIntegral:
    """This depends on the shift alone. A time value is `offsets + Re(kernel · transform)`."""

    shift: float
    moves: csr_array
    tilts: csr_array
    deviations: Floats
    points: Complexes
    kernel: Complexes
    offsets: Floats


class _Block(NamedTuple):
    """Some swaps have ψ as [term, point], the terms' lengths, and the place of each one's first."""

    exponents: Complexes
    durations: Floats
    firsts: Indices


class OptionSet(NamedTuple):
    """These are options that nobody quoted, with the fields that a `QuoteSet` has for its own."""

    today: TermStructure
    swaps: Sequence[Swap]
    swap_of: Indices
    options: Strips
    holdings: csr_array
    deviations: Floats


class Approximation:
    """This gives the quotes' time values, and their derivatives, for any coefficients."""

    def __init__(self, quotes: QuoteSet | OptionSet, regimes: Regimes, terminal: bool) -> None:
        # Only the quotes' plain arrays are kept, since workers are sent this.
        self._options, self._swap_of = quotes.options, quotes.swap_of
        self._holdings, self._deviations = quotes.holdings, quotes.deviations
        self._swap_rates = SwapRateLoadings(quotes.today, quotes.swaps, regimes.edges, terminal)
        self._edges = regimes.edges
        self._pieces = [pieces[self._swap_rates.regimes] for pieces in regimes.pieces]
        every = np.arange(len(quotes.swaps) + 1)
        self._first_terms = np.searchsorted(self._swap_rates.swaps, every)
        self._first_options = np.searchsorted(quotes.swap_of, every)
        cuts = np.unique(self._first_terms[:-1] // _TERMS_A_BLOCK, return_index=True)[1]
        self._blocks = list(pairwise([*cuts.tolist(), len(quotes.swaps)]))
        self._integrals: tuple[_LewisIntegral, ...] = ()
        self._latest: tuple[Coefficients, list[_Block]] | None = None

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_integrals": (), "_latest": None}

    def time_values(self, model: Coefficients) -> Floats:
        return self.on_clocks(model, [model.clock])[0]

    def on_clocks(self, model: Coefficients, clocks: Sequence[CirClock | None]) -> list[Floats]:
        """Return the time values with each clock in place of the model's own."""
        integral, logs = self._integral(model.shift), [list[Complexes]() for _ in clocks]
        for block in self._exponents(model):
            for clock, own in zip(clocks, logs, strict=True):
                own.append(_passage(clock, block).log_transforms())
        sums = (np.einsum("of,of->o", integral.kernel, self._transforms(own)) for own in logs)
        return [self._holdings @ (integral.offsets + own.real) for own in sums]

    def jacobians(self, model: Coefficients) -> Iterator[FactorJacobian]:
        integral, swap_rates = self._integral(model.shift), self._swap_rates
        logs, durations = [], []
        for block in self._exponents(model):
            passage = _passage(model.clock, block)
            logs.append(passage.log_transforms())
            durations.append(passage.durations())
        kernel = integral.kernel * self._transforms(logs)
        # Re(a b) is the real dot product of conj(a) and b.
        pairs = kernel.conj().view(float)
        counts = np.diff(self._first_terms)[self._swap_of]
        starts = np.r_[0, np.cumsum(counts)]
        firsts = self._first_terms[self._swap_of]
        terms = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], counts)
        for factor, drivers in enumerate(model.drivers):
            sizes = [len(driver.coordinates()) for driver in drivers]
            values = np.concatenate(list(self._changes(model, factor, pairs, durations)))
            shape = len(counts), len(swap_rates.swaps)
            by_move, by_tilt, *by_coordinate = (
                self._holdings @ csr_array((column, terms, starts), shape) for column in values.T
            )
            pieces = self._pieces[factor][:, None] == np.arange(len(sizes))
            by_piece = np.array([matrix @ pieces for matrix in by_coordinate])
            yield FactorJacobian(
                (by_move @ integral.moves + by_tilt @ integral.tilts).toarray(),
                [by_piece[:size, :, piece].T for piece, size in enumerate(sizes)],
            )

    def level_ratios(self, model: Coefficients) -> Floats:
        """Return, for each swap, the model's standard deviation over that of its quotes."""
        integral, swap_rates = self._integral(model.shift), self._swap_rates
        rates = np.zeros(len(swap_rates.swaps))
        for factor, drivers in enumerate(model.drivers):
            moves = integral.moves @ model.loadings[:, :, factor].ravel()
            rates += np.array([d.variance for d in drivers])[self._pieces[factor]] * moves**2
        rates *= (np.diff(mean_times(model.clock, self._edges)) / np.diff(self._edges))[
            swap_rates.regimes
        ]
        variances = np.bincount(swap_rates.swaps, rates * swap_rates.durations)
        return np.asarray(np.sqrt(variances) / integral.deviations)

    def _terms(
        self, model: Coefficients, factor: int, first: int, end: int
    ) -> Iterator[tuple[Indices, DriverTerms]]:
        """Yield the terms of a block of swaps that share a driver, after their places in it."""
        checkpoint()
        inside = slice(self._first_terms[first], self._first_terms[end])
        swaps, durations = self._swap_rates.swaps[inside], self._swap_rates.durations[inside]
        integral, volatilities = self._integral(model.shift), model.loadings[:, :, factor].ravel()
        moves, tilts = (
            (matrix @ volatilities)[inside] for matrix in (integral.moves, integral.tilts)
        )
        pieces = self._pieces[factor][inside]
        for piece in np.unique(pieces):
            terms, driver = np.flatnonzero(pieces == piece), model.drivers[factor][piece]
            low, high = _MOST_OF_DOMAIN * np.array(driver.domain)
            move = np.clip(moves[terms, None], low, high)
            room = low - np.minimum(move, 0), high - np.maximum(move, 0)
            tilt = np.clip(tilts[terms, None], *room)
            yield terms, DriverTerms(driver, durations[terms], move, tilt, swaps[terms])

    def _exponents(self, model: Coefficients) -> list[_Block]:
        """Keep the latest model's, since its Jacobian follows its prices."""
        latest = self._latest
        if latest is None or not latest[0].has_factors_of(model):
            self._latest = latest = model, list(self._summed_over_factors(model))
        return latest[1]

    def _summed_over_factors(self, model: Coefficients) -> Iterator[_Block]:
        points = self._integral(model.shift).points
        for first, end in self._blocks:
            firsts = self._first_terms[first : end + 1]
            durations = self._swap_rates.durations[firsts[0] : firsts[-1]]
            exponents = np.zeros((len(durations), len(NODES)), complex)
            for factor in range(len(model.drivers)):
                for places, terms in self._terms(model, factor, first, end):
                    exponents[places] += _growth(terms, points[terms.owners])
            yield _Block(exponents, durations, firsts - firsts[0])

    def _transforms(self, logs: list[Complexes]) -> Complexes:
        """Return φ for each option at its swap's points, from each block's logs."""
        return np.asarray(np.exp(np.concatenate(logs))[self._swap_of])

    def _changes(
        self, model: Coefficients, factor: int, pairs: Floats, durations: list[Complexes]
    ) -> Iterator[Floats]:
        """Yield each swap's derivatives of a price in a term's arguments, as [option and term,
        argument]. They are ν, θ and the driver's coordinates. `durations` are by block."""
        size = max(len(driver.coordinates()) for driver in model.drivers[factor])
        first_terms, first_options = self._first_terms, self._first_options
        points = self._integral(model.shift).points
        for (first, end), times in zip(self._blocks, durations, strict=True):
            offset = first_terms[first]
            changes = np.zeros((first_terms[end] - offset, 2 + size, len(NODES)), complex)
            for places, terms in self._terms(model, factor, first, end):
                for at, change in enumerate(_growth_slopes(terms, points[terms.owners])):
                    changes[places, at] = change * times[places]
            for swap in range(first, end):
                own = changes[first_terms[swap] - offset : first_terms[swap + 1] - offset]
                options = pairs[first_options[swap] : first_options[swap + 1]]
                products = options @ own.view(float).reshape(-1, 2 * len(NODES)).T
                yield products.reshape(-1, 2 + size)

    def _integral(self, shift: float) -> _LewisIntegral:
        for known in self._integrals:
            if known.shift == shift:
                return known
        options, swap_of, levels = self._options, self._swap_of, self._swap_rates.levels(shift)
        forwards = levels[swap_of]
        strikes = np.maximum(forwards + options.strikes - options.forwards, 1e-9 * forwards)
        # Each swap's nodes are laid out for the deviation that its quotes show.
        deviations = np.minimum(self._deviations / levels, 3.0)
        frequencies = NODES / deviations[:, None]
        kernel = filon_weights(np.log(forwards / strikes) / deviations[swap_of])
        kernel *= (-1 / (math.pi * deviations[:, None] * (frequencies**2 + 0.25)))[swap_of]
        kernel *= (options.annuities * np.sqrt(forwards * strikes))[:, None]
        lognormal = np.exp(-(NODES**2 + deviations[:, None] ** 2 / 4) / 2)
        plain = replace(options, forwards=forwards, strikes=strikes, shifts=0 * forwards)
        black = plain.time_value("black", deviations[swap_of] / np.sqrt(options.times))[0]
        offsets = black - np.einsum("of,of->o", kernel.real, lognormal[swap_of])
        points, matrices = 0.5 + 1j * frequencies, self._swap_rates.matrices(shift)
        integral = _LewisIntegral(shift, *matrices, deviations, points, kernel, offsets)
        self._integrals = (integral, *self._integrals[:1])
        return integral


def _passage(clock: CirClock | None, block: _Block) -> BusinessTime | CalendarTime:
    return BusinessTime(clock, *block) if clock else CalendarTime(*block)


def _growth(terms: DriverTerms, points: Complexes) -> Complexes:
    """Return ψ at the `points` z."""
    return _compensated(points, *_cumulants(terms, points))


def _cumulants(terms: DriverTerms, points: Complexes) -> tuple[Complexes, Floats, Floats]:
    """Return κ at θ + z ν, at θ and at θ + ν."""
    return terms.cumulant(points), terms.driver.cumulant(terms.tilts), terms.cumulant(np.ones(1))


def _compensated(points: Complexes, at_z: Complexes, at_0: Floats, at_1: Floats) -> Complexes:
    growth: Complexes = at_z - at_0
    growth -= points * (at_1 - at_0)
    return growth


def _growth_slopes(terms: DriverTerms, points: Complexes) -> Iterator[Complexes]:
    """Yield ψ's derivatives in ν, in θ and in the driver's coordinates, by differences of κ."""
    at_z, at_0, at_1 = _cumulants(terms, points)
    nudge = NUDGE / 10 / math.sqrt(terms.driver.variance or 1.0)
    up_z, up_0, up_1 = _cumulants(terms._replace(tilts=terms.tilts + nudge), points)
    slope_z = (up_z - at_z) * (1 / nudge)
    slope_0, slope_1 = (up_0 - at_0) / nudge, (up_1 - at_1) / nudge
    yield points * (slope_z - slope_1)
    yield _compensated(points, slope_z, slope_0, slope_1)
    base = _compensated(points, at_z, at_0, at_1)
    for nudged in nudged_drivers(terms.driver):
        yield (_growth(terms._replace(driver=nudged), points) - base) * (1 / NUDGE)
