"""Turns the table of numbers into one result for each product."""

import math
from collections.abc import Sequence

from service_core.pricing.results import Estimate, Result, Valuation
from service_core.pricing.table import Table
from service_core.products.instruments import Product


class Reporter:
    def __init__(self, table: Table) -> None:
        self.table = table
        measurement = table.measurement
        # Lists, since reading single entries of an array is slow and gives numpy scalars.
        self._values, self._errors = measurement.values.tolist(), measurement.std_errors.tolist()
        self._black, self._normal = table.black_vols.tolist(), table.normal_vols.tolist()
        self._forwards, self._annuities = table.forwards.tolist(), table.annuities.tolist()

    def result(self, product: Product, row: int) -> Result:
        caplets = None
        if product.has_breakdown:
            caplets = [self._row(r, product.notional) for r in self.table.holdings[row]]
        return self._row(row, product.notional, product.id, caplets)

    def _row(
        self,
        row: int,
        notional: float,
        label: str | int | None = None,
        caplets: list[Result] | None = None,
    ) -> Result:
        task, held = self.table.task, self.table.holdings[row]
        tenor, schemes = task.model.tenor, task.schemes
        first, last = task.book.options[held[0]], task.book.options[held[-1]]
        values = [notional * value for value in self._values[row]]
        errors = [abs(notional) * error for error in self._errors[row]]
        black, normal = self._black[row], self._normal[row]
        prices: dict[str, Valuation] = {
            scheme: Valuation(values[c], errors[c], *_or_none(black[c], normal[c]))
            for c, scheme in enumerate(schemes)
        }
        gaps: dict[str, Valuation] = {
            scheme: Valuation(
                values[len(schemes) + c - 1],
                errors[len(schemes) + c - 1],
                *_or_none(black[c] - black[0], normal[c] - normal[0]),
            )
            for c, scheme in enumerate(schemes)
            if c > 0 and schemes[0] == "full"
        }
        bias = None
        if self.table.biases:
            value, error = self.table.biases[row]
            bias = Estimate(notional * value, abs(notional) * error)
        return Result(
            id=label,
            expiry=tenor.times[first.swap.first],
            maturity=tenor.times[last.swap.end],
            fixing_time=tenor.fixing_times[first.swap.first],
            strike=first.strike,
            forward=self._forwards[row],
            annuity=self._annuities[row],
            prices=prices,
            approximation_errors=gaps,
            time_step_bias=bias,
            caplets=caplets,
        )


def _or_none(*values: float) -> Sequence[float | None]:
    return [None if math.isnan(value) else value for value in values]
