"""Pricing returns these. Values are for the product's notional; times are years from today.

`make replies` writes their fields from `client/levy_libor_client/replies.py`, which explains each.
"""

import datetime
from dataclasses import dataclass, field
from typing import Literal

from service_core.errors import Notice


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    std_error: float


@dataclass(frozen=True, slots=True)
class Valuation(Estimate):
    """A price with its implied volatilities, or a difference of prices with those of theirs."""

    black_vol: float | None
    normal_vol: float | None
    black_vol_std_error: float | None = None
    normal_vol_std_error: float | None = None


@dataclass(frozen=True, slots=True)
class MartingaleMiss(Estimate):
    expiry: float


@dataclass(frozen=True, slots=True)
class CurveHedge:
    """These notionals of the quotes' instruments cancel a ladder. Positive pays fixed."""

    discount_curve: list[float]
    forward_curve: list[float]
    forward_curves: dict[str, list[float]] | None = None


@dataclass(frozen=True, slots=True)
class Delta:
    """Value gained for +1 bp: in every bucket, and in each one.

    A bucket is a pillar's continuous zero rate, or a quote of a curve that was built from quotes.
    """

    parallel: Estimate
    discount_curve: list[Estimate]
    forward_curve: list[Estimate]
    discount_labels: tuple[str, ...] = ()
    forward_labels: tuple[str, ...] = ()
    forward_curves: dict[str, list[Estimate]] | None = None
    forward_curves_labels: dict[str, list[str]] | None = None
    net: "Delta | None" = None
    hedge: CurveHedge | None = None


@dataclass(frozen=True, slots=True)
class ChosenHedge:
    """This is a swaption that was chosen as a hedge."""

    id: str
    type: Literal["swaption"]
    expiry: float | datetime.date
    maturity: float | datetime.date
    strike: float | Literal["atm"]
    side: Literal["payer", "receiver"]


@dataclass(frozen=True, slots=True)
class Hedge(Estimate):
    """Value gained for +1 bp in one hedge's normal volatility, and the notional that cancels it."""

    notional: float
    id: str | int | None = None


@dataclass(frozen=True, slots=True)
class Vega:
    """Value gained for +0.01 in the volatility: everywhere, and as `rates[factor][rate]`."""

    parallel: Estimate
    rates: list[list[Estimate]]
    rate_labels: tuple[str, ...] = ()
    hedges: list[Hedge] | None = None
    unexplained: float | None = None


@dataclass(frozen=True, slots=True)
class Greeks:
    scheme: str
    delta: Delta | None = None
    vega: Vega | None = None
    gamma: Estimate | None = None
    theta: Estimate | None = None


@dataclass(frozen=True, slots=True)
class Explanation:
    """These parts of a change add up to it."""

    time: Estimate
    rates: Estimate
    model: Estimate


@dataclass(frozen=True, slots=True)
class ScenarioResult:
    """This is the value gained in one scenario."""

    id: str | int | None
    change: Estimate
    explain: Explanation | None = None


@dataclass(frozen=True, slots=True)
class Exercise:
    """One right: the chance that the rule takes it, and its value if it were the only one."""

    time: float
    date: datetime.date | None
    probability: float
    european: Estimate


@dataclass(frozen=True, slots=True)
class FixedPayment:
    time: float
    date: datetime.date | None
    accrual: float


@dataclass(frozen=True, slots=True)
class CashFlow:
    """One payment to the holder. If it is uncertain, its amount and rate are expected values."""

    kind: str
    time: float
    amount: float
    present_value: Estimate
    date: datetime.date | None = None
    start: float | None = None
    end: float | None = None
    start_date: datetime.date | None = None
    end_date: datetime.date | None = None
    fixing_date: datetime.date | None = None
    accrual: float | None = None
    notional: float | None = None
    rate: float | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """One product, or one caplet of a cap. `forward` and `annuity` are for a notional of 1."""

    id: str | int | None
    expiry: float
    maturity: float
    fixing_time: float
    strike: float
    forward: float
    annuity: float
    prices: dict[str, Valuation]
    approximation_errors: dict[str, Valuation]
    time_step_bias: Estimate | None
    caplets: list["Result"] | None = None
    greeks: Greeks | None = None
    accrual: float = 0.0
    volatility_time: float | None = None
    black_shift: float | None = None
    fixing_date: datetime.date | None = None
    expiry_date: datetime.date | None = None
    maturity_date: datetime.date | None = None
    payment_date: datetime.date | None = None
    fixed_leg: list[FixedPayment] | None = None
    upper_bound: Estimate | None = None
    bound_gap: Estimate | None = None
    exercises: list[Exercise] | None = None
    type: str | None = None
    lower_bound: Estimate | None = None
    accrued: float | None = None
    cash_flows: list[CashFlow] | None = None
    scenarios: list[ScenarioResult] | None = None


@dataclass(frozen=True, slots=True)
class Total:
    """All the products together, with errors that allow for their correlation."""

    prices: dict[str, Estimate]
    approximation_errors: dict[str, Estimate]
    time_step_bias: Estimate | None
    greeks: Greeks | None = None
    scenarios: list[ScenarioResult] | None = None


@dataclass(frozen=True)
class Diagnostics:
    martingale: dict[str, MartingaleMiss]
    drift_error: float
    moment_margin: float | None
    sampling: str
    quadrature_nodes: int
    measure: str = "terminal"


@dataclass(frozen=True)
class RunInfo:
    paths: int
    steps: int
    seed: int
    seconds: float
    engine: str = "numpy"


@dataclass(frozen=True)
class Report:
    results: list[Result]
    diagnostics: Diagnostics
    run: RunInfo
    warnings: list[Notice] = field(default_factory=list)
    total: Total | None = None
    hedges: list[ChosenHedge] | None = None
