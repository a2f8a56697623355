"""Every setting and limit of the service, read from `LEVY_LIBOR_*` variables."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

ENV_PREFIX = "LEVY_LIBOR_"


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """`os.cpu_count` knows neither the process's affinity nor a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((cgroup / f).read_text() for f in files).split())
        except (OSError, ValueError):
            continue
        if quota > 0:
            return min(cores or 1, math.ceil(quota / period))
    return cores or 1


def _split_keys(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    keys = [key.strip() for key in value.split(",") if key.strip()]
    if not keys and value.strip():
        raise ValueError("it holds only commas; list the keys, or unset it to serve without any")
    return keys


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True)

    workers: int = Field(default_factory=usable_cores, ge=1, le=512)
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split_keys)] = ()
    timeout: float = Field(default=300.0, gt=0, le=86400)
    dask_scheduler: str | None = None
    log_level: Annotated[
        Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(str.upper)
    ] = "INFO"

    max_queue: PositiveInt = 64
    max_body_bytes: PositiveInt = 8 << 20
    max_nesting: PositiveInt = 16
    max_rates: PositiveInt = 400
    max_factors: PositiveInt = 10
    max_pillars: PositiveInt = 20_000
    max_breaks: PositiveInt = 500
    max_products: PositiveInt = 20_000
    max_results: PositiveInt = 1_000_000
    max_caplets: PositiveInt = 100_000
    max_quotes: PositiveInt = 2_000
    max_quoted_caplets: PositiveInt = 20_000
    max_parameters: PositiveInt = 1_500
    max_steps: PositiveInt = 5_000
    max_paths: PositiveInt = 1 << 26
    max_work: float = Field(default=2e11, gt=0)
