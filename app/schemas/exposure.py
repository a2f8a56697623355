"""An exposure's request is a book's, with the terms of its netting set."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator
from pydantic_core import PydanticCustomError

import service_core as core
from app.errors import problem
from app.schemas.base import problems_at
from app.schemas.dates import Length, When, read_length
from app.schemas.mirror import Mirror
from app.schemas.model import StatedModel
from app.schemas.numbers import Number, Rate, Whole, read_rate
from app.schemas.products import AnyProduct, Product, Swap
from app.schemas.requests import BookRequest
from service_core.market.dates.conventions import Term
from service_core.risk.exposure.positions import SimulatedSwap
from service_core.risk.exposure.terms import DEFAULT_QUANTILE


def _read_by_maturity(value: Any) -> float | dict[float | Term, float]:
    if not isinstance(value, dict):
        return read_rate(value)
    rates: dict[float | Term, float] = {}
    for key, rate in value.items():
        try:
            if (maturity := read_length(key)) in rates:
                raise problem("not_increasing", f"{maturity} is given twice; remove one.")
            rates[maturity] = read_rate(rate)
        except PydanticCustomError as error:
            raise problems_at({key[:100]: error}) from None
    return rates


ByMaturity = Annotated[
    float | dict[float | Term, float],
    PlainValidator(_read_by_maturity, json_schema_input_type=float | dict[str, float]),
]


class Credit(Mirror):
    """How likely a party is to default, and what it then pays."""

    core_class = core.Credit
    recovery: Rate
    """The share of what it owes that it pays, from 0 to 1."""
    hazard_rate: ByMaturity | None = None
    """Its yearly rate of default. Or by maturity, such as {"1Y": "1%", "5Y": "2%"}, where each
    figure is the average up to that maturity."""
    spread: ByMaturity | None = None
    """Or its credit spread, which is `hazard_rate` times `1 - recovery`."""


class Collateral(Mirror):
    """Cash that whoever owes more than a threshold posts."""

    core_class = core.Collateral
    threshold: Number = 0.0
    """What either party may owe with no collateral, in the units of the notionals."""
    margin_days: Whole = 0
    """What is held follows the value of so many calendar days before."""


class ExposureTerms(Mirror):
    """When to look at the netting set, what secures it, and who may default."""

    core_class = core.ExposureTerms
    dates: list[When] | None = None
    """Dates, times, or terms from today, in increasing order."""
    period: Length | None = None
    """Or look so often, up to the last flow. Default: 3M."""
    quantile: Rate = DEFAULT_QUANTILE
    """That of `pfe`, from 0.5 to 0.9999."""
    counterparty: Credit | None = None
    """The counterparty's credit, for `cva`."""
    own: Credit | None = None
    """One's own credit, for `dva`."""
    collateral: Collateral | None = None
    """Default: none."""


class _SimulatedSwap(Swap):
    """A tenor that is chosen must reach this swap."""

    core_class = SimulatedSwap


def _on_the_model(products: list[Product]) -> list[Product]:
    return [
        _SimulatedSwap.model_construct(own.model_fields_set, **vars(own))
        if isinstance(own, Swap)
        else own
        for own in products
    ]


class ExposureRequest(BookRequest):
    """Products of every kind, as one netting set."""

    model: StatedModel = Field(...)
    """The model, which here moves plain swaps too."""
    products: Annotated[list[AnyProduct], AfterValidator(_on_the_model)]
    """Each has a `type`. They are netted on each path."""
    exposure: ExposureTerms = ExposureTerms()
    """Dates, the quantile, credit and collateral. Every field has a default."""

    @property
    def asked_in_vain(self) -> list[str]:
        """List what a book's request may ask for, and this one does, that no exposure gives."""
        names = "greeks", "hedges", "cash_flows", "scenarios"
        return [name for name in names if getattr(self, name, None)]
