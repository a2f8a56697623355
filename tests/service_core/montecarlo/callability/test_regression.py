"""The sums of products that are worked out between the kinks are those of the plain columns."""

import numpy as np
import pytest

from service_core.montecarlo.callability import regression
from service_core.montecarlo.callability.basis import Basis
from service_core.montecarlo.callability.innovations import Hinges
from service_core.montecarlo.callability.regression import Moves, Regression


def sample(strikes):
    random, paths = np.random.default_rng(0), 3000
    features, (x, other, lesser) = random.standard_normal((2, 3, paths))
    scale, weights = random.uniform(0.5, 1.5, (2, paths))
    means = random.uniform(0, 0.3, len(strikes) + 1)
    hinges = Hinges(-2.5, 20.0, np.array(strikes), means, 0.0, means[1:])
    main = hinges(x, x)
    targets = np.array([np.maximum(features[0] + x + other / 3, 0), np.sin(x) * features[1]])
    basis = Basis.fitting(features, scale, targets, weights)
    moves = Moves(main[:1], other[None], np.abs(lesser)[None], main[1:])
    return basis, basis(features, scale), moves, targets, weights, hinges


@pytest.mark.parametrize("strikes", [(0.0,), (-2.0, -0.8, 0.0, 0.8, 3.6, 9.0)])
def test_a_fit_between_the_kinks_is_the_plain_fit(monkeypatch, strikes):
    monkeypatch.setattr(regression, "_rounded_gram", regression._gram)
    basis, functions, moves, targets, weights, hinges = sample(strikes)
    plain, sorted_by_move = (
        Regression.fitting(basis, functions, own, targets, weights).coefficients
        for own in (moves, moves._replace(lines=hinges.lines))
    )
    assert np.abs(plain[:, -len(strikes) :]).max() > 0.1
    assert sorted_by_move == pytest.approx(plain, abs=1e-7)


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e60])
def test_single_precision_leaves_no_more_unexplained(unit):
    basis, functions, moves, targets, weights, hinges = sample((-0.8, 0.0, 0.8))

    def left(own):
        fitted = Regression.fitting(basis, functions, own, unit * targets, weights)
        return np.std(weights * (targets - sum(fitted.split(functions, own)) / unit), axis=1)

    assert left(moves) == pytest.approx(left(moves._replace(lines=hinges.lines)), rel=2e-3)
