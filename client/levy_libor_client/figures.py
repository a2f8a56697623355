"""List a reply's Greeks one figure at a time, and its hedge one trade at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from .replies import ChosenHedge, CurveHedge, Delta, Estimate, Greeks, PricingReply


@dataclass(frozen=True)
class Sensitivity:
    """A sensitivity is one figure of the Greeks. That of a hedge has the `notional` to buy, and a
    bucket of a curve from quotes may have that on which to pay fixed."""

    greek: str
    bucket: str
    estimate: Estimate
    notional: float | None = None
    swap_notional: float | None = None

    @property
    def is_whole(self) -> bool:
        """Say whether this is a Greek as one number, and no bucket of it."""
        return self.notional is None and self.bucket in ("parallel", "1 day")


def sensitivities(greeks: Greeks) -> Iterator[Sensitivity]:
    if delta := greeks.delta:
        yield from _ladder("delta", delta, None if delta.net else delta.hedge)
        if delta.net:
            yield from _ladder("net delta", delta.net, delta.hedge)
    if greeks.gamma:
        yield Sensitivity("gamma", "parallel", greeks.gamma)
    if greeks.theta:
        yield Sensitivity("theta", "1 day", greeks.theta)
    if vega := greeks.vega:
        yield Sensitivity("vega", "parallel", vega.parallel)
        for factor, rates in enumerate(vega.rates):
            for index, estimate in enumerate(rates):
                bucket = f"factor {factor}, rate {_name(vega.rate_labels, index)}"
                yield Sensitivity("vega", bucket, estimate)
        for index, hedge in enumerate(vega.hedges or ()):
            yield Sensitivity("hedge", str(label(hedge.id, index)), hedge, hedge.notional)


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


@dataclass(frozen=True)
class HedgeTrade:
    """A hedge trade cancels `risk`: the value gained for +1 bp in its own volatility or rate.

    A positive `notional` buys an option, pays fixed, or sells a future.
    """

    instrument: str
    greek: str
    notional: float
    risk: float
    chosen: ChosenHedge | None = None

    @property
    def action(self) -> str:
        if self.greek == "vega":
            return "buy" if self.notional > 0 else "sell"
        if "future" in self.instrument:
            return "sell" if self.notional > 0 else "buy"
        return "pay fixed" if self.notional > 0 else "receive fixed"


def hedge_trades(reply: PricingReply) -> list[HedgeTrade]:
    """Return the options, and then the curves' instruments, that hedge all of the products."""
    whole = [reply.total] if reply.total else reply.results
    # Every product lists the same instruments, and notionals add up.
    each = [list(_trades(item.greeks, reply.hedges or [])) for item in whole if item.greeks]
    trades = (
        replace(own[0], notional=sum(t.notional for t in own), risk=sum(t.risk for t in own))
        for own in zip(*filter(None, each), strict=True)
    )
    return [trade for trade in trades if trade.notional]


def _trades(greeks: Greeks, chosen: list[ChosenHedge]) -> Iterator[HedgeTrade]:
    figures = list(sensitivities(greeks))
    terms = iter(chosen)
    for f in figures:
        if f.notional is not None:
            yield HedgeTrade(f.bucket, "vega", f.notional, f.estimate.value, next(terms, None))
    for f in figures:
        if f.swap_notional is not None:
            yield HedgeTrade(f.bucket, "delta", f.swap_notional, f.estimate.value)


def label(given: str | int | None, index: int) -> str | int:
    return index if given is None else given
