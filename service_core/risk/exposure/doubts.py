"""An exposure doubts its market, its model and its products' terms as a price does."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import fmean

import numpy as np

from service_core.errors import InputError, Notice
from service_core.execution import checkpoint
from service_core.market.term_structure import TermStructure
from service_core.pricing.reporting import coverage, plausibility
from service_core.pricing.reporting.clock_review import clock_notices
from service_core.pricing.reporting.market_review import market_notices
from service_core.products.instruments.product import Product
from service_core.products.payoffs.coupons import coupons_of
from service_core.products.trade import Trade
from service_core.risk.exposure.fitting import task_for
from service_core.risk.exposure.plan import ExposureTask


def input_notices(
    task: ExposureTask, products: Sequence[Product], trades: Sequence[Trade]
) -> Iterator[Notice]:
    model = task.settings.model
    today = model.term_structure
    yield from market_notices(today, products)
    yield from plausibility.model_notices(model)
    yield from coverage.age_notices(model)
    yield from clock_notices(task_for(task.settings, task.positions))
    for index, (product, trade) in enumerate(zip(products, trades, strict=True)):
        checkpoint()
        doubts = [
            *plausibility.term_notices(product, trade, today, *_figures(trade, today)),
            *coverage.span_notices(trade, model),
            *plausibility.averaging_notices(trade, model),
        ]
        yield from (Notice(*doubt, ("products", index)) for doubt in doubts)


def _figures(trade: Trade, today: TermStructure) -> tuple[float, float, float]:
    """Give a strike and its forward, and the mean coupon if the forwards come true."""
    if (leg := trade.flows) is None:
        option = trade.entered or trade.options[0]
        return option.strike + option.swap.margin, option.swap.forward(today), 0.0
    with suppress(InputError), np.errstate(all="ignore"):
        coupons = coupons_of(leg, (), (own.today(today) for own in leg.resets))
        return 0.0, 0.0, fmean(float(coupon.rate) for coupon in coupons)
    # A formula may have no value on the forwards, and yet one on every path.
    return 0.0, 0.0, 0.0
