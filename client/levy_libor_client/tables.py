"""Flatten replies into tables. Every figure is in the reply's own unit, with all its digits."""

import datetime
from collections.abc import Callable, Iterator
from typing import Any

from .exposure import ExposureReply
from .figures import hedge_trades, label, sensitivities
from .replies import Estimate, Fit, PricingReply, Reply, Result, Total

Record = dict[str, str | float | datetime.date | None]

TOTAL = "total"


def to_records(reply: Reply, table: str | None = None, *, total: bool = False) -> list[Record]:
    """Return one of a reply's tables, by default its first, with the same keys in every row.

    A book's `total` is left out unless it is asked for, so that a column can be summed.
    """
    tables = tables_of(reply)
    if (name := table or next(iter(tables))) not in tables:
        raise ValueError(f"This reply has no table {name!r}; it has {', '.join(tables)}.")
    records = list(tables[name](reply))
    own = [record for record in records if not isinstance(record.get("id"), _Total)]
    # With `greeks_of: "total"`, its rows are the only ones.
    records = records if total or not own else own
    headings = dict.fromkeys(heading for record in records for heading in record)
    return [{heading: _plain(record.get(heading)) for heading in headings} for record in records]


def to_frame(reply: Reply, table: str | None = None, *, total: bool = False) -> Any:
    """Return the same as a pandas DataFrame. Nothing else in the client needs pandas."""
    try:
        import pandas
    except ModuleNotFoundError:
        raise ModuleNotFoundError("to_frame needs pandas; install it, or use to_records.") from None
    records = to_records(reply, table, total=total)
    frame = pandas.DataFrame(records)
    for name in frame.columns:
        values = [record[name] for record in records if record[name] is not None]
        if values and all(isinstance(value, datetime.date) for value in values):
            frame[name] = pandas.to_datetime(frame[name])
        elif not values:
            frame[name] = frame[name].astype(float)
    return frame


def tables_of(reply: Reply) -> dict[str, Callable[[Any], Iterator[Record]]]:
    for kind, tables in _TABLES.items():
        if isinstance(reply, kind):
            return tables
    raise TypeError(f"A {type(reply).__name__} has no tables; pass the whole reply.")


class _Total(str):
    """This tells the book's total from a product that has the same name."""


def _plain(cell: Any) -> Any:
    return TOTAL if isinstance(cell, _Total) else cell


def strike_of(result: Result) -> float | None:
    """Return the strike, or None for a structured swap or a bond, whose result says 0."""
    return None if result.type in ("structured", "bond") else result.strike


def priced(reply: PricingReply) -> Iterator[tuple[str | int, Result | Total]]:
    """Yield each product's result with its label, and then a book's total."""
    yield from ((label(result.id, index), result) for index, result in enumerate(reply.results))
    if reply.total:
        yield _Total(TOTAL), reply.total


def _estimate(name: str, estimate: Estimate | None) -> Record:
    value, error = (estimate.value, estimate.std_error) if estimate else (None, None)
    return {name: value, f"{name}_std_error": error}


def _prices(reply: PricingReply) -> Iterator[Record]:
    has_bonds = any(result.accrued is not None for result in reply.results)
    for name, item in priced(reply):
        scheme, *others = item.prices
        record: Record = {"id": name}
        if isinstance(item, Result):
            record |= {
                "expiry": item.expiry_date or item.expiry,
                "maturity": item.maturity_date or item.maturity,
                "strike": strike_of(item),
                "forward": item.forward,
            }
        record |= {"scheme": scheme, **_estimate("price", item.prices[scheme])}
        if isinstance(item, Result):
            record |= _estimate("upper_bound", item.upper_bound)
            record["black_vol"] = item.prices[scheme].black_vol
            record["normal_vol"] = item.prices[scheme].normal_vol
            if has_bonds:
                record |= {**_estimate("lower_bound", item.lower_bound), "accrued": item.accrued}
        for other in others:
            record |= _estimate(other, item.prices[other])
        for figure in sensitivities(item.greeks) if item.greeks else ():
            if figure.is_whole:
                record |= _estimate(figure.greek, figure.estimate)
        yield record


