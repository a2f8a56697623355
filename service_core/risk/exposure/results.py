"""An exposure returns these. Values are in the products' units; times are years from today.

`make replies` writes their fields from `client/levy_libor_client/exposure.py`, which explains each.
"""

import datetime
from dataclasses import dataclass

from service_core.errors import Notice
from service_core.pricing.reporting.results import Estimate, RunInfo, Total


@dataclass(frozen=True)
class ExposureRow:
    """The netting set on one date, less any collateral."""

    time: float
    date: datetime.date | None
    mean: Estimate
    epe: Estimate
    ene: Estimate
    pfe: Estimate
    gap: Estimate | None = None


@dataclass(frozen=True)
class ExposureReport:
    """A netting set's profile, with the cost of each party's default."""

    profile: list[ExposureRow]
    cva: Estimate | None
    dva: Estimate | None
    total: Total
    quantile: float
    warnings: list[Notice]
    run: RunInfo
