"""Exact exposures in Hull and White's model, by quadrature on the state x = r - f(0, t).

    P(t, T) = exp(-rate (T - t) - B x - B² v(t) / 2),   B = (1 - exp(-κ (T - t))) / κ

It shares no code with the service. Every rate is set on one of the dates, and paid on one of the
next two. State prices are carried forward, and a Bermudan's value backward.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Swap(NamedTuple):
    """It pays the fixed `strike` for a whole year on the dates `fixed`, and receives the floating
    rate between the dates `floating`. Dates are places in the list of times."""

    floating: range
    fixed: range
    strike: float
    notional: float


@dataclass(frozen=True)
class Lattice:
    """`times` start at 0."""

    times: np.ndarray
    rate: float
    sigma: float
    reversion: float
    points: int = 601

    def _variance(self, time):
        return self.sigma**2 * -np.expm1(-2 * self.reversion * time) / (2 * self.reversion)

    def _b(self, length):
        return -np.expm1(-self.reversion * length) / self.reversion

    def states(self, date):
        if date == 0:
            return np.zeros(1)
        return np.linspace(-7, 7, self.points) * np.sqrt(self._variance(self.times[date]))

    def bond(self, date, maturity):
        length = self.times[maturity] - self.times[date]
        b, variance = self._b(length), self._variance(self.times[date])
        return np.exp(-self.rate * length - b * self.states(date) - b * b * variance / 2)

    def step(self, date):
        """The price at each state of this date of 1 paid at each state of the next."""
        length = self.times[date + 1] - self.times[date]
        drift = self._b(length) * self._variance(self.times[date])
        means = np.exp(-self.reversion * length) * (self.states(date) + drift)
        kernel = np.exp(
            -((self.states(date + 1) - means[:, None]) ** 2) / 2 / self._variance(length)
        )
        return kernel * (self.bond(date, date + 1) / kernel.sum(axis=1))[:, None]

    def value(self, swaps, date):
        """The later flows, as [state of the date before, state]."""
        bonds, running = np.zeros(len(self.times)), 0.0
        for floating, fixed, strike, notional in swaps:
            bonds[[paid for paid in fixed if paid > date]] -= notional * strike
            if date < floating[-1]:
                start = next(own for own in floating if own >= date)
                bonds[floating[-1]] -= notional
                if start > date and start != floating[0]:
                    running += notional
                else:
                    bonds[start] += notional
        value = sum(bonds[paid] * self.bond(date, paid) for paid in np.flatnonzero(bonds))
        if running:
            growth = 1 / self.bond(date - 1, date + 1)
            return value + running * np.outer(growth, self.bond(date, date + 1))
        return value + np.zeros((1, len(self.states(date))))

    def epe(self, swaps):
        prices, profile = np.ones(1), []
        for date in range(1, len(self.times)):
            joint = prices[:, None] * self.step(date - 1)
            profile.append((joint * self.value(swaps, date).clip(0)).sum())
            prices = joint.sum(axis=0)
        return np.array(profile)

    def bermudan_epe(self, swap, exercises):
        """For the bought right to enter what is left of the swap on one of the `exercises`."""
        waiting, shares, value = {}, {}, np.zeros(self.points)
        for date in reversed(range(1, len(self.times))):
            waiting[date] = value
            if date in exercises:
                gain = self.value([swap], date)[0] - value
                # The state at the boundary is split between the two sides.
                shares[date] = (0.5 + gain / np.abs(np.gradient(gain))).clip(0, 1)
                value = value + gain.clip(0)
            value = self.step(date - 1) @ value
        alive, entered, profile = np.ones(1), np.zeros(1), []
        for date in range(1, len(self.times)):
            step = self.step(date - 1)
            alive, joint = alive @ step, entered[:, None] * step
            taken, owed = alive * shares.get(date, 0.0), self.value([swap], date).clip(0)
            alive, entered = alive - taken, joint.sum(axis=0) + taken
            profile.append((joint * owed).sum() + taken @ owed[0] + alive @ waiting[date])
        return np.array(profile)