def _exercises(reply: PricingReply) -> Iterator[Record]:
    for index, result in enumerate(reply.results):
        for exercise in result.exercises or ():
            yield {
                "id": label(result.id, index),
                "exercise": exercise.date or exercise.time,
                "probability": exercise.probability,
                **_estimate("european", exercise.european),
            }


def _cash_flows(reply: PricingReply) -> Iterator[Record]:
    for index, result in enumerate(reply.results):
        for flow in result.cash_flows or ():
            yield {
                "id": label(result.id, index),
                "kind": flow.kind,
                "payment": flow.date or flow.time,
                "start": flow.start_date or flow.start,
                "end": flow.end_date or flow.end,
                **{name: getattr(flow, name) for name in ("accrual", "notional", "rate", "amount")},
                **_estimate("present_value", flow.present_value),
            }


def _greeks(reply: PricingReply) -> Iterator[Record]:
    for name, item in priced(reply):
        for figure in sensitivities(item.greeks) if item.greeks else ():
            yield {
                "id": name,
                "greek": figure.greek,
                "bucket": figure.bucket,
                "value": figure.estimate.value,
                "std_error": figure.estimate.std_error,
                "hedge_notional": figure.notional,
                "swap_notional": figure.swap_notional,
            }


def _hedge(reply: PricingReply) -> Iterator[Record]:
    for trade in hedge_trades(reply):
        terms = ("side", "expiry", "maturity", "strike")
        yield {
            "instrument": trade.instrument,
            "action": trade.action,
            "notional": trade.notional,
            "greek": trade.greek,
            "risk": trade.risk,
            **{name: getattr(trade.chosen, name) for name in terms if trade.chosen},
        }


def _scenarios(reply: PricingReply) -> Iterator[Record]:
    for name, item in priced(reply):
        for index, scenario in enumerate(item.scenarios or ()):
            record: Record = {"id": name, "scenario": label(scenario.id, index)}
            record |= _estimate("change", scenario.change)
            for part in ("time", "rates", "model") if scenario.explain else ():
                record |= _estimate(part, getattr(scenario.explain, part))
            yield record


def _residuals(reply: Fit) -> Iterator[Record]:
    for position, residual in enumerate(reply.residuals):
        yield {
            "id": label(residual.id, position if residual.index is None else residual.index),
            "expiry": residual.expiry_date or residual.expiry,
            "maturity": residual.maturity_date or residual.maturity,
            "strike": residual.strike,
            "forward": residual.forward,
            "unit": "forward_premium" if residual.is_forward_premium else residual.unit,
            "quoted": residual.quoted,
            "fitted": residual.fitted,
            "std_error": residual.std_error,
            "normal_vol_error": residual.normal_vol_error,
        }


def _profile(reply: ExposureReply) -> Iterator[Record]:
    for row in reply.profile:
        record: Record = {"date": row.date, "time": row.time}
        for name in ("mean", "epe", "ene", "pfe"):
            record |= _estimate(name, getattr(row, name))
        yield record


def _totals(reply: ExposureReply) -> Iterator[Record]:
    value = next(iter(reply.total.prices.values()))
    yield _estimate("value", value) | _estimate("cva", reply.cva) | _estimate("dva", reply.dva)


_TABLES: dict[type[Reply], dict[str, Callable[[Any], Iterator[Record]]]] = {
    PricingReply: {
        "prices": _prices,
        "hedge": _hedge,
        "scenarios": _scenarios,
        "greeks": _greeks,
        "exercises": _exercises,
        "cash_flows": _cash_flows,
    },
    Fit: {"residuals": _residuals},
    ExposureReply: {"profile": _profile, "totals": _totals},
}
