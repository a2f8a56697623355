"""A Bermudan, or any trade with rights, decides here, as in Longstaff and Schwartz (2001).

Going backwards over the event dates, the next date's value is regressed on the basis φ, and on φ
times innovations h whose mean is zero. The first part is the continuation value, and the second a
step of a martingale M, which hedges it:

    V' ≈ φ · c + Σ h φ · a_h        V ← V' - Σ h φ · a_h

With U the reward of stopping at an event date, fresh paths then give (Rogers, 2002)

    lower bound = E[U - M, where the rule stops]        upper bound = E[the largest U - M]

The U of a right that is pending is known only later. It is regressed back to the decision in the
same way, which then rests on its expected value, and takes its own steps of the hedge with it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.execution import checkpoint
from service_core.montecarlo.callability.basis import Basis
from service_core.montecarlo.callability.regression import Moves, Regression
from service_core.products.payoffs.path_payoff import Flows, PathPayoff

# The moves after an event.
Innovations = Callable[[int], Moves]

# A path of the fit adds this share of the variance that a priced path adds to the bounds' gap. It
# measures from 0 to 0.8 on the reference cases. The bounds' own errors are far larger.
_FIT_VARIANCE = 0.4


class ExerciseOutcome(NamedTuple):
    """`choices` is the right that each path takes, or their count if none. `hedge` is M there, and
    `upper` the largest U - M. `alone` [right, path] values each right on its own, if fitted."""

    choices: Indices
    hedge: Floats
    upper: Floats
    alone: Floats

    @classmethod
    def of_no_rule(cls, paths: int) -> "ExerciseOutcome":
        zeros = np.zeros(paths)
        return cls(np.zeros(paths, np.intp), zeros, zeros, np.empty((0, paths)))


@dataclass(frozen=True, eq=False)
class ExerciseRule:
    """A rule has a regression for each event but the last. `value` is its value on the
    `paths` that fitted it.

    A regression's first target is the value. A second is that with no exercise, where it is needed.
    The others are the values of the rights that are pending.
    """

    regressions: tuple[Regression, ...]
    value: float
    paths: int

    @classmethod
    def fitting(
        cls, payoff: PathPayoff, observed: Floats, innovations: Innovations, weights: Floats
    ) -> "ExerciseRule":
        """`weights` undo the tilts under which the paths were drawn."""
        flows, regressions = payoff.flows(observed), []
        # Each right's European needs a regression of its own only where there are flows to cancel.
        with_alone = bool(payoff.exercises) and payoff.least_proceeds < 0
        values, continuation = np.zeros((1 + with_alone, len(weights))), np.zeros(len(weights))
        own, expected = dict[int, Floats](), dict[int, Floats]()
        for event in reversed(range(len(payoff.events))):
            at_stake = flows.paid[event] + np.zeros(len(weights))
            for right in _rights_at(payoff, event):
                given_up = continuation - expected.get(right, 0.0)
                taken = should_exercise(payoff, flows, right, given_up)
                values[0] = np.where(taken, own.pop(right, flows.proceeds[right]), values[0])
                at_stake = _known_proceeds(payoff, flows, right) - given_up
            values += flows.paid[event]
            if event == 0:
                break
            pending = payoff.pending[event - 1]
            late = [own.get(right, flows.proceeds[right]) + flows.paid[event] for right in pending]
            targets = np.vstack([values, *(np.broadcast_to(x, len(weights)) for x in late)])
            at_stake = targets[len(values)] - values[0] if pending else at_stake
            scale, features = payoff.regression_variables(observed, flows, event - 1)
            basis = Basis.fitting(features, scale, np.array([values[0], at_stake]), weights)
            functions, moves = basis(features, scale), innovations(event - 1)
            # Under the terminal measure a few paths have a huge scale, and must not decide the fit.
            typical = float(np.average(scale, weights=weights)) or 1.0
            shrunk = np.sqrt(weights) / np.maximum(scale / 2, typical)
            regressions.append(Regression.fitting(basis, functions, moves, targets, shrunk))
            continuations, gains = regressions[-1].split(functions, moves)
            hedged, count = targets - gains, len(values)
            values, continuation = hedged[:count], continuations[0]
            own, expected = (
                dict(zip(pending, x[count:], strict=True)) for x in (hedged, continuations)
            )
        value = float(np.average(values[0], weights=weights))
        return cls(tuple(reversed(regressions)), value, len(weights))

    def gap_error(self, std_error: Floats, paths: int) -> Floats:
        """Widen the standard error of the gap on so many paths by the luck of the fit itself."""
        return std_error * math.sqrt(1 + _FIT_VARIANCE * paths / self.paths)

    def continuation(
        self, payoff: PathPayoff, observed: Floats, flows: Flows, right: int
    ) -> Floats:
        """Estimate what is given up by taking a right, less what it brings if it is pending.

        That needs no innovations.
        """
        if (event := payoff.exercises[right]) == len(self.regressions):
            return np.zeros(observed.shape[1])
        regression = self.regressions[event]
        scale, features = payoff.regression_variables(observed, flows, event)
        functions = regression.basis(features.reshape(len(features), -1), scale.ravel())
        coefficients, pending = regression.coefficients[0, 0], payoff.pending[event]
        if right in pending:
            coefficients = (
                coefficients - regression.coefficients[pending.index(right) - len(pending), 0]
            )
        values: Floats = (coefficients @ functions).reshape(scale.shape)
        return values

    def apply(
        self, payoff: PathPayoff, observed: Floats, flows: Flows, innovations: Innovations
    ) -> ExerciseOutcome:
        paths, count = observed.shape[1], len(payoff.exercises)
        targets = 1 + (count > 0 and payoff.least_proceeds < 0)
        continuations, gains = np.zeros((2, len(payoff.events), targets, paths))
        earned = np.zeros((len(payoff.events), paths))
        earned[0] = flows.paid[0]
        expected, own_gains = dict[int, Floats](), dict[int, Floats]()
        for event, regression in enumerate(self.regressions):
            checkpoint()
            scale, features = payoff.regression_variables(observed, flows, event)
            functions = regression.basis(features, scale)
            means, gain = regression.split(functions, innovations(event))
            continuations[event], gains[event + 1] = means[:targets], gains[event] + gain[:targets]
            earned[event + 1] = earned[event] + flows.paid[event + 1]
            for row, right in enumerate(payoff.pending[event], start=targets):
                expected.setdefault(right, means[row])
                own_gains[right] = own_gains.get(right, 0.0) + gain[row]
        choices, hedge = np.full(paths, count), gains[-1, 0].copy()
        upper = earned[-1] - hedge
        alone = (
            np.zeros((count, paths)) if targets > 1 else payoff.beyond_europeans(observed, flows)
        )
        for right, event in reversed(list(enumerate(payoff.exercises))):
            proceeds, own_gain = flows.proceeds[right], own_gains.get(right, 0.0)
            given_up = continuations[event] - expected.get(right, 0.0)
            taken = should_exercise(payoff, flows, right, given_up[0])
            np.copyto(choices, right, where=taken)
            np.copyto(hedge, gains[event, 0] + own_gain, where=taken)
            reward = earned[payoff.settled[right]] + proceeds - own_gain
            is_worthwhile = proceeds > payoff.least_proceeds
            np.maximum(upper, reward - gains[event, 0], out=upper, where=is_worthwhile)
            if targets > 1:
                unexercised = earned[-1] - (gains[-1, 1] - gains[event, 1])
                chosen = should_exercise(payoff, flows, right, given_up[1])
                alone[right] = chosen * (reward - unexercised)
        return ExerciseOutcome(choices, hedge, upper, alone)


def choose(
    payoff: PathPayoff, flows: Flows, continuations: Sequence[Floats], paths: int
) -> Indices:
    """Give the first right that each path should take, or their count if none."""
    choices = np.full(paths, len(continuations))
    for right, continuation in reversed(list(enumerate(continuations))):
        np.copyto(choices, right, where=should_exercise(payoff, flows, right, continuation))
    return choices


def regret(
    payoff: PathPayoff, flows: Flows, continuations: Sequence[Floats], choices: Indices
) -> Any:
    """Say what each path loses by choices that were made for other flows.

    Each wrong decision on the way costs the distance between the proceeds and the continuation. So
    the `reward` plus this has the mean of deciding anew, without the noise of another future.
    """
    total: Any = 0.0
    for right, continuation in enumerate(continuations):
        gain = _known_proceeds(payoff, flows, right) - np.maximum(
            continuation, payoff.least_proceeds
        )
        total = total + np.maximum(gain * (1.0 * (choices > right) - (choices == right)), 0)
    return total


def reward(payoff: PathPayoff, flows: Flows, choices: Indices) -> Any:
    """Say what each path gets for its choice of right. The flows may be traced."""
    stops = np.array([*payoff.settled, len(payoff.events)])[choices]
    total: Any = np.zeros(len(choices))
    for event, paid in enumerate(flows.paid):
        if not (isinstance(paid, float) and paid == 0):
            total = total + (paid * (stops >= event) if payoff.exercises else paid)
    for right, proceeds in enumerate(flows.proceeds):
        total = total + proceeds * (choices == right)
    return total


def _rights_at(payoff: PathPayoff, event: int) -> list[int]:
    return [right for right, at in enumerate(payoff.exercises) if at == event][::-1]


def _known_proceeds(payoff: PathPayoff, flows: Flows, right: int) -> Any:
    """A decision must not see those of a right that is pending."""
    return flows.proceeds[right] if payoff.settled[right] == payoff.exercises[right] else 0.0


def should_exercise(payoff: PathPayoff, flows: Flows, right: int, continuation: Floats) -> Any:
    """Exercise where the proceeds beat the continuation, unless the trade has already stopped."""
    proceeds = _known_proceeds(payoff, flows, right)
    wanted = proceeds > np.maximum(continuation, payoff.least_proceeds)
    # A path that stops on this very date may still hand back that date's coupon.
    return wanted & (flows.alive[payoff.exercises[right]] + np.abs(proceeds) > 0)
