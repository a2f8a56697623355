"""These models are the one source of the shapes of replies.

They are the client's return types. `make replies` writes the OpenAPI document and the fields of the
core's results from them. A new field needs a default, so that the client can read an older service.
"""

import datetime
from typing import Literal, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict

_Value = TypeVar("_Value")
# The service always sends it, and only an older one leaves it out.
AlwaysSent: TypeAlias = _Value | None


class Reply(BaseModel):
    # Unknown fields are kept, so that an older client can talk to a newer service.
    model_config = ConfigDict(extra="allow", frozen=True, use_attribute_docstrings=True)


class Estimate(Reply):
    """A simulated number."""

    value: float
    """The estimate."""
    std_error: float
    """Its standard error: 1.96 of them on either side make a 95% interval."""


class Valuation(Estimate):
    """A price with its implied volatilities; in an approximation error, differences of each."""

    black_vol: float | None
    """Black volatility at `model.shift`. Null where none is determined."""
    normal_vol: float | None
    """Bachelier volatility. Null where none is determined."""
    black_vol_std_error: float | None = None
    """The standard error of `black_vol`."""
    normal_vol_std_error: float | None = None
    """The standard error of `normal_vol`."""


class MartingaleMiss(Estimate):
    """A caplet struck at minus the shift, less its value on the curve, for a notional of 1."""

    expiry: float
    """The expiry, among those requested, at which the miss is largest."""


class CurveHedge(Reply):
    """The notional of each quote's instrument, struck at its quote. Positive pays fixed, or sells a
    future. A deposit, an FRA or a future counts as a swap of one period."""

    discount_curve: list[float]
    """In the order of the discount curve's quotes; empty if it has none."""
    forward_curve: list[float]
    """The same for the forward curve."""
    forward_curves: dict[str, list[float]] | None = None
    """The same for each of the market's `forward_curves`, by index."""


class Delta(Reply):
    """Value gained for +1 bp in a bucket: a pillar's continuous zero rate, or a curve's quote."""

    parallel: Estimate
    """In every bucket of every curve."""
    discount_curve: list[Estimate]
    """In each bucket of the discount curve."""
    forward_curve: list[Estimate]
    """In each bucket of the forward curve; empty without one."""
    discount_labels: list[str] = []
    """Each bucket of the discount curve: its quote, or its pillar's date or time."""
    forward_labels: list[str] = []
    """The same for the forward curve."""
    forward_curves: dict[str, list[Estimate]] | None = None
    """In each bucket of each of the market's `forward_curves`, by index; absent without any."""
    forward_curves_labels: dict[str, list[str]] | None = None
    """The names of those buckets."""
    net: "Delta | None" = None
    """With `hedges`: the ladder that is left once they are traded."""
    hedge: CurveHedge | None = None
    """On curves from quotes: the trades that cancel `net`, or else this ladder."""


class ChosenHedge(Reply):
    """An option that `hedges: "auto"` chose. With a `notional` it is a product of a book."""

    id: str
    """Its terms, such as "2Y into 8Y"."""
    type: Literal["swaption"]
    """Its kind."""
    expiry: float | datetime.date
    """The start of its swap."""
    maturity: float | datetime.date
    """The end of its swap."""
    strike: float | Literal["atm"]
    """A Bermudan's own, unless that is too far out to have a vega."""
    side: Literal["payer", "receiver"]
    """Whether its swap pays the fixed rate."""


class Hedge(Estimate):
    """Value gained for +1 bp in one hedge's normal volatility, the other hedges' staying."""

    notional: float
    """The notional of that hedge to buy, or if negative to sell, to cancel it."""
    id: str | int | None = None
    """The hedge's own label."""


class Vega(Reply):
    """Value gained for +0.01 in the volatility, at all times."""

    parallel: Estimate
    """For every rate and factor."""
    rates: list[list[Estimate]]
    """For each factor, one for each rate."""
    rate_labels: list[str] = []
    """The start of each rate, as a date or a time."""
    hedges: list[Hedge] | None = None
    """One for each of the request's `hedges`."""
    unexplained: float | None = None
    """The share of the model vega, from 0 to 1, that the hedges cannot reach."""


class Greeks(Reply):
    """Derivatives, scaled to the market's units. An "atm" strike stays where it was."""

    scheme: str
    """The scheme that they belong to."""
    delta: Delta | None = None
    """Sensitivity to the curves, if asked for."""
    vega: Vega | None = None
    """Sensitivity to the volatilities, if asked for."""
    gamma: Estimate | None = None
    """The change in the parallel delta for +1 bp, if asked for."""
    theta: Estimate | None = None
    """The value gained in one calendar day if the forwards come true, if asked for."""


