"""This file draws from many generators side by side, and gives a mixture's likelihood ratios."""

import math

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.drivers import draws
from service_core.model.drivers.draws import Size, Times
from service_core.montecarlo.evolvers.dynamics import Increments
from service_core.montecarlo.kernel import laws
from service_core.montecarlo.kernel.compiling import TILE, inner, kernel
from service_core.montecarlo.kernel.functions import at_most, exp, log
from service_core.montecarlo.kernel.laws import Lanes
from service_core.montecarlo.kernel.rows import add_multiple, copy, fill
from service_core.montecarlo.kernel.sobol import fill_points
from service_core.montecarlo.random.increments import Densities
from service_core.montecarlo.random.sobol import Points, net

_INVERSE_GAUSSIAN, _GAMMA, _POISSON = range(3)


class KernelGenerator(np.random.Generator):
    """Beside numpy's own stream it has one for each of a tile's `lanes`, and perhaps `points`."""

    def __init__(self, seed: np.random.SeedSequence, points: Points | None = None) -> None:
        super().__init__(np.random.SFC64(seed))
        self.seed, self.points = seed, points
        self.lanes: Lanes = self.bit_generator.random_raw((4, TILE))

    def pseudo_normals(self, size: Size) -> Floats:
        normals = np.empty(size)
        _fill_pseudo(self.lanes, True, normals.reshape(-1))
        return normals

    def numbers(self, size: Size, as_normals: bool) -> Floats:
        if self.points is None:
            numbers = rest = np.empty(size)
        else:
            (numbers, some), (directions, first_run) = self.points.take(size), net()
            keys, first = self.points.scramble.keys[some], self.points.first
            fill_points(directions[some], first_run[some], keys, first, as_normals, numbers)
            rest = numbers[len(keys) :]
        if rest.size:
            _fill_pseudo(self.lanes, as_normals, rest.reshape(-1))
        return numbers.reshape(size)


@draws.offspring.register
def _(random: KernelGenerator) -> KernelGenerator:
    return KernelGenerator(random.seed.spawn(1)[0], random.points)


@draws.uniforms.register
def _(random: KernelGenerator, size: Size) -> Floats:
    return random.numbers(size, False)


@draws.standard_normals.register
def _(random: KernelGenerator, size: Size) -> Floats:
    return random.numbers(size, True)


@draws.gaussians.register
def _(random: KernelGenerator, means: Floats, variances: Times, size: Size) -> Floats:
    normals = random.numbers(size, True)
    rows = normals.reshape(-1, normals.shape[-1])
    _to_gaussians(_by_row(means, rows), _by_row(variances, rows), rows)
    return normals


@draws.inverse_gaussians.register
def _(random: KernelGenerator, shapes: Floats, size: Size) -> Floats:
    return _of_law(random, _INVERSE_GAUSSIAN, shapes, random.numbers(size, True))


@draws.gammas.register
def _(random: KernelGenerator, shapes: Floats, size: Size) -> Floats:
    return _of_law(random, _GAMMA, shapes, random.numbers(size, True))


@draws.poisson_counts.register
def _(random: KernelGenerator, means: Floats, size: Size) -> Floats:
    return _of_law(random, _POISSON, means, np.empty(size))


def _of_law(random: KernelGenerator, law: int, parameters: Floats, numbers: Floats) -> Floats:
    rows = numbers.reshape(-1, numbers.shape[-1])
    _to_law(random.lanes, law, _by_row(parameters, rows), random.numbers(rows.shape, False), rows)
    return numbers


def _by_row(values: Times, rows: Floats) -> Floats:
    """Give each of the `rows` one value for each path, or one for all."""
    if isinstance(values, np.ndarray) and values.shape[:-1] == rows.shape[:1]:
        return np.ascontiguousarray(values, float)
    table = np.empty((len(rows), (np.shape(values) or (1,))[-1]))
    table[:] = values
    return table


