"""Fast deterministic prices for the optimiser, by Fourier inversion with frozen weights.

A shifted swap rate is taken to move as `exp(∫ ν dH)`, with ν the elasticity-weighted volatility.
Its annuity measure is taken for the Esscher tilt θ = Σ w_l λ_l over the rates after each payment.
The log of `E[(S_T / S_0)^z]` then grows at the rate

    ψ(z) = κ(θ + z ν) - κ(θ) - z (κ(θ + ν) - κ(θ))

and Lewis's integral along Re z = 1/2 gives the price, as a correction to Black's.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from service_core.arrays import Complexes, Floats
from service_core.calibration.quotes import QuoteSet
from service_core.model.drivers.base import Driver
from service_core.model.libor import LiborModel

_FREQUENCIES = 256
# The integral's spacing repeats the law of the log-rate this many deviations beyond the strikes.
_WINDOW_DEVIATIONS = 28.0
_NUDGE = 1e-7


class Approximation:
    """Prices the quotes for `drivers[regime][factor]` and `loadings[regime, rate, factor]`.

    A regime is a span of time in which the model's structure lets no coefficient change;
    `times` holds a time inside each.
    """

    def __init__(self, model: LiborModel, quotes: QuoteSet) -> None:
        today, first = model.term_structure, model.tenor.first_live
        options = [option for option in quotes.book.options if option.swap.first >= first]
        swaps = sorted({option.swap: None for option in options}, key=lambda swap: swap.first)
        expiries = np.array([model.tenor.fixing_times[swap.first] for swap in swaps])
        edges, self.times = _regimes(model, float(expiries.max()))
        self._durations = np.diff(np.minimum(edges[:, None], expiries), axis=0)

        self._shares, self._tilt_weights = np.zeros((2, len(swaps), model.tenor.rates))
        for row, swap in enumerate(swaps):
            self._shares[row, swap.first : swap.end] = swap.elasticities(today, model.shift)
            payments = np.zeros(model.tenor.rates + 1)
            payments[swap.first + 1 : swap.end + 1] = swap.fixed
            paid = np.cumsum(payments * today.discounts)[first:-1] / swap.annuity(today)
            self._tilt_weights[row, first:] = paid * model.weights(first=first)

        positions = {option: row for row, option in enumerate(options)}
        rows = {swap: row for row, swap in enumerate(swaps)}
        self._swap_of = np.array([rows[option.swap] for option in options])
        self._holdings = np.zeros((len(quotes.quotes), len(options)))
        for quote, held in enumerate(quotes.book.holdings):
            live = [positions.get(quotes.book.options[row]) for row in held]
            self._holdings[quote, [row for row in live if row is not None]] = 1
        shifts = [model.shift * float(option.swap.rate_weights(today).sum()) for option in options]
        book = replace(quotes.book, options=tuple(options))
        strips = book.strips([(row,) for row in range(len(options))], today, shifts)
        forwards = strips.forwards + strips.shifts
        strikes = np.maximum(strips.strikes + strips.shifts, 1e-6 * forwards)
        moneyness = np.log(forwards / strikes)

        # Each swap's integral is laid out for the volatility of its quotes, once and for all.
        vols = np.where(self._holdings > 0, quotes.normal_vols[:, None], np.inf).min(axis=0)
        black_vols, widest = np.full(len(swaps), np.inf), np.zeros(len(swaps))
        np.minimum.at(black_vols, self._swap_of, vols / forwards)
        np.maximum.at(widest, self._swap_of, np.abs(moneyness))
        self.deviations = black_vols * np.sqrt(expiries)
        spacing = 2 * math.pi / (2 * widest + _WINDOW_DEVIATIONS * self.deviations)
        frequencies = spacing[:, None] * (np.arange(_FREQUENCIES) + 0.5)
        self._points = 0.5 + 1j * frequencies
        scale = strips.annuities * np.sqrt(forwards * strikes) * spacing[self._swap_of] / math.pi
        own = frequencies[self._swap_of]
        self._kernel = -scale[:, None] * np.exp(1j * own * moneyness[:, None]) / (own**2 + 0.25)
        lognormal = np.exp(-(self.deviations[:, None] ** 2) * (frequencies**2 + 0.25) / 2)
        black = strips.time_value("black", black_vols[self._swap_of])[0]
        self._offsets = black - self._integrate(self._kernel, lognormal + 0j)

    def time_values(self, drivers: Sequence[Sequence[Driver]], loadings: Floats) -> Floats:
        transforms = np.exp(self._exponents(drivers, loadings))
        return self._holdings @ (self._offsets + self._integrate(self._kernel, transforms))

    def slopes(self, drivers: Sequence[Sequence[Driver]], loadings: Floats) -> Floats:
        """The derivatives of the time values, as [quote, regime, rate, factor]."""
        kernel = self._kernel * np.exp(self._exponents(drivers, loadings))[self._swap_of]
        slopes = np.zeros((len(self._holdings), *loadings.shape))
        for regime, factor, driver, first, volatility, tilt in self._terms(drivers, loadings):
            base = self._growth(driver, first, volatility, tilt)
            for weights, nudged in (
                (self._shares, self._growth(driver, first, volatility + _NUDGE, tilt)),
                (self._tilt_weights, self._growth(driver, first, volatility, tilt + _NUDGE)),
            ):
                change = np.zeros_like(self._points)
                change[first:] = self._durations[regime, first:, None] * (nudged - base) / _NUDGE
                by_option = self._integrate(kernel, change)[:, None] * weights[self._swap_of]
                slopes[:, regime, :, factor] += self._holdings @ by_option
        return slopes

    def model_deviations(self, drivers: Sequence[Sequence[Driver]], loadings: Floats) -> Floats:
        """The model's counterpart of `deviations`: that of each log swap rate at its expiry."""
        variances = np.zeros(len(self._shares))
        for regime, _, driver, first, volatility, _ in self._terms(drivers, loadings):
            variances[first:] += self._durations[regime, first:] * driver.variance * volatility**2
        return np.sqrt(variances)

    def _terms(
        self, drivers: Sequence[Sequence[Driver]], loadings: Floats
    ) -> Iterator[tuple[int, int, Driver, int, Floats, Floats]]:
        """For each regime and factor: ν and θ of the swaps from `first` on, which still move."""
        for regime, durations in enumerate(self._durations):
            first = int((durations > 0).argmax())
            for factor, driver in enumerate(drivers[regime]):
                column = loadings[regime, :, factor]
                volatility, tilt = (
                    self._shares[first:] @ column,
                    self._tilt_weights[first:] @ column,
                )
                yield regime, factor, driver, first, volatility, tilt

    def _growth(self, driver: Driver, first: int, volatility: Floats, tilt: Floats) -> Complexes:
        points = self._points[first:]
        at_tilt = driver.cumulant(tilt)[:, None]
        drift = driver.cumulant(tilt + volatility)[:, None] - at_tilt
        moved: Complexes = tilt[:, None] + points * volatility[:, None]
        growth: Complexes = driver.cumulant(moved) - at_tilt - points * drift
        return growth

    def _exponents(self, drivers: Sequence[Sequence[Driver]], loadings: Floats) -> Complexes:
        exponents = np.zeros(self._points.shape, np.complex128)
        for regime, _, driver, first, volatility, tilt in self._terms(drivers, loadings):
            growth = self._growth(driver, first, volatility, tilt)
            exponents[first:] += self._durations[regime, first:, None] * growth
        return exponents

    def _integrate(self, kernel: Complexes, by_swap: Complexes) -> Floats:
        integrals: Floats = np.einsum("of,of->o", kernel, by_swap[self._swap_of]).real
        return integrals


def _regimes(model: LiborModel, horizon: float) -> tuple[Floats, Floats]:
    """The regimes' edges, and a time in the first span of each, when the most rates are live."""
    edges = model.timeline.edges
    starts = np.flatnonzero(edges[:-1] < horizon)
    if not any(factor.volatility.changes_at_fixings for factor in model.factors):
        breaks = [t for f in model.factors for t in (*f.regimes.breaks, *f.volatility.breakpoints)]
        middles = (edges[:-1] + edges[1:])[starts] / 2
        starts = starts[np.unique(np.searchsorted(np.sort(breaks), middles), return_index=True)[1]]
    return np.r_[edges[starts], horizon], (edges[starts] + edges[starts + 1]) / 2
