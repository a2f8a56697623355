"""An excerpt of a large book shows cheaply that the whole would cost too much."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from service_core.execution import checkpoint
from service_core.products.instruments.coupons import CouponProduct
from service_core.products.instruments.product import Product

# So much is resolved in a tenth of a second.
_MOST_PRODUCTS, _MOST_PERIODS = 300, 20_000
_COSTLESS = frozenset(
    ("id", "strike", "notional", "side", "receive", "pay", "state", "stop", "coupon", "script")
)


class Excerpt(NamedTuple):
    """Each of the `products` stands for so many `copies`, with the same dates and formula sizes."""

    products: list[Product]
    copies: dict[int, int]


def excerpt_of(products: Sequence[Product], periods: Sequence[int]) -> Excerpt | None:
    """Choose the kinds that have most `periods` in all. A small book needs no excerpt."""
    if len(products) <= 5 * _MOST_PRODUCTS and sum(periods) <= 3 * _MOST_PERIODS:
        return None
    firsts: dict[Hashable, int] = {}
    copies = Counter(firsts.setdefault(_kind(product), n) for n, product in enumerate(products))
    chosen, room = [], _MOST_PERIODS
    for first in sorted(copies, key=lambda n: -copies[n] * periods[n])[:_MOST_PRODUCTS]:
        if room > 0:
            chosen.append(first)
            room -= periods[first]
    if len(chosen) == len(products):
        return None
    return Excerpt([products[n] for n in chosen], dict(enumerate(copies[n] for n in chosen)))


def _kind(product: Product) -> Hashable:
    checkpoint()
    terms = [value for name, value in vars(product).items() if name not in _COSTLESS]
    if isinstance(product, CouponProduct):
        script = product.script
        terms += [sum(1 for _ in script.nodes()), len(script.states), script.cms_lengths]
        terms += [script.fixing_names, script.daily_names, script.needs_every_day]
    return type(product), repr(terms)
