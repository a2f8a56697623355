"""The periods whose rates the model moves.

    0 ----- times[0] ----- times[1] ----- ... ----- times[n-1] ----- times[n]
               |-- rate 0 --|                           |-- rate n-1 --|

Rate `i` stops moving at `fixing_times[i]`, accrues `accruals[i]` and pays at `times[i + 1]`.
"""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from service_core.checks import (
    TIME_TOLERANCE,
    check_finite,
    check_increasing,
    check_length,
    check_times,
)
from service_core.errors import InputError


@dataclass(frozen=True)
class Tenor:
    """Period boundaries in years from today.

    By default a rate fixes when its period starts, and accrues the period's length. A dated
    schedule gives `accruals` and `fixing_times` of its own, may begin in the past, holds the
    rates that were set in `fixings` (by rate), and names its dates in `labels` and
    `fixing_labels` for messages.
    """

    times: Sequence[float]
    accruals: Sequence[float] = field(default=(), kw_only=True)
    fixing_times: Sequence[float] = field(default=(), kw_only=True)
    fixings: Mapping[int, float] = field(default_factory=dict, kw_only=True)
    labels: Sequence[str] = field(default=(), kw_only=True)
    fixing_labels: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        times = tuple(map(float, self.times))
        if len(times) < 2:
            raise InputError(
                f"The tenor has {len(times)} times, but one rate needs two: its start and its end.",
                ("tenor",),
                "wrong_length",
            )
        if len(self.fixing_times):
            check_increasing("tenor", times, self.labels or None)
        else:
            check_times("tenor", times)
        defaults: dict[str, Sequence[float]] = {
            "times": times,
            "accruals": np.diff(times).tolist(),
            "fixing_times": times[:-1],
        }
        for name, default in defaults.items():
            values = tuple(map(float, getattr(self, name))) or tuple(default)
            check_length(name, len(values), len(default), "rate")
            check_finite(name, values)
            object.__setattr__(self, name, values)
        self._check_periods()

    def _check_periods(self) -> None:
        check_increasing("tenor", self.fixing_times, self.fixing_labels or None)
        for index, accrual in enumerate(self.accruals):
            if accrual <= 0 or self.fixing_times[index] > self.times[index]:
                raise InputError(
                    f"The period from {self.label(index)} to {self.label(index + 1)} must accrue "
                    "interest and fix no later than its start; correct or remove it.",
                    ("tenor",),
                )

    @property
    def rates(self) -> int:
        return len(self.accruals)

    @property
    def first_live(self) -> int:
        """The first rate that has not fixed. One that fixes today has."""
        return bisect.bisect_right(self.fixing_times, TIME_TOLERANCE)

    @property
    def first_unpaid(self) -> int:
        return max(bisect.bisect_right(self.times, 0.0) - 1, 0)

    def label(self, index: int) -> str:
        return self.labels[index] if self.labels else f"{self.times[index]:.10g}"

    def fixing_label(self, index: int) -> str:
        labels = self.fixing_labels
        return labels[index] if labels else f"{self.fixing_times[index]:.10g}"

    def index_of(self, time: float, name: str, shown: str | None = None) -> int:
        """The boundary at `time`; `name` is the field that asked, and `shown` how it was put."""
        after = bisect.bisect_left(self.times, time - TIME_TOLERANCE)
        if after < len(self.times) and self.times[after] <= time + TIME_TOLERANCE:
            return after
        nearest = [self.label(i) for i in (after - 1, after) if 0 <= i < len(self.times)]
        remedy = "give a term such as 1Y" if self.labels and not shown else "change the tenor"
        raise InputError(
            f"{name} {shown or f'{time:.10g}'} is not on the tenor; use the nearest tenor date, "
            f"{' or '.join(nearest)}, or {remedy}.",
            (name,),
            "off_tenor",
        )
