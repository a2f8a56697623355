"""The measured numbers of every product and caplet, as arrays, with their implied volatilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from service_core.arrays import Floats
from service_core.market.implied import Formula, Strips
from service_core.pricing.measure import Measurement
from service_core.pricing.plan import Task
from service_core.simulation.experiment import baskets_of

# A time value must exceed this many standard errors, and round-off, to imply a volatility.
_ERRORS_OF_TIME_VALUE = 2.0
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class Table:
    """One entry for each row of the experiment: the options, then the caps."""

    task: Task
    measurement: Measurement

    @cached_property
    def holdings(self) -> list[tuple[int, ...]]:
        book = self.task.book
        return [*((row,) for row in range(len(book.options))), *baskets_of(book)]

    @cached_property
    def strips(self) -> Strips:
        model = self.task.model
        return self.task.book.strips(self.holdings, model.term_structure, model.shift)

    @cached_property
    def annuities(self) -> Floats:
        return self.strips.total(self.strips.annuities)

    @cached_property
    def forwards(self) -> Floats:
        strips = self.strips
        return strips.total(strips.forwards * (strips.annuities / self.annuities[strips.group]))

    @property
    def prices(self) -> Floats:
        """As [row, scheme]."""
        return self.measurement.values[:, : len(self.task.schemes)]

    @property
    def std_errors(self) -> Floats:
        return self.measurement.std_errors[:, : len(self.task.schemes)]

    @cached_property
    def biases(self) -> list[list[float]] | None:
        """Each row's time-step bias and its standard error, if they were estimated."""
        bias = self.measurement.bias
        return None if bias is None else np.c_[bias.means[:, 0], bias.std_errors[:, 0]].tolist()

    @cached_property
    def time_values(self) -> Floats:
        """As [row, scheme]; NaN where the price cannot be told from its intrinsic value."""
        time_values = self.prices - self.strips.intrinsic()[:, None]
        noise = _ERRORS_OF_TIME_VALUE * self.std_errors + _ROUND_OFF * self.annuities[:, None]
        return np.where(time_values > noise, time_values, np.nan)

    @cached_property
    def black_vols(self) -> Floats:
        return self._implied("black")

    @cached_property
    def normal_vols(self) -> Floats:
        return self._implied("normal")

    def _implied(self, formula: Formula) -> Floats:
        # All schemes in one solve, since a small request's time goes on the calls themselves.
        rows, schemes = self.time_values.shape
        vols = self.strips.repeated(schemes).implied(formula, self.time_values.T.ravel())
        return vols.reshape(schemes, rows).T
