"""Runs the peers."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import QuantLib as ql

from benchmarks.work import BP, PERIOD, RATE, VOLATILITY, median_seconds

_HERE = Path(__file__).parent
_PATHS = {9: 50_000, 39: 5_000}


def _output(*command: object) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def financepy(python: str) -> dict[str, Any]:
    printed = _output(python, _HERE / "financepy_peer.py", RATE, VOLATILITY, PERIOD, 0.01 * BP)
    return json.loads(printed.splitlines()[-1])


def quantlib_wheel(rates: int) -> float:
    # A correlation of exactly 1 fails QuantLib's check for negative eigenvalues, by round-off.
    times = [PERIOD * (i + 1) for i in range(rates + 1)]
    evolution, correlation = (
        ql.EvolutionDescription(times),
        ql.ExponentialForwardCorrelation(times, 0.9999, 0.1),
    )
    ones, forwards, shifts = [1.0] * rates, [RATE] * rates, [0.0] * rates
    model = ql.AbcdVol(0, 0, 1, VOLATILITY, ones, correlation, evolution, 1, forwards, shifts)
    evolver = ql.LogNormalFwdRateIpc(
        model, ql.MTBrownianGeneratorFactory(1), ql.terminalMeasure(evolution)
    )

    def evolve() -> None:
        for _ in range(_PATHS[rates]):
            evolver.startNewPath()
            for _ in range(rates):
                evolver.advanceStep()

    return _PATHS[rates] / median_seconds(evolve, 3)


def quantlib_library() -> dict[int, float] | None:
    """None where Debian's libquantlib0-dev or a compiler is missing."""
    if not (shutil.which("g++") and Path("/usr/include/ql/quantlib.hpp").exists()):
        return None
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peer")
        _output(
            "g++", "-O2", "-std=c++17", _HERE / "quantlib_peer.cpp", "-lQuantLib", "-o", program
        )
        return {
            n: float(_output(program, n, 4 * p, RATE, VOLATILITY, PERIOD))
            for n, p in _PATHS.items()
        }
