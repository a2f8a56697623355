"""Turns the table of numbers into one result for each product."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from service_core.market.period import Period
from service_core.pricing.results import Estimate, Exercise, FixedPayment, Result, Total, Valuation
from service_core.pricing.table import Table
from service_core.products.product import Product
from service_core.products.resolved import Choice, Coupons, Strip, Swap


class Reporter:
    def __init__(self, table: Table) -> None:
        self.table, self._schemes = table, table.task.schemes
        # Lists, since reading single entries of an array is slow and gives numpy scalars.
        self._values, self._errors = table.values.tolist(), table.std_errors.tolist()
        self._volatilities = [
            [part.tolist() for part in pair] for pair in (table.black, table.normal)
        ]
        self._terms = [a.tolist() for a in (table.strikes, table.forwards, table.annuities)]
        biases = table.measurement.biases
        self._biases = None if biases is None else biases.tolist()

    def result(self, index: int, product: Product) -> Result:
        accounts, size = self.table.accounts, product.size
        trade, row = accounts.book.trades[index], accounts.product_rows[index]
        if not isinstance(trade, Strip):
            return self._contract(index, trade, product)
        periods = [self._strip(r, size * weight) for r, weight in accounts.period_rows[index]]
        fixed_leg = _fixed_leg(trade.options[0].swap, product)
        return self._strip(row, size, id=product.id, caplets=periods or None, fixed_leg=fixed_leg)

    def total(self, row: int) -> Total:
        prices, gaps = (
            {scheme: Estimate(own.value, own.std_error) for scheme, own in part.items()}
            for part in self._valuations(row, 1.0, None)
        )
        return Total(prices, gaps, self._bias(row, 1.0))

    def _strip(self, row: int, size: float, **more: Any) -> Result:
        table = self.table
        entry, options = table.entries[row], table.task.ledger.options
        swaps = [options[place].swap for place, _ in table.holdings[row]]
        first = swaps[0]
        periods = [swap.floating[0] for swap in swaps] if first.pays_on_rate else first.floating
        strike, forward, annuity = (terms[entry] for terms in self._terms)
        return self._result(
            row,
            size,
            list(dict.fromkeys(periods)) if len(swaps) > 1 else periods,
            None if first.pays_on_rate else first,
            entry,
            **{"id": None, "strike": strike, "forward": forward, "annuity": annuity} | more,
            volatility_time=first.variance_time,
            black_shift=table.task.model.shift,
        )

    def _contract(self, index: int, trade: Choice | Coupons, product: Product) -> Result:
        accounts, size = self.table.accounts, product.size
        rows, today = accounts.contracts[index], self.table.task.model.term_structure
        alone: Sequence[int] = rows.alone
        if isinstance(trade, Choice):
            (swap, strike, _), alone = trade.options[0], accounts.book.positions[index]
            rights = [(o.swap.exercise, o.swap.exercise_date) for o in trade.options]
            periods, fixed_leg = swap.floating, _fixed_leg(swap, product)
            forward, annuity = swap.forward(today), swap.annuity(today)
        else:
            periods, fixed_leg, strike = trade.periods, None, 0.0
            rights = [(periods[p].fixing, periods[p].fixing_date) for p in trade.cancellable]
            annuities = [period.accrual * today.discount(period.payment) for period in periods]
            annuity = sum(annuities)
            forward = (
                sum(a * today.rate(p) for a, p in zip(annuities, periods, strict=True)) / annuity
            )
        decided = swap if isinstance(trade, Choice) else None
        terms = {"strike": strike, "forward": forward, "annuity": annuity, "fixed_leg": fixed_leg}
        result = self._result(rows.value, size, periods, decided, None, id=product.id, **terms)
        if not rights:
            return result
        weight = self._values[rows.weight][0]
        exercises = [
            Exercise(*right, self._values[taken][0] / weight, self._estimate(own, size))
            for right, taken, own in zip(rights, rows.taken, alone, strict=True)
        ]
        upper, gap = self._estimate(rows.upper, size), self._estimate(rows.gap, size)
        return replace(result, upper_bound=upper, bound_gap=gap, exercises=exercises)

    def _result(
        self,
        row: int,
        size: float,
        periods: Sequence[Period],
        decided: Swap | None,
        entry: int | None,
        **more: Any,
    ) -> Result:
        first, last = periods[0], periods[-1]
        prices, gaps = self._valuations(row, size, entry)
        return Result(
            expiry=first.start,
            maturity=last.end,
            fixing_time=decided.exercise if decided else first.fixing,
            prices=prices,
            approximation_errors=gaps,
            time_step_bias=self._bias(row, size),
            accrual=sum(period.accrual for period in periods),
            fixing_date=decided.exercise_date if decided else first.fixing_date,
            expiry_date=first.start_date,
            maturity_date=last.end_date,
            payment_date=last.payment_date,
            **more,
        )

    def _valuations(
        self, row: int, size: float, entry: int | None
    ) -> tuple[dict[str, Valuation], dict[str, Valuation]]:
        schemes, values, errors = self._schemes, self._values[row], self._errors[row]
        nothing = [math.nan] * len(schemes)
        (black, black_vegas), (normal, normal_vegas) = (
            (nothing, nothing) if entry is None else (vols[entry], vegas[entry])
            for vols, vegas in self._volatilities
        )

        def valuation(output: int, column: int, less: tuple[float, float]) -> Valuation:
            error = errors[output]
            figures = [black[column] - less[0], normal[column] - less[1]]
            vegas = black_vegas[column], normal_vegas[column]
            figures += [
                0 * f + error / (vega or math.nan) for f, vega in zip(figures, vegas, strict=False)
            ]
            known = (figure if math.isfinite(figure) else None for figure in figures)
            return Valuation(size * values[output], abs(size) * error, *known)

        prices: dict[str, Valuation] = {s: valuation(c, c, (0, 0)) for c, s in enumerate(schemes)}
        gaps: dict[str, Valuation] = {
            scheme: valuation(len(schemes) + c - 1, c, (black[0], normal[0]))
            for c, scheme in enumerate(schemes)
            if c > 0 and schemes[0] == "full"
        }
        return prices, gaps

    def _estimate(self, row: int, size: float) -> Estimate:
        return Estimate(size * self._values[row][0], abs(size) * self._errors[row][0])

    def _bias(self, row: int, size: float) -> Estimate | None:
        if self._biases is None:
            return None
        value, error = self._biases[row]
        return Estimate(size * value, abs(size) * error)


def _fixed_leg(swap: Swap, product: Product) -> list[FixedPayment] | None:
    """Where it was asked for, or differs from the floating leg."""
    if swap.pays_on_rate:
        return None
    same = [(p.payment, p.accrual) for p in swap.fixed] == [
        (p.payment, p.accrual) for p in swap.floating
    ]
    stated = any(
        getattr(product, name, None) for name in ("fixed_leg", "fixed_period", "fixed_day_count")
    )
    if same and not stated:
        return None
    return [FixedPayment(p.payment, p.payment_date, p.accrual) for p in swap.fixed]
