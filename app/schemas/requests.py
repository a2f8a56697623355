"""The bodies of the POST routes."""

from collections.abc import Sequence
from typing import Annotated

from app.schemas.base import Request, spelled
from app.schemas.market import Market
from app.schemas.model import Model
from app.schemas.numbers import Flag, Number, Rate, Whole
from app.schemas.products import Cap, Caplet, Product, Quote, Swaption
from service_core.calibration.calibrator import DEFAULT_TOLERANCE
from service_core.calibration.parameters import Part
from service_core.greeks.sensitivities import GreekName
from service_core.pricing.settings import DEFAULT_MAX_STEP
from service_core.simulation.schemes import SchemeName


class Simulation(Request):
    """How hard to simulate."""

    schemes: list[Annotated[SchemeName, spelled(SchemeName)]] = ["full", "frozen", "taylor"]
    """The schemes to run, on common increments."""
    paths: Whole | None = None
    """Default: 16384. With `target_std_error`, the most to use; by default the service's limit."""
    target_std_error: Rate | None = None
    """Stop once every price is this precise, for a notional of 1."""
    seed: Whole = 0
    """The same request gives the same numbers on one build, with any count of workers."""
    max_step: Number = DEFAULT_MAX_STEP
    """The longest time step, in years."""
    variance_reduction: Flag = True
    """False is the paper's plain Monte Carlo."""
    estimate_bias: Flag = True
    """Measure the time step's bias, on a share of the paths."""


class ModelRequest(Request):
    market: Market
    """Today's curves."""
    model: Model
    """The model; in a calibration, the structure to fit and the starting point."""
    simulation: Simulation = Simulation()
    """Schemes, paths and steps. Every field has a default."""


class PricingRequest(ModelRequest):
    products: Sequence[Product]
    greeks: list[Annotated[GreekName, spelled(GreekName)]] = []
    """The Greeks to add to each result, for the most exact scheme requested."""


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


class CalibrationRequest(ModelRequest):
    """Quotes to fit a model to."""

    quotes: list[Quote]
    """Caplets, caps and swaptions, in any mix."""
    fit: list[Annotated[Part, spelled(Part, volatilities="volatility", drivers="driver")]] = [
        "volatility",
        "driver",
    ]
    """What may move. The rest of the model stays as given."""
    tolerance: Rate = DEFAULT_TOLERANCE
    """The root mean square error in normal volatility up to which the fit counts as converged."""
