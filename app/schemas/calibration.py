"""Quotes, and the request to fit a model to them."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Request, by_type, spelled
from app.schemas.numbers import Number, Rate
from app.schemas.products import Cap, Caplet, Swaption
from app.schemas.simulation import ModelRequest
from service_core.calibration.calibrator import DEFAULT_TOLERANCE
from service_core.calibration.parameters import Part


class Quoted(Request):
    normal_vol: Rate | None = None
    """Bachelier volatility, as a decimal: 0.0060 is 60 bp a year. Flat, for a cap."""
    black_vol: Rate | None = None
    """Black volatility at the quote's own shift. Flat, for a cap."""
    premium: Rate | None = None
    """Today's price, for the notional."""
    shift: Rate = 0.0
    """The shift of `black_vol`."""
    weight: Number = 1.0
    """Multiplies the squared error. At 0 the quote is repriced but not fitted."""


class CapletQuote(Quoted, Caplet):
    """A caplet with exactly one of `normal_vol`, `black_vol` and `premium`."""

    type: Literal["caplet"]
    """The kind of product."""


class CapQuote(Quoted, Cap):
    """A cap with exactly one of `normal_vol`, `black_vol` and `premium`."""

    type: Literal["cap"]
    """The kind of product."""


class SwaptionQuote(Quoted, Swaption):
    """A swaption with exactly one of `normal_vol`, `black_vol` and `premium`."""

    type: Literal["swaption"]
    """The kind of product."""


_Quote = CapletQuote | CapQuote | SwaptionQuote
Quote = Annotated[_Quote, Field(discriminator="type"), by_type(_Quote)]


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