class Explanation(Reply):
    """The parts of a change, revalued in this order. They add up to it."""

    time: Estimate
    """The days pass, and the forwards come true."""
    rates: Estimate
    """The curves and the fixings are the scenario's."""
    model: Estimate
    """The model and its volatilities are the scenario's."""


class ScenarioResult(Reply):
    """What one scenario does to a value, in the most exact scheme."""

    id: str | int | None
    """The scenario's own label."""
    change: Estimate
    """The value gained, with the flows that are paid on the way."""
    explain: Explanation | None = None
    """With another market or model."""


class Exercise(Reply):
    """One right to exercise or to cancel."""

    time: float
    """When it is decided on."""
    date: datetime.date | None = None
    """The same as a date, on a schedule."""
    probability: float
    """The chance that the rule takes it, under `diagnostics.measure`."""
    european: Estimate
    """The value of this right if it were the only one."""


class FixedPayment(Reply):
    """One payment of a swap's fixed leg."""

    time: float
    """When it is paid."""
    date: datetime.date | None = None
    """The same as a date, on a schedule."""
    accrual: float
    """The year fraction that the strike is paid for."""


class CashFlow(Reply):
    """One payment to the holder, or if negative by the holder."""

    kind: str
    """One of fixed, floating, caplet, coupon, principal and exercise. An exercise stands for all
    that a right brings in: the value of its swap, a call's price, a fee, an accrued coupon."""
    time: float
    """When it is paid."""
    amount: float
    """What is expected, under the forward measure of its payment. A cancelled flow counts as 0."""
    present_value: Estimate
    """In the most exact scheme. Those of a result add up to its price."""
    date: datetime.date | None = None
    """`time` as a date, on a schedule."""
    start: float | None = None
    """When it starts to accrue."""
    end: float | None = None
    """When it stops."""
    start_date: datetime.date | None = None
    """`start` as a date, on a schedule."""
    end_date: datetime.date | None = None
    """`end` as a date, on a schedule."""
    fixing_date: datetime.date | None = None
    """When a plain swap's floating rate fixes or starts to compound, on a schedule."""
    accrual: float | None = None
    """Its year fraction."""
    notional: float | None = None
    """What it accrues on; negative on a leg that the holder pays."""
    rate: float | None = None
    """`amount` over `notional × accrual`."""


class Result(Reply):
    """One product, or one caplet of a cap. Values are for the product's notional."""

    id: str | int | None
    """The product's own label."""
    type: str | None = None
    """The kind of product, as in a book. A cap's caplets have none."""
    expiry: float
    """The start of its first period, in years from today."""
    maturity: float
    """The end of its last period, in years from today."""
    fixing_time: float
    """When its first rate fixes or starts to compound, or when it is first decided on."""
    volatility_time: float | None = None
    """The time to expiry in the implied volatilities; for a cap, that of its first period."""
    black_shift: float | None = None
    """The shift in `black_vol`: the model's, or for `1/accrual` that of the mean period."""
    fixing_date: datetime.date | None = None
    """`fixing_time` as a date, on a schedule."""
    expiry_date: datetime.date | None = None
    """`expiry` as a date, on a schedule."""
    maturity_date: datetime.date | None = None
    """`maturity` as a date, on a schedule."""
    payment_date: datetime.date | None = None
    """The date of its last payment, on a schedule."""
    accrual: float
    """The year fraction that its floating periods accrue, together."""
    strike: float
    """The strike as a number: the average of a list, and 0 for a structured swap or bond."""
    forward: float
    """The forward rate or swap rate; for a period that has fixed, the fixing."""
    annuity: float
    """Today's value of the fixed leg at a rate of 1, for a first notional of 1."""
    prices: dict[str, Valuation]
    """By scheme. A cap's volatilities are flat. With rights, the fitted rule's value."""
    approximation_errors: dict[str, Valuation]
    """Each scheme minus full, on common paths. Empty unless full is among the schemes."""
    time_step_bias: Estimate | None
    """The most exact scheme's price, less its limit for small steps. Null if not estimated."""
    caplets: list["Result"] | None = None
    """A cap's periods that have not paid."""
    fixed_leg: list[FixedPayment] | None = None
    """A swap's fixed payments, where they differ from its floating ones."""
    lower_bound: Estimate | None = None
    """With rights to exercise, the value lies between this and `upper_bound`, in the most exact
    scheme. It is that scheme's price, unless the other party holds a bond's rights."""
    upper_bound: Estimate | None = None
    """What no rule could beat; or the price, if the other party holds a bond's rights."""
    bound_gap: Estimate | None = None
    """`upper_bound` less `lower_bound`, on common paths."""
    cash_flows: list[CashFlow] | None = None
    """Its flows that have not paid, in order of time, if asked for."""
    accrued: float | None = None
    """A bond's interest up to today. Its prices include it."""
    exercises: list[Exercise] | None = None
    """Each right to exercise or to cancel."""
    greeks: Greeks | None = None
    """If asked for."""
    scenarios: list[ScenarioResult] | None = None
    """One for each of the request's, in order."""


