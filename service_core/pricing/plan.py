"""From a model and a book to the experiments that price it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.libor import LiborModel
from service_core.pricing.settings import DEFAULT_MAX_STEP, Simulation
from service_core.products.book import Book
from service_core.products.option import Option, Swap
from service_core.simulation.dynamics import Dynamics
from service_core.simulation.experiment import Experiment, Run, design
from service_core.simulation.projection import Projections
from service_core.simulation.sampling import Sampling
from service_core.simulation.schemes import SchemeName

# The numeraire's tail is heavy if a thousandth of its mean lies on paths rarer than exp(-9).
_HEAVY_TAIL = (9.0, math.log(1e-3))
# Fixed tilts do not reach paths rarer than exp(-20). If those hold this much, the tail runs away.
_RUNAWAY_TAIL = (20.0, math.log(1e-5))
FEWEST_STEPS_TO_AN_EXPIRY = 4


@dataclass(frozen=True)
class Task:
    """What a plan depends on: neither the seed nor the number of paths."""

    model: LiborModel
    book: Book
    schemes: tuple[SchemeName, ...]
    max_step: float
    variance_reduction: bool
    estimate_bias: bool

    @classmethod
    def of(cls, model: LiborModel, book: Book, simulation: Simulation) -> "Task":
        return cls(
            model,
            book,
            simulation.ranked_schemes,
            simulation.max_step,
            simulation.variance_reduction,
            simulation.estimate_bias,
        )

    @property
    def expiries(self) -> list[int]:
        return self.book.expiries(self.model.tenor)

    @property
    def step_counts(self) -> Indices:
        """The equal steps that each span of the timeline is cut into, up to the last expiry."""
        timeline = self.model.timeline
        expiries = np.array([self.model.tenor.fixing_times[first] for first in self.expiries])
        ends = timeline.edges[1:][timeline.edges[1:] <= expiries.max(initial=0)]
        longest = np.full(len(ends), self.max_step)
        # Controls leave so little noise that one step to an early expiry would show its bias.
        # A max_step above the default is a wish for coarse steps, and is taken at its word.
        if self.variance_reduction and self.max_step <= DEFAULT_MAX_STEP:
            next_expiries = expiries[np.searchsorted(expiries, ends)]
            longest = np.minimum(longest, next_expiries / FEWEST_STEPS_TO_AN_EXPIRY)
        counts: Floats = np.ceil(timeline.durations[: len(ends)] / longest - 1e-9)
        return np.maximum(counts, 1).astype(np.intp)

    def dynamics(self, model: LiborModel, like: Dynamics | None = None) -> Dynamics:
        if not self.expiries:
            return Dynamics((), np.empty(0), np.empty(0), np.empty(0))
        return Dynamics.of(model, self.expiries[0], self.step_counts, like)


@dataclass(frozen=True, eq=False)
class Plan:
    """The outputs of `prices` are the schemes in order, then each later one minus `full`, if
    that is among them. The first output of `bias` is the time step's bias.

    `heavy` and `runaway` hold the expiries, as rates, at which the numeraire's tail is heavy, and
    at which it is so heavy in the frozen scheme that its price is beyond any simulation.
    """

    prices: Experiment
    bias: Experiment | None
    heavy: frozenset[int]
    runaway: frozenset[int]

    @property
    def dynamics(self) -> Dynamics:
        return self.prices.runs[0].dynamics


def with_martingale_checks(book: Book, model: LiborModel) -> tuple[Book, list[int]]:
    """The book with a caplet struck at `-shift` at each live expiry, and the rows of those."""
    rows = {option: row for row, option in enumerate(book.options)}
    tenor = model.tenor
    checks = [
        rows.setdefault(Option(Swap(first, (tenor.accruals[first],)), -model.shift, 1), len(rows))
        for first in book.expiries(tenor)
    ]
    return replace(book, options=tuple(rows)), checks


@np.errstate(all="ignore")
def make_plan(task: Task) -> Plan:
    dynamics = task.dynamics(task.model)
    projections = Projections(task.model, dynamics)
    live = (o.swap for o in task.book.options if o.swap.first >= task.model.tenor.first_live)
    swaps = sorted(dict.fromkeys(live), key=lambda swap: swap.first)
    own = {p: swap.first for swap in swaps if (p := projections.of_swap(swap))}
    numeraires = {p: first for first in task.expiries if (p := projections.of_numeraire(first))}
    heavy, runaway = (
        frozenset(
            first for p, first in (own | numeraires).items() if p.log_tail_mass(rarity) > mass
        )
        for rarity, mass in (_HEAVY_TAIL, _RUNAWAY_TAIL)
    )
    heavy |= runaway | {first for p, first in own.items() if p.has_infinite_variance}
    if task.variance_reduction and own:
        sampling = Sampling.into_tails(dynamics, [*own], [*(numeraires or own)], bool(runaway))
    else:
        sampling = Sampling.plain(dynamics)

    schemes = np.eye(len(task.schemes))
    errors = schemes[1:] - schemes[0] if task.schemes[0] == "full" else schemes[:0]
    variants = [(projections, Run(scheme, dynamics)) for scheme in task.schemes]
    outputs = np.vstack([schemes, errors])
    prices = design(task.book, variants, outputs, sampling, task.variance_reduction)

    bias = None
    if task.estimate_bias:
        # At weak order 2, halving the step removes three quarters of the bias.
        fine, coarse = Run(task.schemes[0], dynamics.halved()), Run(task.schemes[0], dynamics, 2)
        variants = [(projections, fine), (projections, coarse)]
        bias = design(task.book, variants, np.array([[-4 / 3, 4 / 3]]), sampling.halved(), False)
    return Plan(prices, bias, heavy, runaway)
