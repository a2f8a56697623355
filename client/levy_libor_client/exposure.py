"""These models are the shapes of an exposure's reply, under the same rules as `replies`."""

import datetime

from .replies import Curves, Estimate, Notice, Reply, Run, Total


class ExposureRow(Reply):
    """The netting set on one date, less any collateral. A flow that pays then is left out."""

    time: float
    """Years from today."""
    date: datetime.date | None
    """Its date. Null where the request has only times."""
    mean: Estimate
    """The mean value, discounted to today: `epe` less `ene`."""
    epe: Estimate
    """The mean of what the counterparty owes, discounted to today."""
    ene: Estimate
    """The mean of what is owed to the counterparty, discounted to today. It is positive."""
    pfe: Estimate
    """The `quantile` of what the counterparty owes then, undiscounted, under the spot measure."""
    gap: Estimate | None = None
    """Where options' values come from a regression: `epe` by those values, less `epe` as it is
    reported, which is by their hedged cash flows. Absent where every value is exact."""


class ExposureReply(Reply):
    """What a netting set may be worth on later dates, and the cost of each party's default."""

    profile: list[ExposureRow]
    """One row for each date, and none for today."""
    cva: Estimate | None
    """The expected loss from the counterparty's default. Null without `counterparty`."""
    dva: Estimate | None
    """The counterparty's expected loss from one's own default. Null without `own`."""
    total: Total
    """Today's value of the products together, in the scheme that was run."""
    quantile: float
    """That of `pfe`."""
    curves: Curves | None = None
    """Null unless a curve was built from quotes."""
    warnings: list[Notice]
    """Empty when every number can be taken at face value."""
    run: Run
    """Paths, steps, time and versions."""
