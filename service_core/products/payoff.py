"""What options on one swap pay, given the rates on their exercise date."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats
from service_core.market.term_structure import TermStructure
from service_core.products.option import Option, Swap


@dataclass(frozen=True, eq=False)
class SwapLegs:
    """Values a swap's floating leg and annuity from the rates on its first fixing date."""

    spreads: Floats
    coefficients: Floats

    @classmethod
    def of(cls, swap: Swap, today: TermStructure) -> "SwapLegs":
        spreads = today.spreads[swap.first : swap.end]
        # The spreads join the coefficients, so that a bond costs one division a path.
        return cls(spreads, swap.leg_coefficients(today) * np.r_[1.0, np.cumprod(spreads)])

    def __call__(self, growth: Floats, deflator: Floats, out: Floats | None = None) -> Floats:
        """The two legs as [leg, path].

        `growth` is `1 + δ L` as [rate, path], from the swap's first rate on. `deflator` is what
        one bond that matures at the swap's start adds to today's value, on each path.
        """
        bonds = np.empty((len(self.spreads) + 1, len(deflator)))
        bonds[0] = deflator
        for period in range(len(self.spreads)):
            np.divide(bonds[period], growth[period], out=bonds[period + 1])
        return np.matmul(self.coefficients, bonds, out=out)


def exercise_values(options: Sequence[Option]) -> Floats:
    """The matrix [option, leg] that turns the legs into each option's value if exercised."""
    return np.array([(option.sign, -option.sign * option.strike) for option in options], float)


def softened_positive_part(values: Floats, widths: Floats) -> Floats:
    """The mean of `(value + u)⁺` for u spread evenly between `-width` and `width`."""
    inside = np.maximum(widths - np.abs(values), 0)
    softened: Floats = np.maximum(values, 0) + inside * inside / (4 * widths + 1e-300)
    return softened
