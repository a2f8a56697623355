"""Prices and exposures have the same doubts about a market, as their products read it."""

from collections.abc import Iterator, Sequence

from service_core.errors import Notice
from service_core.market.curves.bootstrap import curve_notices, extrapolation_notices
from service_core.market.term_structure import TermStructure
from service_core.products.instruments.fixings import fixing_notices
from service_core.products.instruments.indices import index_notices
from service_core.products.instruments.product import Product


def market_notices(
    today: TermStructure, products: Sequence[Product], hedges: Sequence[Product] = ()
) -> Iterator[Notice]:
    yield from curve_notices(today.market, today.tenor.index)
    yield from index_notices(products, today)
    yield from index_notices(hedges, today, "hedges")
    yield from fixing_notices(products, today)
    yield from extrapolation_notices(today.market, today.read_to)
