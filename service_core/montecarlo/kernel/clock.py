"""This file takes each tile of paths through all of a clock's substeps."""

import numpy as np

from service_core.arrays import Floats, Indices
from service_core.model.drivers.draws import standard_normals, uniforms
from service_core.montecarlo.kernel.compiling import TILE, kernel
from service_core.montecarlo.kernel.draws import KernelGenerator
from service_core.montecarlo.kernel.laws import (
    Lanes,
    fill_uniforms,
    inverse_gaussian,
    to_gammas,
    to_poisson,
)
from service_core.montecarlo.random.clock import Substeps, draw_substeps


@draw_substeps.register
def _(random: KernelGenerator, substeps: Substeps, sizes: Indices) -> tuple[Floats, Floats]:
    size = len(substeps.of_ends), int(sizes.sum())
    of_counts, of_gammas = uniforms(random, size), standard_normals(random, size)
    durations, activities = random.pseudo_normals(size), np.empty((size[0] + 1, size[1]))
    components = np.arange(len(sizes)).repeat(sizes)
    _draw(random.lanes, substeps, components, of_counts, of_gammas, durations, activities)
    return durations, activities


@kernel
def _draw(
    lanes: Lanes,
    t: Substeps,
    components: Indices,
    of_counts: Floats,
    of_gammas: Floats,
    durations: Floats,
    activities: Floats,
) -> None:
    """The `durations` come as normal numbers."""
    room = np.empty((5, TILE))
    for first in range(0, len(components), TILE):
        end = min(first + TILE, len(components))
        n, parts, opening = end - first, components[first:end], activities[0, first:end]
        means, spare, shapes, scales, stretches = room[0], room[1], room[2, :n], room[3], room[4]
        for p in range(n):
            opening[p] = t.start
        for step in range(len(durations)):
            for p in range(n):
                part = np.uint64(parts[p])
                means[p] = t.intensities[step, part] * opening[p]
                scales[p], stretches[p] = t.scales[step, part], t.stretches[step, part]
            to_poisson(lanes, means, of_counts[step, first:end], spare, shapes)
            for p in range(n):
                shapes[p] += t.shape
            gammas, closing = of_gammas[step, first:end], activities[step + 1, first:end]
            fill_uniforms(lanes, spare)
            to_gammas(lanes, shapes, spare, gammas)
            of_ends, per_count, spread = t.of_ends[step], t.of_counts[step], t.dispersions[step]
            for p in range(n):
                closing[p] = gammas[p] * scales[p]
                means[p] = of_ends * (opening[p] + closing[p]) + per_count * (
                    2 * shapes[p] - t.shape
                )
            own, opening = durations[step, first:end], closing
            fill_uniforms(lanes, spare)
            for p in range(n):
                noise = inverse_gaussian(own[p], spare[p], means[p] / (spread * stretches[p]))
                own[p] = means[p] * stretches[p] * noise