class Total(Reply):
    """All the products of a book together. The errors allow for their correlation."""

    prices: dict[str, Estimate]
    """By scheme."""
    approximation_errors: dict[str, Estimate]
    """Each scheme minus full. Empty unless full is among the schemes."""
    time_step_bias: Estimate | None
    """The most exact scheme's price, less its limit for small steps. Null if not estimated."""
    greeks: Greeks | None = None
    """If asked for."""
    scenarios: list[ScenarioResult] | None = None
    """One for each of the request's, in order."""


class Period(Reply):
    """One period of the tenor, as it was used."""

    fixing_time: float
    """When its rate stops moving."""
    start: float
    """When it starts to accrue."""
    end: float
    """When it pays."""
    fixing_date: datetime.date | None = None
    """`fixing_time` as a date, on a schedule."""
    start_date: datetime.date | None = None
    """`start` as a date, on a schedule."""
    end_date: datetime.date | None = None
    """`end` as a date, on a schedule."""
    accrual: float
    """Its year fraction."""
    forward: float | None
    """Its forward or its fixing. Null if it fixed before today and no fixing was given."""
    discount_factor: float | None
    """To its payment. Null if it has paid."""


class Diagnostics(Reply):
    """How far the simulation can be trusted."""

    martingale: dict[str, MartingaleMiss]
    """By scheme: the worst miss of a zero-strike caplet against the curve."""
    drift_error: float
    """The quadrature's worst error in a log-rate's drift, a year, at stressed rates."""
    moment_margin: float | None
    """How much the live volatilities may grow before a driver's limit. Null with no limit."""
    sampling: str
    """How paths were drawn: plain, mixture or path_tilt."""
    quadrature_nodes: int
    """The jump sizes that stand in for the drivers' Lévy measures."""
    measure: str = "terminal"
    """The measure of the most exact scheme's paths. Without jumps it may not be the model's."""


class Notice(Reply):
    """Something to know about an answer that stands."""

    code: str
    """A stable name for the kind of warning."""
    message: str
    """What happened, and the remedy."""
    loc: list[str | int] | None = None
    """The path to the field or product that is meant, if one is."""


class Run(Reply):
    """What was done."""

    paths: int
    """The paths simulated."""
    steps: int
    """Time steps on each path."""
    seed: int
    """The seed."""
    seconds: float
    """Time spent on the work, waiting for workers included."""
    engine: str = "numpy"
    """What ran the hot loops: numba or numpy."""
    version: str
    """The version of levy-libor."""
    libraries: dict[str, str]
    """Versions of numpy and scipy. A seed gives the same numbers only within one build."""


class BuiltCurve(Reply):
    """A curve that was built from quotes, in the form that a request takes."""

    dates: list[datetime.date]
    """One pillar for each quote, in order of time."""
    discount_factors: list[float]
    """One for each pillar."""
    interpolation: str
    """As in the request."""
    extrapolate: bool
    """As in the request, or true if the curve had to run on past its last pillar."""


class Curves(Reply):
    """The curves that were built from quotes."""

    discount_curve: BuiltCurve | None = None
    """Absent unless it had quotes."""
    forward_curve: BuiltCurve | None = None
    """Absent unless it had quotes."""
    forward_curves: dict[str, BuiltCurve] | None = None
    """Those that had quotes, by index."""


class PricingReply(Reply):
    """Prices with their diagnostics."""

    results: list[Result]
    """One for each product, in order."""
    total: Total | None = None
    """On a book: all of them together."""
    hedges: list[ChosenHedge] | None = None
    """With `hedges: "auto"`: the options that were chosen, in the order of `vega.hedges`."""
    periods: list[Period]
    """The tenor as it was used, one entry for each rate."""
    curves: Curves | None = None
    """Null unless a curve was built from quotes."""
    diagnostics: Diagnostics
    """Checks of the whole simulation."""
    warnings: list[Notice]
    """Empty when every number can be taken at face value."""
    run: Run
    """Paths, steps, time and versions."""


