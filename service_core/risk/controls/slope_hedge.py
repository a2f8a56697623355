"""A path payoff's delta is hedged by the slope of its own hedge.

Between two events the rule's hedge is `Σ a_h h(x)`, for the main move x. That follows the value, so
its slope in x follows the delta, and with each `h′` less its mean it is a martingale again:

    feature = Σ over the events until the rule stops of  Σ a_h (h′(x) - E[h′]) / √Δt

A move of the curve is `1 / √Δt` deviations of x, up to a volatility that the feature's fitted
coefficient takes up.
"""

from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.callability.exercise_rule import ExerciseRule
from service_core.montecarlo.callability.innovations import Innovation
from service_core.montecarlo.callability.regression import Moves
from service_core.montecarlo.paths import Paths
from service_core.products.payoffs.path_payoff import PathPayoff


class SlopeHedge(NamedTuple):
    """The payoff is this `part` of the paths, and each target has its entry of `holdings` of it."""

    part: int
    payoff: PathPayoff
    rule: ExerciseRule
    innovations: tuple[Innovation | None, ...]
    holdings: Floats

    def __call__(self, paths: Paths) -> Floats:
        observed, gaps = paths.observe(0, self.part, weighted=False), np.diff(self.payoff.events)

        def after(event: int) -> Moves:
            rows, own = self.rule.regressions[event].innovations, self.innovations[event]
            moves = own.slopes(paths.increments(), paths.blur, gaps[event] ** -0.5) if own else None
            if moves is None or sum(map(len, moves.kinds)) != rows:
                # The rule was fitted on other steps, which may give a stretch other hinges.
                return Moves.none(paths.count)._replace(main=np.zeros((rows, paths.count)))
            return moves

        return self.rule.apply(self.payoff, observed, self.payoff.flows(observed), after).hedge
