"""The adjoint and the bumps share this sampler: its tiles of paths, its pilot run and its sums."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo import cost
from service_core.montecarlo.blocks import PathSchedule
from service_core.montecarlo.controls.settlement import moments_of
from service_core.montecarlo.paths import Evolvers, Paths
from service_core.montecarlo.sums import Sums
from service_core.pricing.planning.census import tape_floats
from service_core.risk.controls.features import ControlFit
from service_core.risk.plan import GreekPlan

_PILOT_STREAM, PILOT_PATHS = 9, 2048
# A shorter run's pilot has up to a quarter of its paths, but at least so many for each feature.
_SHORTEST_PILOT, _PATHS_A_FEATURE = 512, 6
# Targets are summed a few at a time, since with many of them Python's calls would take the time.
_SAMPLES_AT_A_TIME = 1 << 16


def pilot_paths(paths: int, features: int) -> int:
    """It is a power of two, so that it makes whole batches."""
    wanted = max(paths // 8 + 1, _PATHS_A_FEATURE * features, _SHORTEST_PILOT)
    return min(1 << (wanted - 1).bit_length(), PILOT_PATHS)


class GreekSampler(ABC):
    """Its sums are [target, Greek], of which `from_curve` comes from the curve alone.

    A path holds so many `further` floats beside those of its evolvers, options and tape.
    """

    reversible = False

    def __init__(
        self, plan: GreekPlan, evolvers: Evolvers, from_curve: Floats, further: int
    ) -> None:
        self.plan, self.evolvers, sizes = plan, evolvers, plan.sizes
        self.known = from_curve if sizes is None else np.vstack([from_curve, sizes @ from_curve])
        runs = cost.ADJOINT_RUNS * plan.count if self.reversible else len(evolvers.members)
        self.path_work = cost.greek_work(evolvers, runs, from_curve.size)
        options = max((len(chunk.signs) for chunk in plan.chunks), default=0)
        further += max((tape_floats(held.payoff.trade) for held in plan.payoffs), default=0)
        self._tile = cost.tile_size(evolvers, self.reversible, options, further)
        self._coefficients: list[Floats] | None = None

    @abstractmethod
    def samples(self, paths: Paths, side: int | None = None) -> Iterator[Floats]:
        """Yield each target's Greeks as [Greek, path], or their part from one shifted model."""

    def fit(self, schedule: PathSchedule) -> None:
        """Each shifted model's part is fitted on its own features.

        Together, nearly equal indicators could mimic the softening itself, whose bias would then
        stay.
        """
        if not (plan := self.plan).features:
            return
        count = pilot_paths(schedule.paths, plan.features.most)
        size = min(schedule.batch_size, count)
        models = len(plan.features.indicators)
        sides = [None] if models < 2 else list(range(models))
        fits = [[ControlFit() for _ in range(plan.count)] for _ in sides]
        for start in range(0, count, size):
            random = plan.evolvers.random(schedule.seed, _PILOT_STREAM, start)
            for paths in self._tiles(plan.evolvers.draw(random, size)):
                for side, own in zip(sides, fits, strict=True):
                    features, samples = plan.features(paths, side), self.samples(paths, side)
                    for fit, *pair in zip(own, features, samples, strict=True):
                        fit.add(*map(np.nan_to_num, pair))
        self._coefficients = [
            np.sum([fit.coefficients() for fit in by_side], axis=0)
            for by_side in zip(*fits, strict=True)
        ]

    def sums(self, batch: Paths) -> Sums:
        sizes, rows, shape = self.plan.sizes, self.plan.count, self.known.shape
        sums = Sums.empty(shape)
        for paths in self._tiles(batch):
            tile, total = Sums.empty(shape, paths.count), np.zeros((shape[1], paths.count))
            features = self.plan.features(paths) if self._coefficients else []
            each, together = self.samples(paths), max(_SAMPLES_AT_A_TIME // total.size, 1)
            for first in range(0, rows, together):
                listed = list(islice(each, together))
                samples = np.array(listed) if len(listed) > 1 else listed[0][None]
                some = slice(first, first + len(samples))
                if self._coefficients:
                    controls = zip(samples, self._coefficients[some], features[some], strict=True)
                    for own, coefficients, own_features in controls:
                        own -= coefficients @ own_features
                tile.moments[:, some] = moments_of(samples)
                if sizes is not None:
                    total += np.tensordot(sizes[some], samples, 1)
            if sizes is not None:
                tile.moments[:, -1] = moments_of(total)
            sums += tile
        return sums

    def _tiles(self, batch: Paths) -> Iterator[Paths]:
        for first in range(0, batch.count, self._tile):
            yield batch.part(slice(first, first + self._tile), self.evolvers, self.reversible)
