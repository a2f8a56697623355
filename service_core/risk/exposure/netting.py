"""The netting set's values become exposures here, once collateral is taken off.

With V the value, D the deflator, H the threshold, and u the call before the date t:

    held = the part of V(u) / D(u) beyond ±H          exposure = V(t) - held × D(t)
"""

from typing import NamedTuple

import numpy as np

from service_core.arrays import Flags, Floats
from service_core.risk.exposure.plan import ExposurePlan, Values
from service_core.risk.exposure.terms import Collateral


class Exposures(NamedTuple):
    """These are as in `Values`, for each date, and `fitted` is net of collateral.

    `called` [(received, posted), date, path] says who holds any, and `call_misses` are the misses
    of the value that it followed. Without collateral there are neither.
    """

    fitted: Floats
    misses: Floats
    deflators: Floats
    to_spot: Floats
    controls: Floats
    called: Flags
    call_misses: Floats | float

    @classmethod
    def of(cls, plan: ExposurePlan, values: Values, collateral: Collateral | None) -> "Exposures":
        dates, calls = plan.timeline.dates, plan.timeline.calls
        # A slice saves a copy.
        own = slice(dates[0], dates[-1] + 1) if dates[-1] - dates[0] < len(dates) else dates
        fitted, misses, deflators, to_spot, controls = (array[..., own, :] for array in values)
        if collateral is None:
            nobody = np.zeros((0, *fitted.shape), bool)
            return cls(fitted, misses, deflators, to_spot, controls, nobody, 0.0)
        growth, threshold = deflators / values.deflators[calls], collateral.threshold * deflators
        followed = values.fitted[calls] * growth
        received = followed >= threshold
        posted = (followed <= -threshold) & ~received
        # In this order, so that a value less itself is exactly zero.
        secured = fitted - followed + followed.clip(-threshold, threshold)
        fitted = np.where(received | posted, secured, fitted)
        controls = np.vstack([controls, values.controls[:2, calls]])
        called = np.array([received, posted])
        return cls(
            fitted, misses, deflators, to_spot, controls, called, values.misses[calls] * growth
        )

    @property
    def undiscounted(self) -> Floats:
        amounts: Floats = self.fitted / self.deflators
        return amounts

    def weighted_controls(self, ratios: Floats) -> Floats:
        """Give the controls under these likelihood ratios, which are one more control."""
        return np.vstack(
            [self.controls * ratios, np.broadcast_to(ratios - 1, self.fitted.shape)[None]]
        )
