"""This file sizes a simulation's blocks, batches and tiles, and the runs beside its main one.

A block's time is counted in steps of one rate on one path, of which a worker does 10^8 to 10^9 a
second. Memory is counted in floats for each path that is held at once. A `Workload` is estimated
with these same sizes.
"""

from typing import NamedTuple

from service_core.montecarlo.paths import Evolvers
from service_core.montecarlo.settings import DEFAULT_PATHS, EngineName, Simulation

# The work of a block, at which handing it to a worker costs nothing.
BLOCK_WORK = {"numba": 4e7, "numpy": 6e6}
# A reverse pass costs so many simulations, and gamma so many.
ADJOINT_RUNS, GAMMA_RUNS = 3, 4
# An event date of a path payoff costs so much work for each evolver, and holds so many floats.
EVENT_WORK, EVENT_FLOATS = 100, 20
_SUBSTEP_WORK = {"numba": 8, "numpy": 30}

# A batch's arrays should fit the cache, and must fit the second figure.
_CACHED_FLOATS, _MOST_FLOATS = 1 << 20, 12 << 20
# Below so many paths, Python's own calls would take most of the time.
_FEWEST_TO_SAVE_CALLS = {"numba": 1024, "numpy": 4096}
_LONG_RUN = 1 << 17
# The kernel keeps its own tiles in the cache, whatever the batch.
_LONG_ROOM = {"numba": 4 * _CACHED_FLOATS, "numpy": _CACHED_FLOATS}
_BATCH_WORK = 4e7
# Greeks take a batch in tiles of about the first figure. A tile, or the paths that fit a rule of
# exercise, must fit the second.
_TILE_FLOATS, _MOST_HELD_FLOATS = 1 << 21, 24 << 20
_FEWEST_IN_A_TILE = {"numba": 256, "numpy": 1024}
_FITTING_PATHS, _FITTING_BATCH = (2048, 32768), 1024
_BIAS_SHARE, _BIAS_PATHS = 8, (512, 16384)


class Dimensions(NamedTuple):
    """These count what one evolver does and holds on one path. Only a clock has `substeps`."""

    rate_steps: int
    factors: int
    ticks: int
    states: int
    anchors: int
    observables: int
    most_observables: int
    substeps: int

    @classmethod
    def of(cls, evolvers: Evolvers) -> "Dimensions":
        dynamics, sizes = evolvers.lead.dynamics, [own.size for own in evolvers.lead.observations]
        layout, ticks = dynamics.layout, len(evolvers.generator.ticks)
        kept = int(layout.slots[-1]), layout.mark_count
        counts = *kept, sum(sizes), max(sizes), len(dynamics.clock.steps) if dynamics.clock else 0
        return cls(layout.rate_steps, dynamics.grid.factors, ticks, *counts)

    @property
    def draws(self) -> int:
        """A tick has each factor's move, and a clock's duration and activity."""
        return self.factors + 2 * (self.substeps > 0)

    def batch_floats(self, members: int, events: int, baskets: int, estimators: int) -> int:
        each = self.states + 4 * self.anchors + self.most_observables
        return drawn_floats(self) + EVENT_FLOATS * events + members * each + baskets * estimators

    def batch_size(
        self,
        engine: EngineName,
        members: int,
        paths: int,
        events: int,
        baskets: int,
        estimators: int,
    ) -> int:
        """It depends only on counts, so a bumped request with the same seed has the same paths."""
        floats = self.batch_floats(members, events, baskets, estimators)
        # The cache is reckoned for one scheme, so that asking for others does not change its paths.
        cached = self.batch_floats(1, events, baskets, 2)
        # A short run keeps enough batches for several workers; a long one saves on Python's calls.
        size, room = (4096, _CACHED_FLOATS) if paths < _LONG_RUN else (16384, _LONG_ROOM[engine])
        fewest = _FEWEST_TO_SAVE_CALLS[engine] * (2 if events else 1)
        while size > fewest and size * cached > room:
            size //= 2
        work = self.rate_steps * self.factors
        while size > 64 and (size * floats > _MOST_FLOATS or size * work > _BATCH_WORK):
            size //= 2
        return size

    def tile_floats(self, runs: int, reversible: bool, options: int, further: int) -> int:
        """So many `options` are valued at once, and a path holds so many `further` floats."""
        each = self.states + 2 * self.most_observables
        floats = self.rate_steps + 2 * each if reversible else runs * each
        return floats + 2 * self.ticks + options * (2 * runs + 8) + further

    def tile_size(
        self, engine: EngineName, runs: int, reversible: bool, options: int, further: int
    ) -> int:
        floats = self.tile_floats(runs, reversible, options, further)
        tile = max(_TILE_FLOATS // floats, _FEWEST_IN_A_TILE[engine])
        tile = max(min(tile, _MOST_HELD_FLOATS // floats), 16)
        return 1 << (tile.bit_length() - 1)


def drawn_floats(size: Dimensions) -> int:
    # Beside a clock the moves are copied once more, into the shocks.
    copies = 3 if size.substeps else 2
    return copies * size.ticks * size.draws + 4 * size.substeps


def pricing_work(evolvers: Evolvers, outputs: int, events: int) -> float:
    size = Dimensions.of(evolvers)
    each = size.rate_steps + 8 * size.ticks + 4 * outputs
    return (
        len(evolvers.members) * each
        + _SUBSTEP_WORK[evolvers.engine] * size.substeps
        + 2 * EVENT_WORK * events
    )


def greek_work(evolvers: Evolvers, runs: int, greeks: int) -> float:
    size = Dimensions.of(evolvers)
    return runs * (size.rate_steps + 10 * size.observables) + greeks


def batch_size(evolvers: Evolvers, paths: int, events: int, baskets: int, estimators: int) -> int:
    size, members = Dimensions.of(evolvers), len(evolvers.members)
    return size.batch_size(evolvers.engine, members, paths, events, baskets, estimators)


def tile_size(evolvers: Evolvers, reversible: bool, options: int, further: int) -> int:
    size, runs = Dimensions.of(evolvers), len(evolvers.members)
    return size.tile_size(evolvers.engine, runs, reversible, options, further)


def planned_paths(simulation: Simulation) -> int:
    paths = simulation.most_paths
    return paths if simulation.target_std_error is None else min(paths, DEFAULT_PATHS)


def bias_paths(simulation: Simulation) -> int:
    fewest, most = _BIAS_PATHS
    return min(max(planned_paths(simulation) // _BIAS_SHARE, fewest), most, simulation.most_paths)


def fitting_paths(wanted: int, floats: int) -> int:
    """A path costs far more to fit on than to price on, and a hedge leaves little noise."""
    fewest, most = _FITTING_PATHS
    count = min(max(min(wanted // 2, _MOST_HELD_FLOATS // floats), fewest), most)
    return count - count % _FITTING_BATCH


def fitting_batch(size: Dimensions) -> int:
    batch = _FITTING_BATCH
    while batch > 64 and batch * size.batch_floats(1, 0, 0, 0) > _MOST_FLOATS:
        batch //= 2
    return batch