@inner
def _spread(values: Floats, first: int, tile: Floats, n: int) -> None:
    if len(values) > 1:
        copy(values[first:], tile, n)
    elif first == 0:
        fill(tile, values[0], n)


@kernel
def _fill_pseudo(lanes: Lanes, as_normals: bool, numbers: Floats) -> None:
    pairs, width = np.empty(2 * TILE), 2 * TILE if as_normals else TILE
    for first in range(0, len(numbers), width):
        own = numbers[first : first + width]
        if not as_normals:
            laws.fill_uniforms(lanes, own)
        else:
            laws.fill_normals(lanes, own if len(own) == width else pairs)
            copy(pairs, own, len(own) % width)


@kernel
def _to_gaussians(means: Floats, variances: Floats, normals: Floats) -> None:
    mean, deviation = np.empty(TILE), np.empty(TILE)
    for row in range(len(normals)):
        for first in range(0, normals.shape[1], TILE):
            own = normals[row, first : first + TILE]
            _spread(means[row], first, mean, len(own))
            _spread(variances[row], first, deviation, len(own))
            for p in range(len(own) if first == 0 or variances.shape[1] > 1 else 0):
                deviation[p] = math.sqrt(deviation[p])
            for p in range(len(own)):
                own[p] = mean[p] + deviation[p] * own[p]


@kernel
def _to_law(lanes: Lanes, law: int, parameters: Floats, uniforms: Floats, numbers: Floats) -> None:
    """The `numbers` come as normal ones, where the law needs those."""
    parameter, room = np.empty(TILE), np.empty(TILE)
    for row in range(len(numbers)):
        for first in range(0, numbers.shape[1], TILE):
            own, uniform = numbers[row, first : first + TILE], uniforms[row, first:]
            _spread(parameters[row], first, parameter, len(own))
            if law == _POISSON:
                laws.to_poisson(lanes, parameter, uniform, room, own)
            elif law == _GAMMA:
                laws.to_gammas(lanes, parameter, uniform, own)
            else:
                for p in range(len(own)):
                    own[p] = laws.inverse_gaussian(own[p], uniform[p], parameter[p])


@kernel
def log_likelihood_ratios(increments: Increments, t: Densities, ratio_steps: Indices) -> Floats:
    _, factors, paths = increments.moves.shape
    log_ratios, is_clocked = np.empty((len(ratio_steps), paths)), len(t.of_time) > 0
    densities, totals = np.empty((len(t.shares), TILE)), np.empty(TILE)
    for first in range(0, paths, TILE):
        n, start = min(TILE, paths - first), 0
        for component in range(1, len(t.shares)):
            fill(densities[component], 0.0, n)
        for row in range(len(ratio_steps)):
            end = ratio_steps[row] + 1
            # The first component has no tilt, and so a density of 1.
            fill(totals, t.shares[0], n)
            for component in range(1, len(t.shares)):
                density, share, compensator = densities[component], t.shares[component], 0.0
                for step in range(start, end):
                    compensator += t.compensators[step, component]
                    for draw in range(factors + is_clocked):
                        if draw < factors:
                            tilt = t.tilts[step, draw, component]
                            drawn = increments.moves[step, draw, first:]
                        else:
                            tilt = t.of_time[step, component]
                            drawn = increments.durations[step, first:]
                        add_multiple(drawn, tilt, density, n if tilt != 0 else 0)
                of_activity = t.of_activity[end, component] if is_clocked else 0.0
                # Without a clock any finite row will do.
                activity = (
                    increments.activities[end, first:]
                    if is_clocked
                    else increments.moves[0, 0, first:]
                )
                for p in range(n):
                    density[p] -= compensator
                    totals[p] += share * exp(at_most(density[p] + of_activity * activity[p], 700.0))
            own, start = log_ratios[row, first:], end
            for p in range(n):
                own[p] = -log(totals[p])
    return log_ratios
