"""Products, and quotes on them."""

from typing import Annotated, Literal

from pydantic import Field

from app.schemas.base import Request, by_type, spelled
from app.schemas.dates import TermField, When
from app.schemas.model import Name
from app.schemas.numbers import Label, Number, Rate, Strike

_CapSide = Literal["cap", "floor"]
_SwapSide = Literal["payer", "receiver"]
CapSide = Annotated[_CapSide, spelled(_CapSide, caplet="cap", floorlet="floor")]
SwapSide = Annotated[_SwapSide, spelled(_SwapSide, pay="payer", receive="receiver", rec="receiver")]


class Product(Request):
    id: Label | None = None
    """Any label of yours; it is echoed."""
    strike: Strike
    """A decimal, or "atm" for today's forward."""
    notional: Number = 1.0
    """Multiplies the values. Negative for a short position."""


class Caplet(Product):
    """An option on one period's rate."""

    expiry: When
    """The start of its period: a time, a date or a term on the tenor."""
    side: CapSide = "cap"
    """A caplet or a floorlet."""


class Cap(Product):
    """A strip of caplets or floorlets at one strike."""

    start: When | None = None
    """The start of its first period. Default: the first period that has not fixed."""
    maturity: When
    """The end of its last period: a time, a date or a term on the tenor."""
    side: CapSide = "cap"
    """A cap or a floor."""


class Swaption(Product):
    """A European option on a swap, physically settled."""

    expiry: When
    """The start of the swap. The option is exercised when that period's rate fixes."""
    maturity: When
    """The end of the swap. A term counts from the schedule's start, not from the expiry."""
    side: SwapSide = "payer"
    """Whether the holder pays or receives the fixed rate."""
    fixed_period: TermField | None = None
    """The length of a fixed period, such as 1Y. Default: the tenor's."""
    fixed_day_count: Annotated[Name, Field(examples=["30E/360"])] | None = None
    """How the fixed leg accrues, such as 30E/360. Default: the tenor's."""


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
