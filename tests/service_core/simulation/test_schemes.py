from dataclasses import replace

import numpy as np
import pytest

import service_core as core
from service_core.simulation.dynamics import Dynamics
from service_core.simulation.schemes import SCHEMES, start_scheme
from service_core.simulation.sweep import sweep_states
from tests.builders import DRIVERS, flat_model, paper_model


def dynamics_of(model, steps_a_period=1, periods=4):
    return Dynamics.of(model, 0, np.full(periods, steps_a_period))


def increments_for(dynamics, paths):
    random = np.random.default_rng(3)
    return np.array(
        [
            [d.sample(random, s.duration, np.zeros(1), paths) for d in s.drivers]
            for s in dynamics.steps
        ]
    )


def final_states(name, dynamics, increments):
    scheme = start_scheme(name, dynamics, increments.shape[-1])
    for step, drawn in zip(dynamics.steps, increments, strict=True):
        scheme.advance(step, drawn)
    return scheme.states[-dynamics.steps[-1].live :]


def changing_model():
    regimes = core.PiecewiseDriver([0.7], [DRIVERS["nig"], DRIVERS["kou"]])
    factors = [
        core.Factor(regimes, core.AbcdVolatility(0.02, 0.2, 0.8, 0.14)),
        core.Factor(DRIVERS["merton"], core.ConstantVolatility(np.linspace(0.1, -0.1, 9))),
    ]
    return replace(flat_model(9, core.Brownian(), shift=0.01), factors=factors)


def test_the_sweep_is_the_plain_drift():
    dynamics = dynamics_of(changing_model())
    step = dynamics.steps[-1]
    states = dynamics.start[:, None] + np.random.default_rng(0).normal(size=(9, 50))
    halves = np.zeros_like(states)
    sweep_states(step, states, dynamics.floors, halves)
    plain = step.drift.at(dynamics.weights(states[-step.live :]))
    assert halves[-step.live :] == pytest.approx(step.duration / 2 * plain, abs=1e-14)


def plainly(name, dynamics, increments):
    """The definitions of the schemes, with the implicit step solved by iteration."""
    today = dynamics.start[:, None]
    frozen = states = today + np.zeros(increments.shape[-1])
    second = np.zeros_like(states)
    for step, drawn in zip(dynamics.steps, increments, strict=True):
        today, frozen, states, second = (a[-step.live :] for a in (today, frozen, states, second))
        half, noise = step.duration / 2, step.loadings @ drawn
        next_frozen = frozen + 2 * half * step.drift.at(dynamics.weights(today)) + noise
        jacobian = step.drift.jacobian(dynamics.weights(today)[:, 0])
        next_second = second + half * jacobian @ (frozen + next_frozen - 2 * today)
        moved = states
        for _ in range(step.live + 1):
            ends = {
                "full": (states, moved),
                "frozen": (today, today),
                "taylor": (frozen, next_frozen),
                "taylor2": (frozen + second, next_frozen + next_second),
            }[name]
            moved = states + noise + half * sum(step.drift.at(dynamics.weights(e)) for e in ends)
        states, frozen, second = moved, next_frozen, next_second
    return states


MODELS = {
    "changing": changing_model(),
    "constant": flat_model(30, core.NIG(alpha=12, delta=12)),
    "regimes": flat_model(6, core.PiecewiseDriver([0.5], [DRIVERS["nig"], DRIVERS["kou"]])),
    "too wide for a polynomial": flat_model(8, core.Brownian(), 1.5),
}


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_scheme_is_its_definition(name, model):
    dynamics = Dynamics.of(model, 0, np.array([2, 1, 3, 1]))
    increments = increments_for(dynamics, 2048)
    few = increments[..., :20]
    assert final_states(name, dynamics, increments)[:, :20] == pytest.approx(
        plainly(name, dynamics, few), abs=1e-9
    )


def perturbed(dynamics, increments, epsilon):
    """The paper's X^ε: drift and noise both times ε, which is the model on a slower clock."""
    steps = tuple(replace(step, duration=epsilon * step.duration) for step in dynamics.steps)
    return final_states("full", replace(dynamics, steps=steps), epsilon * increments)


def test_the_lemma_the_first_order_expansion_s_strong_error_falls_as_epsilon_squared():
    dynamics = dynamics_of(paper_model())
    increments = increments_for(dynamics, 4000)
    start = dynamics.start[-6:, None]
    first_variation = final_states("frozen", dynamics, increments) - start
    errors = [
        np.abs(perturbed(dynamics, increments, e) - (start + e * first_variation))[0].mean()
        for e in (0.4, 0.2, 0.1, 0.05)
    ]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)


def test_each_order_has_a_far_smaller_strong_error():
    dynamics = dynamics_of(paper_model())
    increments = increments_for(dynamics, 4000)
    full = final_states("full", dynamics, increments)
    frozen, taylor, taylor2 = (
        np.abs(final_states(name, dynamics, increments) - full)[0].mean()
        for name in ("frozen", "taylor", "taylor2")
    )
    assert 0 < 5 * taylor2 < taylor < frozen / 100


def test_the_trapezoidal_rule_has_order_two_on_a_smooth_path():
    model = flat_model(9, core.Brownian(), 0.5, rate=0.1)

    def end(steps):
        dynamics = dynamics_of(model, steps)
        return final_states("full", dynamics, np.full((4 * steps, 1, 1), 1.0 / steps))[0, 0]

    errors = np.abs([end(steps) - end(256) for steps in (1, 2, 4, 8)])
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.05)
