"""What pricing returns. Values are for the product's notional; times are years from today."""

from dataclasses import dataclass, field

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


@dataclass(frozen=True, slots=True)
class MartingaleMiss(Estimate):
    expiry: float


@dataclass(frozen=True, slots=True)
class Delta:
    """Value gained for +1 bp in the continuous zero rate: everywhere, and at each pillar."""

    parallel: Estimate
    discount_curve: list[Estimate]
    forward_curve: list[Estimate]


@dataclass(frozen=True, slots=True)
class Vega:
    """Value gained for +0.01 in the volatility: everywhere, and as `rates[factor][rate]`."""

    parallel: Estimate
    rates: list[list[Estimate]]


@dataclass(frozen=True, slots=True)
class Greeks:
    scheme: str
    delta: Delta | None = None
    vega: Vega | None = None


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


@dataclass(frozen=True)
class Diagnostics:
    martingale: dict[str, MartingaleMiss]
    drift_error: float
    moment_margin: float | None
    sampling: str
    quadrature_nodes: int


@dataclass(frozen=True)
class RunInfo:
    paths: int
    steps: int
    seed: int
    seconds: float


@dataclass(frozen=True)
class Report:
    results: list[Result]
    diagnostics: Diagnostics
    run: RunInfo
    warnings: list[Notice] = field(default_factory=list)
