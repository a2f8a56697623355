"""These warnings say when a whole run should not be trusted."""

from collections.abc import Iterator, Sequence

from service_core.errors import Notice
from service_core.model.measure import USE_SPOT
from service_core.montecarlo.settings import Simulation
from service_core.pricing.planning.plan import Plan
from service_core.pricing.reporting.results import MartingaleMiss

# Misses of the curve below 0.001 bp are not worth a warning.
_NEGLIGIBLE_MISS = 1e-7


def run_notices(
    plan: Plan, simulation: Simulation, misses: Sequence[MartingaleMiss], significant: float
) -> Iterator[Notice]:
    """`misses` are those of the most exact scheme, at each date that was checked.

    One counts beyond a `significant` number of its errors.
    """
    failed = [m for m in misses if abs(m.value) > max(significant * m.std_error, _NEGLIGIBLE_MISS)]
    if failed:
        miss = max(failed, key=lambda m: abs(m.value))
        scheme = simulation.ranked_schemes[0]
        if scheme != "full":
            cause = "An approximate drift does that; use the full scheme"
        elif plan.heavy:
            cause = f"The terminal measure puts that value on paths too rare to draw; {USE_SPOT}"
        elif miss.std_error < 1e-3 * _NEGLIGIBLE_MISS:
            cause = "No path drew one of its rare jumps; use more paths"
        else:
            cause = "The time steps are too long for these volatilities; lower max_step"
        yield Notice(
            "martingale_failed",
            f"The {scheme} scheme misses the curve by {miss.value * 1e4:.3g} ± "
            f"{miss.std_error * 1e4:.2g} bp on a zero-strike caplet at {miss.expiry:.6g} years, so "
            f"other prices may be off by as much. {cause}.",
        )
    if plan.heavy and not simulation.variance_reduction:
        yield Notice(
            "heavy_tails",
            "In this model a few rare paths carry the weight, so plain Monte Carlo gives low "
            f"prices with error bars that hide it; turn variance_reduction on, or {USE_SPOT}.",
            ("simulation", "variance_reduction"),
        )
    elif plan.heavy and plan.prices.payoffs:
        yield Notice(
            "heavy_tails",
            "Under the terminal measure a few rare paths carry the weight on this tenor, so the "
            "prices of Bermudans and structured swaps may be off by more than their error bars; "
            f"{USE_SPOT}.",
            ("model", "measure"),
        )


def target_notice(simulation: Simulation, worst: float) -> Iterator[Notice]:
    target = simulation.target_std_error
    if target is not None and worst > target:
        yield Notice(
            "target_not_reached",
            f"The limit of {simulation.most_paths} paths came first: the worst standard error is "
            f"{worst:.3g}, against a target of {target:g}. That would take about "
            f"{simulation.most_paths * (worst / target) ** 2:.2g} paths; raise either.",
            ("simulation", "target_std_error"),
        )