class Residual(Reply):
    """One quote beside the full scheme's price for the fitted model, in the quote's own unit."""

    id: str | int | None
    """The quote's own label."""
    unit: Literal["normal_vol", "black_vol", "premium"]
    """How it was quoted."""
    expiry: float
    """The start of its first period."""
    maturity: float
    """The end of its last period."""
    strike: float
    """The strike, as a number."""
    quoted: float
    """The quote."""
    fitted: float | None
    """The model's figure. Null, with a warning, where its price implies no volatility."""
    std_error: float | None
    """The standard error of `fitted`."""
    index: AlwaysSent[int] = None
    """The quote's place in the request."""
    is_forward_premium: bool = False
    """Whether the premium is one paid when the swap or cap starts."""
    forward: AlwaysSent[float] = None
    """The at-the-money strike."""
    quoted_normal_vol: AlwaysSent[float] = None
    """The quote as a normal volatility."""
    normal_vol_error: float | None = None
    """Fitted less quoted, in normal volatility. Null where the price has no time value."""
    normal_vol_std_error: float | None = None
    """The standard error of that."""
    fixing_time: AlwaysSent[float] = None
    """When a swaption is exercised, or the first rate fixes."""
    fixing_date: datetime.date | None = None
    """The date of that, on a tenor that is a schedule."""
    expiry_date: datetime.date | None = None
    """The date of `expiry`, on a tenor that is a schedule."""
    maturity_date: datetime.date | None = None
    """The date of `maturity`, on a tenor that is a schedule."""


class RateDynamics(Reply):
    """What the fitted model implies. Each list has an entry for each rate that has not fixed."""

    fixing_times: list[float]
    """When it fixes, in years from today."""
    fixing_dates: list[datetime.date] | None
    """The same as dates, on a tenor that is a schedule."""
    forwards: list[float]
    """Today's forward."""
    black_vols: list[float]
    """The yearly standard deviation of the log of the shifted rate, averaged up to its fixing."""
    normal_vols: list[float]
    """That times the shifted forward. With jumps it exceeds the at-the-money implied one."""
    correlations: list[list[float]]
    """Between today's moves of the rates."""


class SwapCorrelation(Reply):
    """The correlation of today's moves of two spot-starting swap rates, in the fitted model."""

    lengths: list[str | float]
    """The two swaps' lengths: terms, or years."""
    value: float
    """The model's correlation."""
    target: float | None = None
    """What the request asked for, if anything."""


class ForwardSmile(Reply):
    """The smile of a swaption that is struck at `start`, if the curve is then today's forwards."""

    start: float
    """When it is struck, in years from today."""
    expiry: float
    """When it is exercised, a year later."""
    length: float
    """The years of its swap."""
    offsets: list[float]
    """Its strikes, less the forward swap rate at `start`."""
    normal_vols: list[float | None]
    """One for each, over the option's own life. Null where it has almost no time value."""


class Alternative(Reply):
    """A model that fits nearly as well, less its `model`, which is typed as a fit's own is."""

    name: Literal["low_shift", "high_shift", "low_correlation", "high_correlation"]
    """What was pushed, and which way."""
    rms_normal_vol: float
    """Its error by the full scheme, as in the fit."""
    at_bound: bool
    """Whether it stopped at the plausible bound, before its fit was 0.5 bp worse."""
    correlations: list[SwapCorrelation]
    """As in the fit."""


class Fit(Reply):
    """A calibration's reply less its models, which the service and the client type apart."""

    converged: bool
    """Whether the weighted error in normal volatility is within the tolerance, and at least half
    of the quotes that have a weight could be fitted."""
    rms_error: float
    """Root mean square of fitted - quoted, in the quotes' unit; if mixed, in normal vol."""
    rms_normal_vol: float
    """The same in normal volatility, whatever the quotes' units."""
    residuals: list[Residual]
    """One for each quote, in order, but for those that a `quote_left_out` warning names."""
    rates: RateDynamics | None = None
    """The rates' volatilities and correlations."""
    correlations: list[SwapCorrelation] = []
    """Those that were asked for, then other pairs of 2, 5, 10 and 30 years that the tenor holds."""
    future: list[ForwardSmile] = []
    """The smile of a one-year option that starts now, in 2 years and in 5, by Fourier inversion."""
    curves: Curves | None = None
    """Null unless a curve was built from quotes."""
    warnings: list[Notice]
    """A poor fit, and quotes that look wrong."""
    run: Run
    """The final repricing; `seconds` is for the whole fit."""
    measured_quotes: AlwaysSent[int] = None
    """How many quotes the two errors cover: those that were fitted, and priced with time value."""


class Problem(Reply):
    """One thing that is wrong."""

    loc: list[str | int]
    """The path to the field."""
    msg: str
    """The value, the rule and the remedy."""
    type: str
    """A stable name for the kind of problem."""


class ErrorReply(Reply):
    """Every error."""

    detail: list[Problem]
    """What is wrong."""


class Progress(Reply):
    """The data of a `progress` event."""

    stage: str
    """What is being done."""
    fraction: float
    """The share of the work that is done, from 0 to 1."""


class Status(Reply):
    """The state of the service."""

    status: str
    """ok, or ready."""
    version: str
    """The version of levy-libor."""
    workers: int | None = None
    """On /ready: the workers that can price."""
