"""These settings say how hard to simulate."""

import importlib.util
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, get_args

from service_core.checks import check_between
from service_core.errors import InputError, within
from service_core.montecarlo.evolvers.schemes import SCHEMES, SchemeName

EngineName = Literal["numba", "numpy"]
SequenceName = Literal["pseudo", "sobol"]

DEFAULT_PATHS = 16384
DEFAULT_MAX_STEP = 0.5
FEWEST_PATHS = 16
# On fewer, the scrambles are so small that their calls cost more than the points save.
FEWEST_PATHS_FOR_SOBOL = 8192
MOST_PATHS_FOR_A_TARGET = 1 << 24


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """With `target_std_error`, `paths` is the most to use. `max_step` is in years.

    Without an `engine`, it is the one in `LEVY_LIBOR_ENGINE`, or else numba if that is installed.
    Without a `sequence`, it is `sobol` with variance reduction on 8192 paths or more, but
    for the prices of a request that has Bermudans or structured trades.
    """

    schemes: Sequence[SchemeName] = ("full", "frozen", "taylor")
    paths: int | None = None
    target_std_error: float | None = None
    seed: int = 0
    max_step: float = DEFAULT_MAX_STEP
    variance_reduction: bool = True
    estimate_bias: bool = True
    engine: EngineName | None = None
    sequence: SequenceName | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "schemes", tuple(self.schemes))
        with within("simulation"):
            self._check_schemes()
            check_between("paths", self.most_paths, FEWEST_PATHS, 1e12)
            check_between("seed", self.seed, 0, 2**128)
            check_between("max_step", self.max_step, 1e-5, 1e6)
            if self.target_std_error is not None:
                check_between("target_std_error", self.target_std_error, 1e-16, 1)
            if self.sequence not in (None, *get_args(SequenceName)):
                raise InputError(
                    f"sequence is {self.sequence!r}; use pseudo or sobol.", ("sequence",)
                )

    def _check_schemes(self) -> None:
        known = set(self.schemes) & set(SCHEMES)
        if not self.schemes or len(known) < len(self.schemes):
            raise InputError(
                f"schemes is {list(self.schemes)}; list one or more of {', '.join(SCHEMES)}, "
                "each at most once.",
                ("schemes",),
            )

    @property
    def most_paths(self) -> int:
        if self.paths is not None:
            return self.paths
        return DEFAULT_PATHS if self.target_std_error is None else MOST_PATHS_FOR_A_TARGET

    @property
    def chosen_sequence(self) -> SequenceName:
        wins = self.variance_reduction and self.most_paths >= FEWEST_PATHS_FOR_SOBOL
        return self.sequence or ("sobol" if wins else "pseudo")

    @property
    def sequence_of_hedged_prices(self) -> SequenceName:
        """What a fitted hedge leaves of a price is spread over too many dimensions to gain."""
        return self.sequence or "pseudo"

    @property
    def ranked_schemes(self) -> tuple[SchemeName, ...]:
        """These are the requested schemes, the most exact first."""
        return tuple(name for name in SCHEMES if name in self.schemes)


def choose_engine(wanted: str | None) -> EngineName:
    name = (wanted or os.environ.get("LEVY_LIBOR_ENGINE") or "auto").strip().lower()
    if name == "numpy" or (name == "auto" and not _has_numba()):
        return "numpy"
    if name not in ("auto", "numba") or not _has_numba():
        raise InputError(
            f"The engine {name!r} is not available; use numpy, or numba where it is installed.",
            ("simulation", "engine"),
        )
    return "numba"


@cache
def _has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None
