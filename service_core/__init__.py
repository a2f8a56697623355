"""This library prices rate options in the Lévy LIBOR model. Only the names listed are public."""

from service_core.api import Pricing, price
from service_core.calibration.calibrator import Calibrator, calibrate
from service_core.calibration.correlations import CorrelationTarget
from service_core.calibration.outline import ModelOutline
from service_core.calibration.quotes.quote import Quote
from service_core.calibration.report.outcome import Calibration
from service_core.errors import InputError, LevyLiborError
from service_core.market.curves.bootstrap import curve_from_quotes
from service_core.market.curves.curve import Curve
from service_core.market.curves.market import Market
from service_core.market.curves.quotes import CurveQuote
from service_core.market.dates.schedule import Schedule
from service_core.market.tenor import Tenor
from service_core.model.clock import CirClock
from service_core.model.drivers.brownian import Brownian
from service_core.model.drivers.kou import Kou
from service_core.model.drivers.merton import Merton
from service_core.model.drivers.nig import NIG
from service_core.model.drivers.piecewise import PiecewiseDriver
from service_core.model.drivers.variance_gamma import VarianceGamma
from service_core.model.fit_record import FitRecord
from service_core.model.libor import Factor, LiborModel
from service_core.model.volatility import AbcdVolatility, ConstantVolatility, PiecewiseVolatility
from service_core.montecarlo.settings import Simulation
from service_core.montecarlo.workload import Workload
from service_core.pricing.reporting.results import Report
from service_core.products.instruments.bermudan import Bermudan
from service_core.products.instruments.bond import Bond
from service_core.products.instruments.europeans import Cap, Caplet, Swaption
from service_core.products.instruments.plain_swap import PlainSwap as Swap
from service_core.products.instruments.product import Product, count_periods
from service_core.products.instruments.structured import Structured
from service_core.products.tenor_choice import tenor_for
from service_core.risk.exposure.netting_set import NettingSet, exposure
from service_core.risk.exposure.results import ExposureReport
from service_core.risk.exposure.terms import Collateral, Credit, ExposureTerms
from service_core.risk.greeks import GreekName as GreekName
from service_core.risk.scenarios.scenario import Scenario
from service_core.warming import warm_up

__version__ = "0.3.0"

__all__ = [
    "NIG",
    "AbcdVolatility",
    "Bermudan",
    "Bond",
    "Brownian",
    "Calibration",
    "Calibrator",
    "Cap",
    "Caplet",
    "CirClock",
    "Collateral",
    "ConstantVolatility",
    "CorrelationTarget",
    "Credit",
    "Curve",
    "CurveQuote",
    "ExposureReport",
    "ExposureTerms",
    "Factor",
    "FitRecord",
    "InputError",
    "Kou",
    "LevyLiborError",
    "LiborModel",
    "Market",
    "Merton",
    "ModelOutline",
    "NettingSet",
    "PiecewiseDriver",
    "PiecewiseVolatility",
    "Pricing",
    "Product",
    "Quote",
    "Report",
    "Scenario",
    "Schedule",
    "Simulation",
    "Structured",
    "Swap",
    "Swaption",
    "Tenor",
    "VarianceGamma",
    "Workload",
    "calibrate",
    "count_periods",
    "curve_from_quotes",
    "exposure",
    "price",
    "tenor_for",
    "warm_up",
]
