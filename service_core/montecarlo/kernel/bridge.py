"""This file takes each tile of paths up the bridge's tree, and down again."""

import math

import numpy as np

from service_core.arrays import Floats
from service_core.montecarlo.kernel.compiling import TILE, kernel
from service_core.montecarlo.random.bridge import LEAST_VARIANCE, Bridge


@kernel
def add_bridged(bridge: Bridge, normals: Floats, variances: Floats, moves: Floats) -> None:
    ticks, factors, paths = moves.shape
    sums, shares = np.empty((ticks, TILE)), np.empty((ticks, TILE))
    for factor in range(factors if ticks else 0):
        for first in range(0, paths, TILE):
            end = min(first + TILE, paths)
            n = end - first
            for tick in range(ticks):
                own, variance = sums[tick], variances[tick, factor, first:end]
                for p in range(n):
                    own[p] = variance[p]
            for split in range(ticks - 2, -1, -1):
                early, late = sums[bridge.firsts[split]], sums[bridge.middles[split]]
                share, normal = shares[split], normals[split + 1, factor, first:end]
                for p in range(n):
                    whole = early[p] + late[p]
                    part = early[p] / (whole + LEAST_VARIANCE)
                    # The late part's place is free until the way down, and holds the noise.
                    early[p], late[p], share[p] = whole, math.sqrt(part * late[p]) * normal[p], part
            own, normal = sums[0], normals[0, factor, first:end]
            for p in range(n):
                own[p] = math.sqrt(own[p]) * normal[p]
            for split in range(ticks - 1):
                early, late = sums[bridge.firsts[split]], sums[bridge.middles[split]]
                share = shares[split]
                for p in range(n):
                    part = share[p] * early[p] + late[p]
                    early[p], late[p] = part, early[p] - part
            for tick in range(ticks):
                own, move = sums[tick], moves[tick, factor, first:end]
                for p in range(n):
                    move[p] += own[p]
