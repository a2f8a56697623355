"""Quotes, and the request to fit a model to them."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, model_validator

from app.schemas.base import Request, by_type, spelled
from app.schemas.factors import Factor
from app.schemas.model import StatedModel
from app.schemas.numbers import Number, Rate, has_unit
from app.schemas.products import Cap, Caplet, Swaption
from app.schemas.simulation import ModelRequest
from service_core.calibration.calibrator import DEFAULT_TOLERANCE
from service_core.calibration.parameters import Part
from service_core.calibration.quotes import UNITS


class Quoted(Request):
    normal_vol: Rate | None = None
    """Bachelier volatility, as a decimal: 0.0060 is 60 bp a year. Flat, for a cap."""
    black_vol: Rate | None = None
    """Black volatility at the quote's own shift. Flat, for a cap."""
    premium: Rate | None = None
    """Today's price, for the notional. With a unit, as in "8bp", a share of the notional."""
    forward_premium: Rate | None = None
    """The same, but paid when the swap or cap starts."""
    shift: Rate = 0.0
    """The shift of `black_vol`."""
    weight: Number = 1.0
    """Multiplies the squared error. At 0 the quote is repriced but not fitted."""

    @model_validator(mode="wrap")
    @classmethod
    def _as_written(cls, data: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """Two things are lost once the fields are read: a premium's unit, and a null."""
        quote = validate(data)
        if not isinstance(data, dict):
            return quote
        size = (
            quote.notional[0]
            if isinstance(quote.notional, list) and quote.notional
            else quote.notional
        )
        values = {
            name: getattr(quote, name) * (size or 0)
            for name in ("premium", "forward_premium")
            if has_unit(data.get(name))
        }
        if all(data.get(name) is None for name in UNITS):
            values = dict.fromkeys([name for name in UNITS if name in data][:1], math.nan)
        return quote.model_copy(update=values) if values else quote


class CapletQuote(Quoted, Caplet):
    """A caplet with exactly one volatility or premium."""

    type: Literal["caplet"]
    """The kind of product."""


class CapQuote(Quoted, Cap):
    """A cap with exactly one volatility or premium."""

    type: Literal["cap"]
    """The kind of product."""


class SwaptionQuote(Quoted, Swaption):
    """A swaption with exactly one volatility or premium."""

    type: Literal["swaption"]
    """The kind of product."""


_Quote = CapletQuote | CapQuote | SwaptionQuote
Quote = Annotated[_Quote, Field(discriminator="type"), by_type(_Quote)]


class ModelOutline(StatedModel):
    """The model to fit. Without `factors`, a `shift` or `measure` that is left out is chosen."""

    factors: list[Factor] = Field(default_factory=list)
    """The structure to fit, with values that are a hint. Leave it out to have one chosen."""


class CalibrationRequest(ModelRequest):
    """Quotes to fit a model to."""

    model: ModelOutline
    """The tenor, and as much more of the model as you wish to state."""
    quotes: list[Quote]
    """Caplets, caps and swaptions, in any mix. One whose value is null is left out."""
    fit: list[Annotated[Part, spelled(Part, volatilities="volatility", drivers="driver")]] = [
        "volatility",
        "driver",
    ]
    """What may move. The rest of the model stays as given. With no `model.factors` and no
    `model.shift`, the default also has `shift`."""
    tolerance: Rate = DEFAULT_TOLERANCE
    """The root mean square error in normal volatility up to which the fit counts as converged."""
