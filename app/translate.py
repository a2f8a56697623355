"""Turn a request into the core's market, model and products."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import service_core as core
from app.limits import Limits
from app.schemas import products
from app.schemas.mirror import to_core
from app.schemas.numbers import SignedBasisPoints
from app.schemas.requests import ModelRequest, PricingRequest
from app.schemas.schedule import Schedule
from service_core.errors import Notice, within
from service_core.execution import checkpoint
from service_core.products.tenor_choice import tenor_reaching
from service_core.risk.scenarios.scenario import naming

_LISTS = ("products", "hedges", "quotes")


class Translation:
    """A translation holds a request's market, tenor and model as the core's objects.

    A request for swaps alone may have `stated` no model, and then has no tenor either.
    """

    def __init__(self, request: ModelRequest, limits: Limits) -> None:
        self.stated = request.model
        self.notices: list[Notice] = []
        with within("market"):
            self.market = request.market.to_core()
        if request.model is None:
            return
        tenor = request.model.tenor
        if isinstance(tenor, list):
            with within("model"):
                self.tenor = self._timed_tenor(tenor)
        else:
            self.tenor = self._dated_tenor(request, tenor)
        limits.rates.check(self.tenor.rates, "model", "tenor")

    @cached_property
    def model(self) -> core.LiborModel:
        given = self.stated
        assert given is not None
        factors = to_core(given.factors, "model", "factors")
        clock = to_core(given.clock, "model", "clock")
        return core.LiborModel(
            self.market,
            self.tenor,
            factors,
            given.shift,
            given.measure,
            clock,
            fitted=to_core(given.fitted, "model", "fitted"),
        )

    def book(self, schemas: Sequence[products.Product], name: str) -> list[core.Product]:
        self.notices += _signed_strikes(schemas, name)
        return list(to_core(list(schemas), name))

    def scenarios(self, request: PricingRequest, limits: Limits) -> list[core.Scenario]:
        """Another market or model is read just as it would be in the request's place."""
        scenarios = []
        for index, given in enumerate(request.scenarios):
            checkpoint()
            with naming(index, given.id):
                market = model = None
                if given.model:
                    parts = {"market": given.market or request.market, "model": given.model}
                    limits.check_sizes(whole := request.model_copy(update=parts))
                    model = Translation(whole, limits).model
                if given.market:
                    with within("market"):
                        market = model.market if model else given.market.to_core()
                moves = {name: own for name, own in given if name not in ("market", "model")}
                scenarios.append(core.Scenario(**moves, market=market, model=model))
            pillars = sum(len(curve.times) for curve in (market or self.market).curves.values())
            volatilities = model.timeline.loadings.size if model else 0
            limits.scenario_numbers.add(pillars + volatilities, "scenarios")
        return scenarios

    def _dated_tenor(self, request: ModelRequest, given: Schedule | None) -> core.Tenor:
        """Choose what was left out, and add it to the `stated` model, which a fit gives back."""
        names = () if given and (given.end or given.dates) else _LISTS
        lists = {name: to_core(list(getattr(request, name, ())), name) for name in names}
        tenor = tenor_reaching(lists, self.market, to_core(given, "model", "tenor"))
        assert tenor.dated
        assert self.stated
        chosen = {"index": tenor.index, "end": tenor.dated.schedule.end}
        schedule = (given or Schedule()).model_copy(update=chosen)
        self.stated = self.stated.model_copy(update={"tenor": schedule})
        return tenor

    def _timed_tenor(self, tenor: list[float]) -> core.Tenor:
        today, fixings = self.market.valuation_date, self.market.fixings_of(None)
        if today and tenor[:1] == [0] and today in fixings:
            return core.Tenor(tenor, fixings={0: fixings[today]})
        return core.Tenor(tenor)


def _signed_strikes(schemas: Sequence[products.Product], name: str) -> Iterator[Notice]:
    """Warn once, at the first strike that could have been meant as an offset."""
    for index, schema in enumerate(schemas):
        if isinstance(strike := getattr(schema, "strike", None), SignedBasisPoints):
            yield Notice(
                "strike_is_absolute",
                f"A strike of {strike * 1e4:g}bp is the rate {strike:.2%} itself. For an offset "
                f'from the forward, write "atm{strike * 1e4:g}bp".',
                (name, index, "strike"),
            )
            return
