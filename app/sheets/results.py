"""Flatten replies into tables. Every figure is in the reply's own unit, with all its digits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from app.schemas.replies import (
    CalibrationReply,
    CurveHedge,
    Delta,
    Estimate,
    Greeks,
    PricingReply,
    Result,
    Total,
)
from app.sheets.writing import Record

TOTAL = "total"


@dataclass(frozen=True)
class Sensitivity:
    """A sensitivity is one figure of the Greeks. That of a hedge has the `notional` to buy, and a
    bucket of a curve from quotes may have that on which to pay fixed."""

    greek: str
    bucket: str
    estimate: Estimate
    notional: float | None = None
    swap_notional: float | None = None


def label(given: str | int | None, index: int) -> str:
    return str(index if given is None else given)


def strike_of(result: Result) -> float | None:
    """Return the strike, or None for a structured swap or a bond, whose result says 0."""
    return None if result.type in ("structured", "bond") else result.strike


def priced(reply: PricingReply) -> Iterator[tuple[str, Result | Total]]:
    """Yield each product's result with its label, and then a book's total."""
    yield from ((label(result.id, index), result) for index, result in enumerate(reply.results))
    if reply.total:
        yield TOTAL, reply.total


def sensitivities(greeks: Greeks) -> Iterator[Sensitivity]:
    if delta := greeks.delta:
        yield from _ladder("delta", delta, None if delta.net else delta.hedge)
        if delta.net:
            yield from _ladder("net delta", delta.net, delta.hedge)
    if greeks.gamma:
        yield Sensitivity("gamma", "parallel", greeks.gamma)
    if vega := greeks.vega:
        yield Sensitivity("vega", "parallel", vega.parallel)
        for factor, rates in enumerate(vega.rates):
            for index, estimate in enumerate(rates):
                bucket = f"factor {factor}, rate {_name(vega.rate_labels, index)}"
                yield Sensitivity("vega", bucket, estimate)
        for index, hedge in enumerate(vega.hedges or ()):
            yield Sensitivity("hedge", label(hedge.id, index), hedge, hedge.notional)


def _ladder(name: str, delta: Delta, hedge: CurveHedge | None) -> Iterator[Sensitivity]:
    yield Sensitivity(name, "parallel", delta.parallel)
    further, labels = delta.forward_curves or {}, delta.forward_curves_labels or {}
    hedge = hedge or CurveHedge(discount_curve=[], forward_curve=[])
    of_further = hedge.forward_curves or {}
    for curve, buckets, names, notionals in (
        ("discount", delta.discount_curve, delta.discount_labels, hedge.discount_curve),
        ("forward", delta.forward_curve, delta.forward_labels, hedge.forward_curve),
        *((index, own, labels[index], of_further.get(index)) for index, own in further.items()),
    ):
        for index, estimate in enumerate(buckets):
            bucket = f"{curve} curve, {_name(names, index)}"
            yield Sensitivity(name, bucket, estimate, None, notionals[index] if notionals else None)


def _name(names: list[str], index: int) -> str:
    # An older service sends no labels.
    return names[index] if names else str(index)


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
            if figure.bucket == "parallel" and figure.notional is None:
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


def _residuals(reply: CalibrationReply) -> Iterator[Record]:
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


TABLES: dict[str, Callable[[Any], Iterator[Record]]] = {
    "prices": _prices,
    "exercises": _exercises,
    "cash_flows": _cash_flows,
    "greeks": _greeks,
    "residuals": _residuals,
}
