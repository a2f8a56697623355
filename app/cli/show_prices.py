"""Print a pricing as a screenful: totals, trades, scenarios and the hedge."""

from collections.abc import Mapping, Sequence
from typing import Any

from app.cli.tables import (
    amount,
    in_line,
    option_terms,
    print_line,
    print_table,
    rounded,
    scaled,
    term,
    with_error,
)
from app.client import hedge_trades, label, sensitivities, strike_of
from app.schemas.numbers import read_number
from app.schemas.replies import CashFlow, Estimate, Greeks, PricingReply, Result, Total

_MOVES = {
    "delta": "delta, for +1 bp",
    "gamma": "gamma, in delta for +1 bp",
    "vega": "vega, for +0.01 in the model",
    "theta": "theta, for a day",
}
_SIDES = {"pay": "payer", "rec": "receiver", "flo": "floor", "cap": "cap", "str": "straddle"}
# A trade whose risk is below this share of the largest of its kind is not worth a line.
_LEAST_SHARE = 1e-3


def print_prices(
    reply: PricingReply, products: Sequence[Mapping[str, Any]], ladders: bool, details: bool
) -> None:
    """`products` are the request's, which hold the sides and notionals that a reply leaves out."""
    named = [(f"product {label(r.id, index)}", r) for index, r in enumerate(reply.results)]
    whole: list[tuple[str, Result | Total]] = (
        [("the book", reply.total)] if reply.total else [*named]
    )
    if len(whole) == 1:
        _print_totals(*whole[0], reply.results)
    has_greeks = any(item.greeks for _, item in whole)
    rows = [
        {
            "trade": str(label(result.id, index)),
            **_trade(result, product, details or not has_greeks),
        }
        for index, (result, product) in enumerate(zip(reply.results, products, strict=True))
    ]
    each = [_whole_greeks(result) for result in reply.results]
    for greek in (greek for greek in _MOVES if all(greek in own for own in each)):
        for row, figure in zip(rows, in_line([own[greek] for own in each]), strict=True):
            row[greek] = figure
    print_table(rows, words=2)
    _print_scenarios(whole)
    _print_hedge(reply, whole)
    for name, item in (dict(whole + named) if details else dict(whole)).items():
        if (ladders or details) and item.greeks:
            _print_ladders(name, item.greeks)
    for name, result in named:
        if details:
            _print_exercises(name, result)
        _print_cash_flows(name, result.cash_flows or ())
    _print_run(reply, details)
    if has_greeks and not (ladders or details):
        print_line("--ladders adds each bucket, and --details each product's.")


def _print_totals(name: str, item: Result | Total, results: Sequence[Result]) -> None:
    figures: dict[str, Estimate | None] = {"value": next(iter(item.prices.values()))}
    if isinstance(item, Result):
        figures |= _bounds(item)
    figures |= {_MOVES[greek]: estimate for greek, estimate in _whole_greeks(item).items()}
    heading = f"{len(results)} trades" if len(results) > 1 else name
    print_table([{heading: k, **with_error("total", own)} for k, own in figures.items() if own])


def _bounds(result: Result) -> dict[str, Estimate | None]:
    """The price is one of the two bounds, so only the other says more."""
    price = next(iter(result.prices.values())).value
    bounds = {"lower bound": result.lower_bound, "upper bound": result.upper_bound}
    return {name: own if own and own.value != price else None for name, own in bounds.items()}


def _whole_greeks(item: Result | Total) -> dict[str, Estimate]:
    found = {
        f.greek: f.estimate for f in sensitivities(item.greeks or Greeks(scheme="")) if f.is_whole
    }
    return {greek: found[greek] for greek in _MOVES if greek in found}


def _trade(result: Result, product: Mapping[str, Any], compares: bool) -> dict[str, str]:
    best, *others = result.prices
    price, gaps = result.prices[best], result.approximation_errors
    row = {
        "terms": _terms(result, product),
        "notional": _notional(product),
        "strike %": scaled(strike_of(result), 100, 3),
        "forward %": scaled(result.forward, 100, 3) * compares,
        **with_error("value" if best == "full" else best, price),
        **{name: amount(bound) for name, bound in _bounds(result).items()},
        "with accrued": rounded(result.accrued, 6) if result.accrued else "",
        "normal bp": scaled(price.normal_vol, 1e4, 2),
        "black %": scaled(price.black_vol, 100, 3) * compares,
    }
    for name in others if compares else ():
        if gaps:
            row[f"{name} - full"] = rounded(gaps[name].value, 3, "+")
        else:
            row[name] = amount(result.prices[name])
    return row


def _terms(result: Result, product: Mapping[str, Any]) -> str:
    kind, side = result.type, _SIDES.get(str(product.get("side")).strip().lower()[:3])
    if kind in ("swaption", "bermudan"):
        terms = option_terms(result.fixing_time, result.expiry, result.maturity, result.fixing_date)
        return f"{terms} {side or 'payer'}" + " Bermudan" * (kind == "bermudan")
    start, end = (
        term(result.expiry, result.expiry_date),
        term(result.maturity, result.maturity_date),
    )
    if kind == "caplet":
        return f"{start} {'straddle' if side == 'straddle' else f'{side or kind[:3]}let'}"
    name = {"cap": side or "cap", "swap": f"{side or 'payer'} swap"}.get(kind or "", kind)
    is_forward = product.get("start") is not None and result.expiry > 1 / 24
    return f"{f'{start} to ' * is_forward}{end} {name or ''}".strip()


