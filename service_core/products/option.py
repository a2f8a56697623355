"""The one payoff behind every product: an option on a swap."""

from dataclasses import dataclass

import numpy as np

from service_core.arrays import Floats
from service_core.market.term_structure import TermStructure


@dataclass(frozen=True)
class Swap:
    """The rates from `first` on, against a fixed leg that accrues `fixed[k]` up to the end of
    period `first + k`. A caplet's swap has one period."""

    first: int
    fixed: tuple[float, ...]

    @property
    def end(self) -> int:
        return self.first + len(self.fixed)

    def annuity(self, today: TermStructure) -> float:
        return float(today.discounts[self.first + 1 : self.end + 1] @ self.fixed)

    def rate_weights(self, today: TermStructure) -> Floats:
        """The swap rate is the sum of its forwards times these."""
        payments = today.discounts[self.first + 1 : self.end + 1]
        return today.accruals[self.first : self.end] * payments / self.annuity(today)

    def forward(self, today: TermStructure) -> float:
        return float(self.rate_weights(today) @ today.forwards[self.first : self.end])

    def elasticities(self, today: TermStructure, shift: float) -> Floats:
        """Each rate's share in a relative move of the shifted swap rate, from `first` on."""
        parts = self.rate_weights(today) * (today.forwards[self.first : self.end] + shift)
        shares: Floats = parts / parts.sum()
        return shares

    def leg_coefficients(self, today: TermStructure) -> Floats:
        """The floating leg and the annuity as multiples of the bonds on the swap's dates.

        A floating payment is worth `spread × the bond at its start - the bond at its end`.
        """
        coefficients = np.zeros((2, len(self.fixed) + 1))
        coefficients[0, :-1] = today.spreads[self.first : self.end]
        coefficients[0, 1:] -= 1
        coefficients[1, 1:] = self.fixed
        return coefficients


@dataclass(frozen=True)
class Option:
    """Pays `(sign (floating leg - strike × annuity))⁺` when the swap's first rate fixes."""

    swap: Swap
    strike: float
    sign: int

    def swap_value(self, today: TermStructure) -> float:
        """Today's value of paying the strike on the swap."""
        return self.swap.annuity(today) * (self.swap.forward(today) - self.strike)

    def intrinsic_value(self, today: TermStructure) -> float:
        return max(self.sign * self.swap_value(today), 0.0)
