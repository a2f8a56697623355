"""The schemes, from the most exact to the least. They differ only in the rates in the drift."""

from typing import Literal

from service_core.simulation.schemes.base import Scheme
from service_core.simulation.schemes.frozen import Frozen
from service_core.simulation.schemes.full import Full
from service_core.simulation.schemes.taylor import Taylor
from service_core.simulation.schemes.taylor2 import Taylor2

SchemeName = Literal["full", "frozen", "taylor", "taylor2"]

SCHEMES: dict[SchemeName, type[Scheme]] = {
    "full": Full,
    "taylor2": Taylor2,
    "taylor": Taylor,
    "frozen": Frozen,
}
