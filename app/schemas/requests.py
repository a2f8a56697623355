"""The bodies of the POST routes."""

from collections.abc import Sequence
from typing import Annotated, Literal

from app.schemas.base import spelled
from app.schemas.calibration import CalibrationRequest as CalibrationRequest
from app.schemas.products import (
    AnyProduct,
    Bermudan,
    Cap,
    Caplet,
    European,
    Product,
    Structured,
    Swaption,
)
from app.schemas.simulation import ModelRequest as ModelRequest
from app.schemas.simulation import Simulation as Simulation
from service_core import GreekName

GreeksOf = Literal["each", "total"]


class PricingRequest(ModelRequest):
    products: Sequence[Product]
    greeks: list[Annotated[GreekName, spelled(GreekName)]] = []
    """The Greeks to add to each result, for the most exact scheme requested."""
    hedges: list[European] = []
    """European options, each with a `type`. `vega` then gives the amounts that cancel it."""


class CapletRequest(PricingRequest):
    """Caplets and floorlets, on one simulation."""

    products: list[Caplet]
    """The reply has one result for each, in order."""


class CapRequest(PricingRequest):
    """Caps and floors, on one simulation."""

    products: list[Cap]
    """The reply has one result for each, in order."""


class SwaptionRequest(PricingRequest):
    """Swaptions, on one simulation."""

    products: list[Swaption]
    """The reply has one result for each, in order."""


class BermudanRequest(PricingRequest):
    """Bermudan swaptions, on one simulation."""

    products: list[Bermudan]
    """The reply has one result for each, in order."""


class StructuredRequest(PricingRequest):
    """Structured swaps, on one simulation."""

    products: list[Structured]
    """The reply has one result for each, in order."""


class BookRequest(PricingRequest):
    """Products of every kind, on one simulation."""

    products: list[AnyProduct]
    """Each has a `type`. The reply has one result for each, in order, and their total."""
    greeks_of: Annotated[GreeksOf, spelled(GreeksOf)] = "each"
    """`each` gives the Greeks of every product and of the total; `total` only the total's."""
