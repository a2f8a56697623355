"""Refuses a request that is too large, before any of its work starts."""

import bisect
from collections.abc import Sequence

from app.schemas.requests import ModelRequest
from app.settings import ENV_PREFIX, Settings
from service_core import Cap, InputError, Tenor
from service_core.pricing.pricer import Workload
from service_core.pricing.settings import FEWEST_PATHS
from service_core.products.instruments import Product

_REMEDIES = {
    "rates": "use a shorter or coarser tenor",
    "factors": "use fewer",
    "pillars": "thin the curve",
    "breaks": "use fewer",
    "products": "split the request",
    "quotes": "fit to fewer",
    "caplets": "split the request",
    "quoted_caplets": "fit to fewer caps",
    "results": "ask for the Greeks of fewer products at a time",
    "parameters": "use fewer factors, breaks or rates",
    "steps": "raise max_step",
    "paths": "use fewer, or set target_std_error",
}


class Limits:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def check(self, what: str, count: int, *loc: str | int) -> None:
        limit = getattr(self.settings, f"max_{what}")
        if count > limit:
            raise InputError(
                f"The request has {count} {what.replace('_', ' ')}, over the limit of {limit}; "
                f"{_REMEDIES[what]}, or have {ENV_PREFIX}MAX_{what.upper()} raised.",
                loc,
                "over_limit",
            )

    def check_sizes(self, request: ModelRequest) -> None:
        """What can be counted before anything is built."""
        factors = request.model.factors
        self.check("factors", len(factors), "model", "factors")
        parts = [part for factor in factors for part in (factor.driver, factor.volatility)]
        self.check("breaks", sum(len(getattr(p, "breaks", ())) for p in parts), "model", "factors")
        for name in ("discount_curve", "forward_curve"):
            if curve := getattr(request.market, name):
                self.check("pillars", len(curve.times or curve.dates or ()), "market", name)
        if isinstance(request.model.tenor, list):
            self.check("rates", len(request.model.tenor) - 1, "model", "tenor")
        self.check("paths", request.simulation.paths or 0, "simulation", "paths")

    def affordable_paths(self, workload: Workload, runs: int, open_ended: bool) -> int:
        """The most paths that `runs` simulations may take; an error if more were asked for.

        A request that is `open_ended` has a target and no count of its own.
        """
        self.check("steps", workload.steps, "simulation", "max_step")
        per_path = runs * (workload.rate_steps + workload.payoffs)
        most = min(int(self.settings.max_work // per_path), self.settings.max_paths)
        wanted = FEWEST_PATHS if open_ended else workload.paths
        if wanted > most:
            self.check("paths", wanted, "simulation", "paths")
            raise InputError(
                f"The work is {wanted * per_path:.3g} units ({wanted} paths × {per_path} "
                "rate-steps and payoffs over all schemes and bumps), over the limit of "
                f"{self.settings.max_work:.3g}. Use at most {most} paths, or fewer schemes, steps "
                f"or Greeks, or have {ENV_PREFIX}MAX_WORK raised.",
                ("simulation", "paths"),
                "over_limit",
            )
        return most


def count_caplets(products: Sequence[Product], tenor: Tenor) -> int:
    """In all the caps together, without building them."""

    def index(time: float) -> int:
        return bisect.bisect(tenor.times, time) - 1

    return sum(
        max(index(cap.maturity) - (tenor.first_live if cap.start is None else index(cap.start)), 0)
        for cap in products
        if isinstance(cap, Cap)
    )
