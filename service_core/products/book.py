"""The distinct options behind a list of products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from service_core.errors import InputError, within
from service_core.execution import checkpoint
from service_core.market.implied import Strips
from service_core.market.tenor import Tenor
from service_core.market.term_structure import TermStructure
from service_core.products.instruments import Product
from service_core.products.option import Option, Swap


@dataclass(frozen=True)
class Book:
    """`holdings[p]` lists the positions in `options` of those that make up product `p`."""

    options: tuple[Option, ...]
    holdings: tuple[tuple[int, ...], ...]

    @classmethod
    def of(
        cls, products: Sequence[Product], today: TermStructure, name: str = "products"
    ) -> "Book":
        if not products:
            raise InputError(f"{name} is empty; give at least one.", (name,))
        positions: dict[Option, int] = {}
        holdings = []
        for index, product in enumerate(products):
            checkpoint()
            with within(name, index):
                options = product.options(today)
            holdings.append(tuple(positions.setdefault(o, len(positions)) for o in options))
        return cls(tuple(positions), tuple(holdings))

    def expiries(self, tenor: Tenor) -> list[int]:
        """The rates on whose fixing dates something is exercised, those that have fixed aside."""
        firsts = {option.swap.first for option in self.options}
        return sorted(first for first in firsts if first >= tenor.first_live)

    def strips(
        self,
        holdings: Sequence[Sequence[int]],
        today: TermStructure,
        shifts: float | Sequence[float],
    ) -> Strips:
        """Groups of this book's options as Black's formula sees them, with a shift for each."""

        @cache
        def describe(swap: Swap) -> tuple[float, float, float]:
            time = today.tenor.fixing_times[swap.first]
            live = swap.first >= today.tenor.first_live
            return swap.forward(today), swap.annuity(today), time if live else 0.0

        table = np.array([(*describe(o.swap), o.strike, o.sign) for o in self.options])
        forwards, annuities, times, strikes, signs = table[np.concatenate(holdings)].T
        group = np.repeat(np.arange(len(holdings)), [len(held) for held in holdings])
        shift = np.broadcast_to(shifts, len(holdings))[group]
        return Strips(group, forwards, strikes, signs, annuities, times, shift)