def _notional(product: Mapping[str, Any]) -> str:
    given = product.get("notional")
    if isinstance(given, list):
        return f"up to {rounded(max(map(read_number, given), key=abs), 6)}"
    return "" if given is None else rounded(read_number(given), 3)


def _print_scenarios(whole: Sequence[tuple[str, Result | Total]]) -> None:
    rows = []
    for name, item in whole:
        for index, scenario in enumerate(item.scenarios or ()):
            row = {"of": name * (len(whole) > 1), "scenario": str(label(scenario.id, index))}
            row |= with_error("change", scenario.change)
            for part in ("time", "rates", "model") if scenario.explain else ():
                row[f"from {part}"] = amount(getattr(scenario.explain, part))
            rows.append(row)
    print_table(rows, words=2)


def _print_hedge(reply: PricingReply, whole: Sequence[tuple[str, Result | Total]]) -> None:
    if not (trades := hedge_trades(reply)):
        return
    largest = {t.greek: abs(t.risk) for t in sorted(trades, key=lambda trade: abs(trade.risk))}
    has_two_curves = any(t.greek == "delta" and "discount" not in t.instrument for t in trades)
    rows = []
    for trade in (t for t in trades if abs(t.risk) >= _LEAST_SHARE * largest[t.greek]):
        name = trade.instrument.removeprefix("" if has_two_curves else "discount curve, ")
        if chosen := trade.chosen:
            strike = "ATM" if chosen.strike == "atm" else f"{100 * chosen.strike:.4g}%"
            name = f"{name} {chosen.side}, {strike}"
        size = rounded(float(f"{abs(trade.notional):.3g}"), 3)
        risk = {f"{greek} per bp": "" for greek in ("vega", "delta")}
        risk[f"{trade.greek} per bp"] = rounded(trade.risk, 3)
        rows.append({"hedge": trade.action, "instrument": name, "notional": size, **risk})
    remarks = []
    if len(rows) < len(trades):
        remarks.append(f"{len(trades) - len(rows)} more, too small to trade, are in --table hedge")
    vegas = (item.greeks.vega for _, item in whole if item.greeks and item.greeks.vega)
    if shares := [vega.unexplained for vega in vegas if vega.unexplained is not None]:
        remarks.append(
            f"the options leave {'up to ' * (len(shares) > 1)}{max(shares):.1%} of the vega"
        )
    print_table(rows, words=2, title="; ".join(["These trades cancel the risk", *remarks]) + ".")


def _print_ladders(name: str, greeks: Greeks) -> None:
    buckets: dict[str, dict[str, str]] = {}
    for figure in sensitivities(greeks):
        if figure.bucket != "parallel" and figure.estimate.value:
            row = {"+1 bp in": figure.bucket}
            if figure.greek == "delta":
                buckets[figure.bucket] = row | with_error("delta", figure.estimate)
            elif figure.greek == "net delta":
                buckets.setdefault(figure.bucket, row)["after the options"] = amount(
                    figure.estimate
                )
    print_table(list(buckets.values()), title=f"Delta of {name}; zeros are left out.")
    if vega := greeks.vega:
        rows = [
            {"+0.01 in the rate from": vega.rate_labels[index] if vega.rate_labels else str(index)}
            | {f"factor {factor}": amount(own) for factor, own in enumerate(estimates)}
            for index, estimates in enumerate(zip(*vega.rates, strict=True))
            if any(own.value for own in estimates)
        ]
        print_table(rows, title=f"Vega of {name}; zeros are left out.")


def _print_exercises(name: str, result: Result) -> None:
    rows = [
        {
            "exercise": str(own.date or term(own.time)),
            "probability %": scaled(own.probability, 100, 1),
        }
        | with_error("as a European", own.european)
        for own in result.exercises or ()
    ]
    print_table(rows, title=f"Exercises of {name}")


def _print_cash_flows(name: str, flows: Sequence[CashFlow]) -> None:
    rows = [
        {
            "kind": flow.kind,
            "payment": str(flow.date or term(flow.time)),
            "accrual": scaled(flow.accrual, 1, 6),
            "rate %": scaled(flow.rate, 100, 4),
            "amount": rounded(flow.amount, 3 if abs(flow.amount) >= 1000 else 6),
            **with_error("present value", flow.present_value),
        }
        for flow in flows
    ]
    print_table(rows, title=f"Cash flows of {name}")


def _print_run(reply: PricingReply, details: bool) -> None:
    run = reply.run
    if run.paths == 0:
        print_line(f"Valued on the curves, in {run.seconds:.3g} s.")
        return
    line = f"{run.paths:,} paths, {run.steps} steps, seed {run.seed}, {run.seconds:.3g} s."
    shift = next((r.black_shift for r in reply.results if r.black_shift), None)
    if shift and (
        details or not any(item.greeks for item in (*reply.results, reply.total) if item)
    ):
        line += f" Black volatilities have a shift of {100 * shift:.4g}%."
    if details:
        miss = reply.diagnostics.martingale[next(iter(reply.results[0].prices))]
        line += (
            f" Worst miss of the curve: {miss.value * 1e4:.2g} +/- {miss.std_error * 1e4:.2g} bp."
        )
    print_line(line)
