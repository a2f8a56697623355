"""This file draws from many generators side by side, and gives a mixture's likelihood ratios."""

import math

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.drivers import draws
from service_core.model.drivers.draws import Size
from service_core.montecarlo.kernel import laws
from service_core.montecarlo.kernel.compiling import TILE, kernel
from service_core.montecarlo.kernel.functions import at_most, exp, log, point_on_circle
from service_core.montecarlo.kernel.laws import Lanes, fill_uniforms, inverse_gaussian
from service_core.montecarlo.kernel.sobol import fill_points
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
    if np.shape(parameters) != numbers.shape:
        parameters, given = np.empty_like(numbers), parameters
        parameters[:] = given
    uniforms = random.numbers(numbers.shape, False).reshape(-1)
    _to_law(random.lanes, law, parameters.reshape(-1), uniforms, numbers.reshape(-1))
    return numbers


@kernel
def _fill_pseudo(lanes: Lanes, as_normals: bool, numbers: Floats) -> None:
    pairs = np.empty(2 * TILE)
    sines, cosines = pairs[:TILE], pairs[TILE:]
    for first in range(0, len(numbers), 2 * TILE):
        fill_uniforms(lanes, sines)
        fill_uniforms(lanes, cosines)
        for p in range(TILE if as_normals else 0):
            radius = math.sqrt(-2 * log(sines[p]))
            sine, cosine = point_on_circle(cosines[p])
            sines[p], cosines[p] = radius * sine, radius * cosine
        own = numbers[first : first + 2 * TILE]
        for p in range(len(own)):
            own[p] = pairs[p]


@kernel
def _to_law(lanes: Lanes, law: int, parameters: Floats, uniforms: Floats, numbers: Floats) -> None:
    """The `numbers` come as normal ones, where the law needs those."""
    room = np.empty(TILE)
    for first in range(0, len(numbers), TILE):
        end = first + TILE
        own, parameter, uniform = numbers[first:end], parameters[first:end], uniforms[first:end]
        if law == _POISSON:
            laws.to_poisson(lanes, parameter, uniform, room, own)
        elif law == _GAMMA:
            laws.to_gammas(lanes, parameter, uniform, own)
        else:
            for p in range(len(own)):
                own[p] = inverse_gaussian(own[p], uniform[p], parameter[p])


@kernel
def log_likelihood_ratios(
    increments: Floats, tilts: Floats, compensators: Floats, shares: Floats, ratio_steps: Indices
) -> Floats:
    _, factors, paths = increments.shape
    log_ratios = np.empty((len(ratio_steps), paths))
    densities, totals = np.empty((len(shares), TILE)), np.empty(TILE)
    for first in range(0, paths, TILE):
        end, start = min(first + TILE, paths), 0
        count = end - first
        for component in range(1, len(shares)):
            for p in range(count):
                densities[component, p] = 0
        for row in range(len(ratio_steps)):
            # The first component has no tilt, and so a density of 1.
            for p in range(count):
                totals[p] = shares[0]
            for component in range(1, len(shares)):
                density, share, compensator = densities[component], shares[component], 0.0
                for step in range(start, ratio_steps[row] + 1):
                    compensator += compensators[step, component]
                    for factor in range(factors):
                        tilt = tilts[step, factor, component]
                        drawn = increments[step, factor, first:end]
                        if tilt != 0:
                            for p in range(count):
                                density[p] += tilt * drawn[p]
                for p in range(count):
                    density[p] -= compensator
                    totals[p] += share * exp(at_most(density[p], 700.0))
            own, start = log_ratios[row, first:end], ratio_steps[row] + 1
            for p in range(count):
                own[p] = -log(totals[p])
    return log_ratios
