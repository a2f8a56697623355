"""The library's front door for pricing."""

from collections.abc import Sequence

from service_core.execution import Executor, OnProgress, SerialExecutor, ignore_progress
from service_core.greeks.sensitivities import GreekName, run_with_greeks
from service_core.model.libor import LiborModel
from service_core.pricing.pricer import Pricer
from service_core.pricing.results import Report
from service_core.pricing.settings import Simulation
from service_core.products.instruments import Product


def price(
    model: LiborModel,
    products: Sequence[Product],
    simulation: Simulation | None = None,
    *,
    greeks: Sequence[GreekName] = (),
    executor: Executor | None = None,
    on_progress: OnProgress = ignore_progress,
) -> Report:
    """Price products of any kinds on one set of paths; without an executor, in this thread.

    Raises `InputError`, whose `loc` names the field, for input outside the model.
    """
    pricer = Pricer(model, products, simulation or Simulation())
    return run_with_greeks(pricer, greeks, executor or SerialExecutor(), on_progress)
