"""Refuses a request that is too large, before any of its work starts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from app.memory import reserve
from app.schemas.products import CouponFields
from app.schemas.requests import ModelRequest
from app.settings import Settings
from service_core import Cap, InputError, Product, Workload, count_periods
from service_core.errors import Location, within
from service_core.execution import checkpoint
from service_core.market.term_structure import TermStructure
from service_core.montecarlo.settings import FEWEST_PATHS
from service_core.montecarlo.workload import UNIT_NANOSECONDS


@dataclass
class Limit:
    """`bytes_each` is what one of the things costs the server, apart from the reply's JSON."""

    most: int
    setting: str
    things: str
    remedy: str
    bytes_each: int = 0
    total: int = 0

    def check(self, count: int, *loc: str | int) -> None:
        if count > self.most:
            raise InputError(
                f"The request has {count} {self.things}, over the limit of {self.most}; "
                f"{self.remedy}, or have {self.setting} raised.",
                loc,
                "over_limit",
            )

    def add(self, count: int, *loc: str | int) -> None:
        """Count things that are about to be built, and wait until there is memory for them."""
        self.total += count
        self.check(self.total, *loc)
        reserve(count * self.bytes_each)


class Limits:
    """The limits of one request, with what it has used of each."""

    def __init__(self, settings: Settings) -> None:
        self.settings = s = settings
        split = "split the request"
        self.values = Limit(s.max_values, "LEVY_LIBOR_MAX_VALUES", "JSON values or more", split)
        self.entries = Limit(s.max_entries, "LEVY_LIBOR_MAX_ENTRIES", "entries here", "use fewer")
        self.rates = Limit(
            s.max_rates, "LEVY_LIBOR_MAX_RATES", "rates", "use a shorter or coarser tenor"
        )
        self.factors = Limit(s.max_factors, "LEVY_LIBOR_MAX_FACTORS", "factors", "use fewer")
        self.pillars = Limit(s.max_pillars, "LEVY_LIBOR_MAX_PILLARS", "pillars", "thin the curve")
        self.breaks = Limit(s.max_breaks, "LEVY_LIBOR_MAX_BREAKS", "breaks", "use fewer")
        self.products = Limit(s.max_products, "LEVY_LIBOR_MAX_PRODUCTS", "products", split, 5000)
        self.caplets = Limit(s.max_caplets, "LEVY_LIBOR_MAX_CAPLETS", "caplets", split, 6500)
        self.payments = Limit(
            s.max_payments, "LEVY_LIBOR_MAX_PAYMENTS", "periods of swaps", split, 500
        )
        self.formulas = Limit(
            s.max_formula_characters,
            "LEVY_LIBOR_MAX_FORMULA_CHARACTERS",
            "characters of formulas",
            split,
            150,
        )
        self.cash_flows = Limit(
            s.max_cash_flows, "LEVY_LIBOR_MAX_CASH_FLOWS", "cash flows", split, 400
        )
        self.results = Limit(
            s.max_results,
            "LEVY_LIBOR_MAX_RESULTS",
            "results",
            "ask for the Greeks or scenarios of fewer products at a time",
            400,
        )
        self.scenarios = Limit(s.max_scenarios, "LEVY_LIBOR_MAX_SCENARIOS", "scenarios", split)
        self.scenario_numbers = Limit(
            s.max_scenario_numbers,
            "LEVY_LIBOR_MAX_SCENARIO_NUMBERS",
            "zero rates and volatilities in its scenarios",
            split,
            40,
        )
        self.quotes = Limit(s.max_quotes, "LEVY_LIBOR_MAX_QUOTES", "quotes", "fit to fewer", 20_000)
        self.quoted_caplets = Limit(
            s.max_quoted_caplets,
            "LEVY_LIBOR_MAX_QUOTED_CAPLETS",
            "quoted caplets",
            "fit to fewer caps",
            4000,
        )
        self.parameters = Limit(
            s.max_parameters,
            "LEVY_LIBOR_MAX_PARAMETERS",
            "parameters",
            "use fewer factors, breaks or rates",
        )
        self.dates = Limit(
            s.max_exposure_dates, "LEVY_LIBOR_MAX_EXPOSURE_DATES", "dates", "look less often"
        )
        self.steps = Limit(s.max_steps, "LEVY_LIBOR_MAX_STEPS", "steps", "raise max_step")
        self.paths = Limit(
            s.max_paths, "LEVY_LIBOR_MAX_PATHS", "paths", "use fewer, or set target_std_error"
        )

    def check_length(self, length: int, loc: Location) -> None:
        """Any list or object of the JSON, before its entries cost anything to validate."""
        match loc:
            case ("scenarios", _, "market" | "model", *_):
                with within(*loc[:2]):
                    self.check_length(length, loc[2:])
            case ("products",):
                self.products.check(length, *loc)
            case ("scenarios",):
                self.scenarios.check(length, *loc)
            case ("quotes",):
                self.quotes.check(length, *loc)
            case ("market", "discount_curve" | "forward_curve", _):
                self.pillars.check(length, *loc[:2])
            case ("market", "forward_curves", _, _):
                self.pillars.check(length, *loc[:3])
            case ("model", "factors"):
                self.factors.check(length, *loc)
            case ("model", "factors", _, _, "drivers"):
                self.breaks.check(length - 1, "model", "factors")
            case _:
                self.entries.check(length, *loc)

    def check_sizes(self, request: ModelRequest) -> None:
        """What else can be counted before anything is built."""
        self.paths.check(request.simulation.paths or 0, "simulation", "paths")
        if request.model is None:
            return
        parts = [part for f in request.model.factors for part in (f.driver, f.volatility)]
        self.breaks.check(sum(len(getattr(p, "breaks", ())) for p in parts), "model", "factors")
        if isinstance(request.model.tenor, list):
            self.rates.check(len(request.model.tenor) - 1, "model", "tenor")

    def count_formulas(self, products: Iterable[object], name: str) -> None:
        """Before any of them is parsed."""
        texts = (text for own in products if isinstance(own, CouponFields) for text in own.formulas)
        self.formulas.add(sum(map(len, texts)), name)

    def count_periods(
        self, products: Sequence[Product], today: TermStructure, name: str, caplets: Limit
    ) -> list[int]:
        """Before any of them is built. Each period of a cap has a result; others are only paid."""
        counts = []
        for index, product in enumerate(products):
            checkpoint()
            with within(name, index):
                counts.append(count_periods(product, today))
            (caplets if isinstance(product, Cap) else self.payments).add(counts[-1], name)
        return counts

    def affordable_paths(self, workload: Workload, open_ended: bool, repeats: int = 1) -> int:
        """The most paths that a workload, so often repeated, may take; an error if it has more.

        A request that is `open_ended` has a target and no count of its own.
        """
        self.check_workload(workload, open_ended, repeats)
        reserve(workload.plan_bytes)
        return min(self._paths_within_work(workload, repeats), self.settings.max_paths)

    def check_workload(
        self, workload: Workload, open_ended: bool, repeats: int = 1, is_whole: bool = True
    ) -> None:
        """Unless it `is_whole`, the workload is only that of a part of the request."""
        self.steps.check(workload.steps, "simulation", "max_step")
        wanted, about = (
            FEWEST_PATHS if open_ended else workload.paths,
            "about" if is_whole else "at least",
        )
        self.paths.check(wanted, "simulation", "paths")
        self._check_memory(workload, about)
        if wanted <= (most := self._paths_within_work(workload, repeats)):
            return
        fixed = repeats * workload.fixed_work
        work, heaviest = (
            fixed + repeats * wanted * workload.path_work,
            max(workload.stages, key=lambda s: s.fixed_work),
        )
        loc: Location = ("simulation", "paths")
        remedy = "Use fewer paths, schemes, steps or Greeks"
        if most >= FEWEST_PATHS and is_whole:
            remedy = f"Use at most {most} paths, or fewer schemes, steps or Greeks"
        elif fixed > self.settings.max_work / 2:
            loc = heaviest.loc
            remedy = f"Whatever the paths, the largest part is {heaviest.name}; {heaviest.remedy}"
        raise InputError(
            f"The work is {about} {work:.3g} units, or {work * UNIT_NANOSECONDS / 1e9:.3g} seconds "
            f"of one core, over the limit of {self.settings.max_work:.3g}. {remedy}, or have "
            "LEVY_LIBOR_MAX_WORK raised.",
            loc,
            "over_limit",
        )

    def _paths_within_work(self, workload: Workload, repeats: int) -> int:
        return int((self.settings.max_work / repeats - workload.fixed_work) // workload.path_work)

    def _check_memory(self, workload: Workload, about: str) -> None:
        """It names the first stage that is over, since later ones hold its plan too."""
        most = self.settings.max_worker_bytes
        for stage in (stage for stage in workload.stages if stage.worker_bytes > most):
            raise InputError(
                f"A worker would need {about} {stage.worker_bytes / 1e6:.0f} MB for {stage.name}, "
                f"over the limit of {most / 1e6:.0f} MB; {stage.remedy}, or have "
                "LEVY_LIBOR_MAX_WORKER_BYTES raised.",
                stage.loc,
                "over_limit",
            )
