"""With `hedges="auto"` the options are chosen here, in the tenor's own conventions.

A Bermudan gets its coterminal swaptions, at its strike. Anything else gets a grid at the money.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from service_core.arrays import Floats, Indices, spread_out
from service_core.market.dates.conventions import term_near
from service_core.market.tenor import Point, Tenor
from service_core.model.libor import LiborModel
from service_core.pricing.reporting.results import ChosenHedge
from service_core.products.instruments.europeans import Swaption
from service_core.products.trade import Option, Swap, Trade

_EXPIRIES = np.array([1 / 12, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30])
_LENGTHS = np.array([0, 2, 5, 10, 20, 30])
_MOST_COTERMINALS, _MOST_EXPIRIES, _MOST_LENGTHS = 30, 7, 4
# An option has no vega to trade within so many years of its expiry, or so many deviations out.
_SOONEST, _FARTHEST = 3 / 365, 2.5


def chosen_hedges(model: LiborModel, trades: Sequence[Trade]) -> list[ChosenHedge]:
    """The `trades` are those that need paths."""
    if len(trades) == 1 and trades[0].rights and all(right.enters for right in trades[0].rights):
        later = [option for option in trades[0].options if option.swap.exercise > _SOONEST]
        return [_coterminal(model, later[n]) for n in spread_out(len(later), _MOST_COTERMINALS)]
    return list(_grid(model, trades))


def as_product(hedge: ChosenHedge) -> Swaption:
    return Swaption(
        id=hedge.id,
        expiry=hedge.expiry,
        maturity=hedge.maturity,
        strike=hedge.strike,
        side=hedge.side,
    )


def _coterminal(model: LiborModel, option: Option) -> ChosenHedge:
    swap, today, tenor = option.swap, model.term_structure, model.tenor
    first, last, forward = swap.floating[0], swap.floating[-1], swap.forward(today)
    starts = np.array(tenor.times[tenor.first_live : -1])
    normal = model.black_volatilities() * (today.forwards + model.shifts)[tenor.first_live :]
    room = _FARTHEST * float(np.interp(first.start, starts, normal)) * swap.exercise**0.5
    lowest = forward - min(room, 0.7 * (forward + model.shift_over(swap.floating)))
    return ChosenHedge(
        _name(first.start, last.end),
        "swaption",
        first.start_date or first.start,
        last.end_date or last.end,
        float(np.clip(option.strike, lowest, forward + room)),
        "payer" if option.sign > 0 else "receiver",
    )


def _grid(model: LiborModel, trades: Sequence[Trade]) -> Iterator[ChosenHedge]:
    """Its swaps start and end on the tenor's dates that are nearest to the usual terms.

    Each expiry's shortest swap reaches the next expiry, so that no rate of a cap is left out.
    """
    swaps = [o.swap for trade in trades for o in trade.options if o.swap.exercise > _SOONEST]
    spans = [(swap.start.time, swap.floating[-1].end) for swap in swaps]
    for leg in (trade.flows for trade in trades if trade.flows):
        spans += [(start, end) for known, start, end in leg.dates if known > _SOONEST]
    points = _dates(model.tenor, swaps)
    if not spans or len(points) < 2:
        return
    times, (firsts, ends) = np.array([point.time for point in points]), np.array(spans).T
    # A swaption's own start is worth an odd expiry, but a cap's last rate is not.
    own = [swap.start.time for swap in swaps if not swap.pays_on_rate]
    latest = max([firsts.min(), *own, *_EXPIRIES[firsts.max() >= _EXPIRIES]])
    starts = _nearest(times[:-1], _EXPIRIES.clip(firsts.min(), latest))
    starts = np.unique(starts)[spread_out(len(set(starts)), _MOST_EXPIRIES)]
    lengths = np.unique(_LENGTHS.clip(*np.quantile(ends - firsts, [0, 1])))
    lengths = lengths[spread_out(len(lengths), _MOST_LENGTHS)]
    last_end = min(ends[firsts >= firsts.max()].min(), firsts.max() + 1)
    for start, following in zip(starts.tolist(), [*times[starts[1:]], last_end], strict=True):
        wanted = (times[start] + lengths).clip(following, ends.max())
        for stop in np.unique(_nearest(times, wanted).clip(start + 1)).tolist():
            first, last = (points[n].date or points[n].time for n in (start, stop))
            name = _name(times[start], times[stop])
            yield ChosenHedge(name, "swaption", first, last, "atm", "payer")


def _dates(tenor: Tenor, swaps: Sequence[Swap]) -> list[Point]:
    """List the tenor's dates from two weeks on. On an index, a sooner swaption adds its start."""
    live = tenor.points[int(np.searchsorted(tenor.fixing_times, _EXPIRIES[0] / 2)) :]
    starts = (swap.start for swap in swaps if not swap.pays_on_rate)
    soonest = min(starts, key=lambda point: point.time, default=live[0])
    is_sooner = tenor.index and 2 * _SOONEST < soonest.time < live[0].time - _EXPIRIES[0]
    return [soonest, *live] if is_sooner else [*live]


def _nearest(times: Floats, wanted: Floats) -> Indices:
    places: Indices = np.abs(times - wanted[:, None]).argmin(axis=1)
    return places


def _name(start: float, end: float) -> str:
    return f"{term_near(start)} into {term_near(end - start)}"
