"""This module compiles or loads the kernels and makes late imports before a caller has to wait."""

from service_core.api import price
from service_core.market.curves.curve import Curve
from service_core.market.curves.market import Market
from service_core.market.tenor import Tenor
from service_core.model.clock import CirClock
from service_core.model.drivers.merton import Merton
from service_core.model.drivers.nig import NIG
from service_core.model.libor import Factor, LiborModel
from service_core.model.volatility import ConstantVolatility
from service_core.montecarlo.settings import EngineName, Simulation
from service_core.products.instruments.bermudan import Bermudan
from service_core.products.instruments.europeans import Caplet


def warm_up(engine: EngineName | None = None, fully: bool = True) -> None:
    """Price a small book that goes through every kernel, or all but a clock's and those of Greeks."""
    drivers = NIG(alpha=4, delta=4), Merton(sigma=0.6, intensity=1, jump_mean=0, jump_std=0.8)
    factors = [Factor(driver, ConstantVolatility(0.1)) for driver in drivers]
    clock = CirClock(reversion=1, volatility=0.5) if fully else None
    model = LiborModel(Market(Curve([2.0], [0.03])), Tenor([0.5, 1.0, 1.5]), factors, clock=clock)
    products = [Caplet(expiry=0.5, strike="atm"), Bermudan(expiry=0.5, maturity=1.5, strike="atm")]
    simulation = Simulation(paths=512, engine=engine, sequence="sobol")
    price(model, products, simulation, greeks=["delta", "vega"] * fully, greeks_of="total")
