"""A scenario's change is written here as a sum over worlds, in its parts: time, rates and model.

Each part is the difference of two worlds that share as much of their noise as they can.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from service_core.arrays import Floats
from service_core.checks import TIME_TOLERANCE
from service_core.errors import InputError, Notice, within
from service_core.market.curves.market import Market
from service_core.market.dates.conventions import DAYS_A_YEAR
from service_core.market.dates.rolling import nearest_date
from service_core.market.tenor import Point, Tenor
from service_core.model.libor import LiborModel
from service_core.pricing.extension import reaching
from service_core.pricing.planning.task import Task
from service_core.risk.scenarios.later_day import years_until
from service_core.risk.scenarios.paid_flows import first_payment
from service_core.risk.scenarios.portfolio import Portfolio
from service_core.risk.scenarios.scenario import Scenario
from service_core.risk.scenarios.time_decay import time_decay
from service_core.risk.scenarios.worlds import World

_TIME, _RATES, _MODEL = np.eye(3)
# The same increments leave a move so little noise that a share of the price's paths will do.
_MOVE_SHARE, _FEWEST_OF_A_MOVE = 4, 4096


class Revaluation(NamedTuple):
    """A world that is valued as a move has the increments of its day's other moves."""

    world: World
    is_move: bool


class Summand(NamedTuple):
    """A valuation counts in each part with its `signs`, and for each trade with a weight.

    One that `is_decay` has a weight for each output instead, which `Chains.decay` gives.
    """

    valuation: Revaluation
    signs: Floats
    of_trades: Floats | float = 1.0
    is_decay: bool = False


def paths_of(valuation: Revaluation, task: Task, paths: int) -> int:
    """It takes so many where the price took these `paths`.

    What the days take from a path payoff is a small difference of noisy values.
    """
    if not valuation.is_move:
        return 2 * paths if valuation.world.passed and task.outputs.payoffs else paths
    fewer = max(paths // _MOVE_SHARE, min(paths, _FEWEST_OF_A_MOVE))
    return paths if task.outputs.payoffs or not task.variance_reduction else fewer


class Chains:
    """`check_tenor` may refuse the longer tenor of a scenario's model."""

    def __init__(self, held: Portfolio, check_tenor: Callable[[Tenor], None]) -> None:
        self._held, self._check_tenor = held, check_tenor
        self._time = cache(self._time_terms)
        # These weights are too large to keep for every scenario.
        self.decay = lru_cache(maxsize=1)(self._decay)

    def of(self, scenario: Scenario) -> tuple[list[Summand], list[Notice]]:
        held, today = self._held, self._held.today.market
        if scenario.model and not scenario.market and scenario.model.market != today:
            scenario = replace(scenario, market=scenario.model.market)
        passed = (scenario.days or 0) / DAYS_A_YEAR
        passed = years_until(scenario.market, today) if scenario.market else passed
        with within(*(("market", "valuation_date") if scenario.market else ("days",))):
            today.check_reach("discount_curve", passed, "On the request's curves that day lies")
        market = scenario.market or today
        later = World(passed, is_later=passed > 0)
        moved = later
        if scenario.rates or scenario.market:
            moved = later._replace(curves=Scenario(market=_bare(scenario.moved(market))))
        scaled = moved._replace(scale=scenario.volatility_scale if held.pricer else 1.0)
        terms = [*self._time(passed)]
        if scenario.model is None or held.pricer is None:
            if not scenario.is_explained:
                return terms + _move(later, scaled, _RATES), []
            return terms + _move(later, moved, _RATES) + _move(moved, scaled, _MODEL), []
        model, notices = self._long_enough(scenario.model, passed if scenario.market else 0.0)
        terms += _move(later, moved, _RATES - _MODEL)
        terms += [
            Summand(Revaluation(scaled._replace(restated=Scenario(model=model)), False), _MODEL)
        ]
        return [*terms, self._later(passed)._replace(signs=-_MODEL)], notices

    def _time_terms(self, passed: float) -> list[Summand]:
        """The days take away some time value, in today's money. What is left earns interest."""
        if not passed:
            return []
        terms = [self._later(passed), Summand(Revaluation(World(passed), False), -_TIME)]
        if self._held.pricer:
            held = self._held.holdings.nonzero()[0]
            spans = (lasts for lasts, own in self.decay(passed).items() if own[:, held].any())
            terms += (
                Summand(Revaluation(World(passed, n), False), _TIME, is_decay=True) for n in spans
            )
        return terms

    def _decay(self, passed: float) -> dict[float, Floats]:
        return time_decay(self._held.task.outputs, self._held.task.grid, passed)

    def _later(self, passed: float) -> Summand:
        """Give the values after the days. Unless a flow is paid in them, they have just grown."""
        held = self._held
        if passed and min(map(first_payment, held.trades)) < passed + TIME_TOLERANCE:
            return Summand(Revaluation(World(passed, is_later=True), False), _TIME)
        growths = held.growths(held.today, passed)
        return Summand(Revaluation(World(passed), False), _TIME, growths)

    def _long_enough(self, model: LiborModel, gap: float) -> tuple[LiborModel, list[Notice]]:
        """Check that a model, which starts after the `gap`, can price today's trades."""
        today, tenor = self._held.today, model.tenor
        if model.term_structure.curve != today.curve:
            raise InputError(
                f"Its tenor is projected on {model.term_structure.curve}, and the request's on "
                f"{today.curve}; give both models one index.",
                ("model", "tenor"),
            )
        if tenor.first_live == tenor.rates and gap:
            raise InputError("All its rates have fixed; lengthen it.", ("model", "tenor"))
        needed = min(float(self._held.task.dates[:, 2].max()), today.tenor.times[-1]) - gap
        if needed <= tenor.times[-1] + TIME_TOLERANCE:
            return model, []
        if not tenor.dated:
            raise InputError(
                f"Its tenor ends at {tenor.times[-1]:g}, but the trades read rates up to "
                f"{needed:g}; lengthen it.",
                ("model", "tenor"),
                "off_tenor",
            )
        end = Point.at(needed, nearest_date(tenor.dated.valuation_date, needed))
        return reaching(model, end, ("model", "tenor"), self._check_tenor)


def _bare(market: Market) -> Market:
    """Keep only its zero rates, since there may be hundreds of such markets."""
    return market.with_curves([c.with_zero_rates(c.zero_rates) for c in market.curves.values()])


def _move(before: World, after: World, signs: Floats) -> list[Summand]:
    terms = [Summand(Revaluation(before, True), -signs), Summand(Revaluation(after, True), signs)]
    return [] if before == after else terms
