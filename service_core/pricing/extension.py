"""This module carries a model on past the end of its dated tenor, for trades that outlast it.

The tenor gains whole periods, and each new rate takes the volatilities of the last one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from service_core.errors import InputError, Location, Notice, within
from service_core.execution import checkpoint
from service_core.market.tenor import Point, Tenor
from service_core.model.libor import Factor, LiborModel
from service_core.products.book import resolved
from service_core.products.instruments.product import Product
from service_core.products.trade import Trade


def resolved_on(
    model: LiborModel,
    products: Sequence[Product],
    hedges: Sequence[Product],
    check_tenor: Callable[[Tenor], None],
) -> tuple[LiborModel, list[Trade], list[Notice]]:
    """Resolve the products on a model that reaches them and the hedges, and return that too.

    `check_tenor` may refuse a longer tenor before it is used.
    """
    try:
        trades = resolved(products, model.term_structure)
        if hedges:
            resolved(hedges, model.term_structure, "hedges")
    except InputError as error:
        if error.code != "off_tenor" or not model.tenor.dated:
            raise
        lists = ("products", products), ("hedges", hedges)
        placed = (((name, i), item) for name, items in lists for i, item in enumerate(items))
        longer, notices = _carried_on(model, placed, check_tenor)
        return longer, resolved(products, longer.term_structure), notices
    return model, trades, []


def _carried_on(
    model: LiborModel,
    products: Iterable[tuple[tuple[str, int], Product]],
    check_tenor: Callable[[Tenor], None],
) -> tuple[LiborModel, list[Notice]]:
    """Each product comes after its place, and the warning names the longest."""
    today = model.term_structure
    end, longest = model.tenor.points[-1], None
    for place, product in products:
        checkpoint()
        with within(*place):
            reach = product.reach(product.legs(today).carried_on())
        if reach.time > end.time:
            end, longest = reach, place
    return (model, []) if longest is None else reaching(model, end, longest, check_tenor)


def reaching(
    model: LiborModel, end: Point, longest: Location, check_tenor: Callable[[Tenor], None]
) -> tuple[LiborModel, list[Notice]]:
    """Carry a dated model on to `end`, for the product at `longest`."""
    old, today = model.tenor, model.term_structure
    with within(*longest):
        for name in ("discount_curve", today.curve):
            model.market.check_reach(name, end.time, f"It reads rates up to {end},")
        new = old.reaching(end, model.market)
    check_tenor(new)
    finding = (
        f"The model's tenor ends on {old.label(old.rates)}, so its last rate's volatilities were "
        f"carried on to {new.label(new.rates)}."
    )
    factors = [
        Factor(f.driver, f.volatility.carried_on(new.rates - old.rates)) for f in model.factors
    ]
    try:
        longer = replace(model, tenor=new, factors=factors)
    except InputError as error:
        raise InputError(f"{finding} {error.message}", error.loc, error.code) from None
    if model.has_jumps and not model.spot:
        finding += " Under the terminal measure that also moves the other prices a little."
    remedy = "Lengthen model.tenor, and state or fit the volatilities there."
    return longer, [Notice("beyond_quotes", f"{finding} {remedy}", longest)]
