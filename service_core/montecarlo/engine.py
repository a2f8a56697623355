"""An engine runs the hot loops. numpy's is complete, and is the compiled kernel's oracle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.controls import settlement
from service_core.montecarlo.evolvers import observation, reverse_pass
from service_core.montecarlo.evolvers.dynamics import Dynamics
from service_core.montecarlo.evolvers.evolution import Evolution, NumpyEvolution
from service_core.montecarlo.evolvers.schemes import SchemeName
from service_core.montecarlo.random.bridge import add_bridged
from service_core.montecarlo.random.increments import Loops, log_likelihood_ratios
from service_core.montecarlo.random.sobol import Points, SobolGenerator
from service_core.montecarlo.settings import EngineName

# The widest range of `exp_between`. The square of a path at its top overflows, as it should.
LOG_SMALLEST, LOG_LARGEST = -700.0, 709.0
_LOOPS = Loops(log_likelihood_ratios, add_bridged)


def _generator(seed: np.random.SeedSequence, points: Points | None) -> np.random.Generator:
    if points is None:
        return np.random.Generator(np.random.SFC64(seed))
    return SobolGenerator(seed, points)


def _exp_between(logs: Floats, low: float, high: float) -> Floats:
    """Exponentiate logs [row, path] that are held in a range."""
    held: Floats = logs.clip(low, high)
    np.exp(held, out=held)
    return held


@dataclass(frozen=True)
class Engine:
    """Each function has the arguments of the numpy one that is its default."""

    random: Callable[[np.random.SeedSequence, Points | None], np.random.Generator] = _generator
    draws: Loops = _LOOPS
    evolution: Callable[[SchemeName, Dynamics, int, bool], Evolution] = NumpyEvolution
    exp_between: Callable[[Floats, float, float], Floats] = _exp_between
    observe: Callable[..., None] = observation.observe
    settle: Callable[..., None] = settlement.settle
    observe_adjoint: Callable[..., None] = observation.observe_adjoint
    reverse_pass: Callable[..., Floats] = reverse_pass.reverse_pass


@cache
def engine_named(name: EngineName) -> Engine:
    if name == "numpy":
        return Engine()
    # Imported late: a process that only merges sums need not hold the compiler.
    from service_core.montecarlo.kernel import (
        bridge,
        clock,  # noqa: F401 (it registers its draws)
        draws,
        evolution,
        functions,
        observation,
        reverse_pass,
        settlement,
    )

    return Engine(
        draws.KernelGenerator,
        Loops(draws.log_likelihood_ratios, bridge.add_bridged),
        evolution.start_evolution,
        functions.exp_between,
        observation.observe,
        settlement.settle,
        observation.observe_adjoint,
        reverse_pass.reverse_pass,
    )
