"""Runs the peers."""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import QuantLib as ql

from benchmarks.work import PERIOD, RATE, VOLATILITY, median_seconds

_HERE = Path(__file__).parent
_PATHS = {9: 50_000, 39: 5_000}


def _output(*command: object) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


class FinancePy:
    """It stays running, so that it can be timed in turn with the service."""

    def __init__(self, python: str) -> None:
        command = [python, _HERE / "financepy_peer.py", *map(str, (RATE, VOLATILITY, PERIOD))]
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def simulate(self, rates: int, paths: int, sobol: bool = False) -> list[float]:
        """The seconds that it took and, with Sobol points, its worst caplet's error."""
        print(json.dumps([rates, paths, sobol]), file=self.process.stdin, flush=True)
        # It prints a banner when imported.
        return json.loads(next(line for line in self.process.stdout if line.startswith("[")))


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


def quantlib_inverse_floater() -> tuple[float, str] | None:
    """The seconds and the output of the first deal of Debian's quantlib-examples."""
    if not shutil.which("MarketModels"):
        return None
    text = ""
    with subprocess.Popen(["MarketModels"], stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            text += line
            if "time to compute upper bound" in line:
                break
        process.kill()
    return sum(map(float, re.findall(r"time to .*?,\s*([\d.]+), seconds", text)[:3])), text
