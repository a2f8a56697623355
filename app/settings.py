"""Read every setting and limit of the service from the `LEVY_LIBOR_*` variables."""

import importlib.util
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

ENV_PREFIX = "LEVY_LIBOR_"


def usable_cores(
    cgroup: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> int:
    """Count the cores within the process's affinity and quota, which `os.cpu_count` ignores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_quotas(cgroup, membership)])


def _quotas(cgroup: Path, membership: Path) -> Iterator[int]:
    """Yield the quota in cores of the process's cgroup (v1 or v2), and of each above it."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        lines = []
    groups = {
        c: path for _, names, path in (n.split(":", 2) for n in lines) for c in names.split(",")
    }
    for controller, files in (
        ("", ["cpu.max"]),
        ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]),
    ):
        own = Path(groups.get(controller, "").lstrip("/"))
        for group in (own, *own.parents):
            try:
                text = " ".join((cgroup / controller / group / f).read_text() for f in files)
                quota, period = map(int, text.split())
            except (OSError, ValueError):
                continue
            if quota > 0:
                yield math.ceil(quota / period)


def _split_keys(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    keys = [key.strip() for key in value.split(",") if key.strip()]
    if not keys and value.strip():
        raise ValueError("it holds only commas; list the keys, or unset it to serve without any")
    return keys


def _read_engine(value: Any) -> Any:
    name = value.strip().lower() if isinstance(value, str) else value
    if name == "numba" and importlib.util.find_spec("numba") is None:
        raise ValueError("numba is not installed here; use numpy, or unset it")
    return None if name == "auto" else name


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True)

    workers: int = Field(default_factory=usable_cores, ge=1, le=512)
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split_keys)] = ()
    timeout: float = Field(default=300.0, gt=0, le=86400)
    stall_timeout: float = Field(default=30.0, gt=0, le=86400)
    dask_scheduler: str | None = None
    engine: Annotated[Literal["numba", "numpy"] | None, BeforeValidator(_read_engine)] = None
    log_level: Annotated[
        Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)
    ] = "INFO"

    max_queue: PositiveInt = 64
    max_body_bytes: PositiveInt = 8 << 20
    max_upload_bytes: PositiveInt = 128 << 20
    max_shared_bytes: PositiveInt = 384 << 20
    max_nesting: PositiveInt = 16
    max_values: PositiveInt = 1_000_000
    max_entries: PositiveInt = 20_000
    max_rates: PositiveInt = 400
    max_factors: PositiveInt = 10
    max_pillars: PositiveInt = 20_000
    max_breaks: PositiveInt = 500
    max_products: PositiveInt = 20_000
    max_results: PositiveInt = 1_000_000
    max_cash_flows: PositiveInt = 400_000
    max_caplets: PositiveInt = 100_000
    max_payments: PositiveInt = 1_000_000
    max_scenarios: PositiveInt = 2_000
    max_scenario_numbers: PositiveInt = 8_000_000
    max_quotes: PositiveInt = 5_000
    max_quoted_caplets: PositiveInt = 20_000
    max_parameters: PositiveInt = 1_500
    max_exposure_dates: PositiveInt = 2_000
    max_steps: PositiveInt = 5_000
    max_paths: PositiveInt = 1 << 26
    max_formula_characters: PositiveInt = 250_000
    max_worker_bytes: PositiveInt = 320 << 20
    max_work: float = Field(default=2e11, gt=0)
