"""Drivers of one kind are stacked, so that one call gives all their cumulants.

A fitted model has a dozen drivers, and a law only a few terms of each, so calls take its time.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from service_core.model.drivers.base import Driver
from service_core.model.drivers.merton import Merton
from service_core.model.drivers.nig import NIG
from service_core.model.drivers.variance_gamma import VarianceGamma

# Their cumulants are plain arithmetic in their parameters.
_STACKABLE = (NIG, VarianceGamma, Merton)


def kind_of(driver: Driver) -> object:
    """Drivers with the same kind can be stacked."""
    return type(driver) if type(driver) in _STACKABLE else driver


def stacked(drivers: Sequence[Driver], counts: Sequence[int]) -> Driver:
    """Give parameters as [term, 1], for so many terms of each driver.

    The result has a `cumulant`, a `slope` and a `log_envelope`, and is otherwise no driver.
    """
    if type(drivers[0]) not in _STACKABLE or len(drivers) == 1:
        return drivers[0]
    stack: Any = object.__new__(type(drivers[0]))
    names = [field.name for field in fields(stack)]
    table = np.array([[getattr(driver, name) for driver in drivers] for name in names], float)
    vars(stack).update(zip(names, table.repeat(counts, axis=1)[:, :, None], strict=True))
    return stack  # type: ignore[no-any-return]
