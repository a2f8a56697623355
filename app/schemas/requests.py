"""Each POST route takes one of these bodies: a market, a model, and what to price or to fit."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator, create_model

import service_core as core
from app.schemas.base import Schema, spelled
from app.schemas.dates import Length
from app.schemas.factors import Factor
from app.schemas.market import Market
from app.schemas.mirror import Mirror
from app.schemas.model import StatedModel, StatedTenor
from app.schemas.numbers import Flag, Number, Rate, Whole
from app.schemas.products import AnyProduct, European, Product, Quote
from app.schemas.scenarios import Scenario
from service_core import GreekName
from service_core.calibration.calibrator import DEFAULT_TOLERANCE
from service_core.calibration.parameters.unknowns import Part
from service_core.model.grid import Hold
from service_core.montecarlo.evolvers.schemes import SchemeName
from service_core.montecarlo.settings import DEFAULT_MAX_STEP, SequenceName

GreeksOf = Literal["each", "total"]


class ToBeChosen(list[European]):
    """This stands for `hedges: "auto"`, and lists none."""


def _read_hedges(value: Any, as_list: Callable[[Any], list[European]]) -> list[European]:
    is_auto = isinstance(value, str) and value.strip().lower() == "auto"
    return ToBeChosen() if is_auto else as_list(value)


class Simulation(Schema):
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
    sequence: Annotated[SequenceName, spelled(SequenceName)] | None = None
    """Default: `sobol` with variance reduction on 8192 paths or more, or else `pseudo`. The prices
    of a request with Bermudans or structured trades gain nothing, and stay `pseudo`."""


class ModelRequest(Schema):
    market: Market
    """Today's curves."""
    model: StatedModel | None
    """The model."""
    simulation: Simulation = Simulation()
    """Schemes, paths and steps. Every field has a default."""


class PricingRequest(ModelRequest):
    model: StatedModel | None = None
    """The model. Only a request that holds nothing but plain swaps may leave it out."""
    products: Sequence[Product]
    greeks: list[Annotated[GreekName, spelled(GreekName)]] = []
    """The Greeks to add to each result, for the most exact scheme requested."""
    cash_flows: Flag = False
    """List each product's payments in its result."""
    hedges: Annotated[
        list[European],
        WrapValidator(_read_hedges, json_schema_input_type=list[European] | Literal["auto"]),
    ] = []
    """European options, each with a `type`, or `auto` to have them chosen. `vega` then gives the
    amounts that cancel it, and `delta` the ladder that is left."""
    hold: Annotated[Hold, spelled(Hold)] = "model"
    """What delta, gamma and scenarios keep as the curves move: the `model`, or the `normal_vols` at
    the same offsets from the forward."""
    scenarios: list[Scenario] = []
    """Each result, and a book's total, says what each of these would change."""


def request_for(product: Any, plural: str) -> type[PricingRequest]:
    """Make the body of a route that prices one kind of product."""
    listed = Field(description="The reply has one result for each, in order.")
    return create_model(
        f"{product.__name__}Request",
        __base__=PricingRequest,
        __cls_kwargs__={"use_attribute_docstrings": False},  # It has no source to search.
        __doc__=f"{plural.capitalize()}, on one simulation.",
        products=(list[product], listed),
    )


class BookRequest(PricingRequest):
    """Products of every kind, on one simulation."""

    products: list[AnyProduct]
    """Each has a `type`. The reply has one result for each, in order, and their total."""
    greeks_of: Annotated[GreeksOf, spelled(GreeksOf)] = "each"
    """`each` gives the Greeks of every product and of the total; `total` only the total's."""


class ModelOutline(StatedModel):
    """The model to fit. Without `factors`, a `shift` or `measure` that is left out is chosen."""

    tenor: StatedTenor | None = None  # type: ignore[assignment]
    """Times, or a schedule. Default: the index of the forward curve, or else of the discount curve,
    up to the end of the last quote."""
    factors: list[Factor] = Field(default_factory=list)
    """The structure to fit, with values that are a hint. Leave it out to have one chosen."""


class CorrelationTarget(Mirror):
    """A correlation for the moves of two spot-starting swap rates."""

    core_class = core.CorrelationTarget
    lengths: list[Length]
    """The two swaps' lengths, such as ["2Y", "10Y"]."""
    value: Rate
    """Strictly between -1 and 1."""


class CalibrationRequest(ModelRequest):
    """Quotes to fit a model to."""

    model: ModelOutline = Field(default_factory=ModelOutline)
    """As much of the model as you wish to state. The rest is chosen."""
    quotes: list[Quote]
    """Caplets, caps and swaptions, in any mix. One whose value is null is left out."""
    fit: list[Annotated[Part, spelled(Part, volatilities="volatility", drivers="driver")]] = [
        "volatility",
        "driver",
    ]
    """What may move. The rest of the model stays as given. With no `model.factors` and no
    `model.shift`, the default also has `shift`. It has `clock` if the model has one, or if the
    factors are chosen for quotes with a smile."""
    tolerance: Rate = DEFAULT_TOLERANCE
    """The root mean square error in normal volatility up to which the fit counts as converged."""
    correlations: list[CorrelationTarget] = []
    """Targets for the correlations of swap rates, which quotes say little of."""
    alternatives: Flag = False
    """Also return refits with a low and a high shift, and a low and a high correlation."""
