"""The routes and the command both call these operations, which know nothing of HTTP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import service_core as core
from app.limits import Limits
from app.present import Document, calibration_reply, exposure_reply, pricing_reply
from app.reading import read_document
from app.schemas import replies, requests
from app.schemas.exposure import ExposureRequest
from app.schemas.mirror import to_core
from app.schemas.products import (
    Bermudan,
    Bond,
    Cap,
    Caplet,
    Product,
    QuoteFields,
    Structured,
    Swap,
    Swaption,
)
from app.schemas.requests import request_for
from app.settings import Settings
from app.translate import Translation
from app.writing import write_document
from service_core.errors import Notice, within
from service_core.execution import Executor, OnProgress
from service_core.market.term_structure import TermStructure
from service_core.pricing.planning.excerpt import Excerpt, excerpt_of
from service_core.products.instruments.plain_swap import curves_alone

Work = Callable[[Executor, OnProgress], Document]


@dataclass(frozen=True)
class Operation:
    name: str
    path: str
    summary: str
    request: type[requests.ModelRequest]
    reply: type[replies.PricingReply | replies.CalibrationReply | replies.ExposureReply]
    plan: Callable[[Any, Limits], Work]

    def accept(self, body: bytes, settings: Settings) -> Callable[[Executor, OnProgress], bytes]:
        """Check a request in full, and return the work that gives its reply as JSON."""
        limits = Limits(settings)
        request = self.request.model_validate(read_document(body, limits))
        limits.check_sizes(request)
        work = self.plan(request, limits)
        return lambda executor, on_progress: write_document(work(executor, on_progress))


def _plan_pricing(request: requests.PricingRequest, limits: Limits) -> Work:
    limits.products.add(len(request.products) + len(request.hedges or ()), "products")
    limits.count_formulas(request.products, "products")
    limits.count_formulas(request.hedges or (), "hedges")
    translation = Translation(request, limits)
    model = translation.model if request.model else translation.market
    book = translation.book(request.products, "products")
    today = (
        translation.model.term_structure
        if request.model
        else curves_alone(translation.market, book)
    )
    hedges = translation.book(request.hedges or (), "hedges")
    periods = limits.count_periods(book, today, "products", limits.caplets)
    limits.count_periods(hedges, today, "hedges", limits.caplets)
    simulation = core.Simulation(**dict(request.simulation), engine=limits.settings.engine)
    open_ended = simulation.paths is None and simulation.target_std_error is not None
    pricing_of = partial(
        core.Pricing,
        model,
        simulation=simulation,
        greeks=request.greeks,
        hold=request.hold,
        total=isinstance(request, requests.BookRequest),
        greeks_of=request.greeks_of if isinstance(request, requests.BookRequest) else "each",
        check_tenor=lambda tenor: limits.rates.check(tenor.rates, "model", "tenor"),
    )
    if least := _least_workload(pricing_of, excerpt_of(book, periods)):
        limits.check_workload(least, open_ended, is_whole=False)
    chosen = isinstance(request.hedges, requests.ToBeChosen)
    limits.results.check(len(book) * len(request.scenarios), "scenarios")
    pricing = pricing_of(
        book,
        hedges="auto" if chosen else hedges,
        cash_flows=request.cash_flows,
        scenarios=translation.scenarios(request, limits),
    )
    if pricing.model:
        translation.model, translation.tenor = pricing.model, pricing.model.tenor
    limits.cash_flows.add(pricing.cash_flows, "cash_flows")
    workload = pricing.workload
    limits.results.add(workload.results, "scenarios" if request.scenarios else "greeks")
    most = limits.affordable_paths(workload, open_ended)

    def work(executor: Executor, on_progress: OnProgress) -> Document:
        report = pricing.run(executor, on_progress, most if open_ended else None)
        return pricing_reply(report, translation)

    return work


def _least_workload(
    pricing_of: Callable[[list[core.Product]], core.Pricing], excerpt: Excerpt | None
) -> core.Workload | None:
    try:
        return pricing_of(excerpt.products).workload_with(excerpt.copies) if excerpt else None
    except core.InputError:
        # The whole book gives the same error, in its right place.
        return None


def _plan_exposure(request: ExposureRequest, limits: Limits) -> Work:
    limits.products.add(len(request.products), "products")
    limits.count_formulas(request.products, "products")
    # Hedges play no part, and so must not lengthen a tenor that is chosen.
    translation = Translation(request.model_copy(update={"hedges": []}), limits)
    book = translation.book(request.products, "products")
    limits.count_periods(book, translation.model.term_structure, "products", limits.caplets)
    simulation = core.Simulation(**dict(request.simulation), engine=limits.settings.engine)
    netting_set = core.NettingSet(
        translation.model,
        book,
        simulation,
        to_core(request.exposure, "exposure"),
        check_tenor=lambda tenor: limits.rates.check(tenor.rates, "model", "tenor"),
        check_dates=lambda count: limits.dates.check(
            count, "period" if request.exposure.dates is None else "dates"
        ),
    )
    translation.notices += [
        Notice("not_used", f"An exposure gives no {name}; ask /price/book for them.", (name,))
        for name in request.asked_in_vain
    ]
    open_ended = simulation.paths is None and simulation.target_std_error is not None
    most = limits.affordable_paths(netting_set.workload, open_ended)

    def work(executor: Executor, on_progress: OnProgress) -> Document:
        report = netting_set.run(executor, on_progress, most if open_ended else None)
        return exposure_reply(report, translation)

    return work


def _plan_calibration(request: requests.CalibrationRequest, limits: Limits) -> Work:
    limits.quotes.add(len(request.quotes), "quotes")
    translation = Translation(request, limits)
    products = translation.book(request.quotes, "quotes")
    today = TermStructure.read(translation.market, translation.tenor)
    limits.count_periods(products, today, "quotes", limits.quoted_caplets)
    quotes = []
    for index, (schema, product) in enumerate(zip(request.quotes, products, strict=True)):
        with within("quotes", index):
            values = {name: getattr(schema, name) for name in QuoteFields.model_fields}
            quotes.append(core.Quote(product, **values))
    # What the caller left out is the core's to choose, so the schemas' defaults are not passed on.
    given, stated = request.model, request.model.model_fields_set
    outline = core.ModelOutline(
        translation.market,
        translation.tenor,
        to_core(given.factors, "model", "factors") if "factors" in stated else None,
        given.shift if "shift" in stated else None,
        given.measure if "measure" in stated else None,
        to_core(given.clock, "model", "clock"),
        to_core(given.fitted, "model", "fitted"),
    )
    simulation = core.Simulation(**dict(request.simulation), engine=limits.settings.engine)
    fit = request.fit if "fit" in request.model_fields_set else None
    calibrator = core.Calibrator(
        outline,
        quotes,
        simulation,
        fit=fit,
        tolerance=request.tolerance,
        correlations=to_core(request.correlations, "correlations"),
        alternatives=request.alternatives,
    )
    limits.parameters.check(calibrator.parameter_count, "model", "factors")
    open_ended = simulation.paths is None and simulation.target_std_error is not None
    most = limits.affordable_paths(calibrator.workload, open_ended, calibrator.most_pricings)

    def work(executor: Executor, on_progress: OnProgress) -> Document:
        fitted = calibrator.run(executor, on_progress, most if open_ended else None)
        return calibration_reply(fitted, translation)

    return work


def _pricing(name: str, summary: str, request: type[requests.PricingRequest]) -> Operation:
    return Operation(name, f"/price/{name}", summary, request, replies.PricingReply, _plan_pricing)


def _pricing_of(product: type[Product], plural: str) -> Operation:
    return _pricing(product.__name__.lower(), f"Price {plural}", request_for(product, plural))


OPERATIONS = {
    operation.name: operation
    for operation in (
        _pricing_of(Caplet, "caplets and floorlets"),
        _pricing_of(Cap, "caps and floors"),
        _pricing_of(Swaption, "swaptions"),
        _pricing_of(Bermudan, "Bermudan swaptions"),
        _pricing_of(Structured, "structured swaps"),
        _pricing_of(Swap, "plain swaps"),
        _pricing_of(Bond, "bonds"),
        _pricing("book", "Price products of every kind, with their total", requests.BookRequest),
        Operation(
            "exposure",
            "/exposure",
            "Simulate a netting set's exposure, with its CVA",
            ExposureRequest,
            replies.ExposureReply,
            _plan_exposure,
        ),
        Operation(
            "calibrate",
            "/calibrate",
            "Fit a model to quotes",
            requests.CalibrationRequest,
            replies.CalibrationReply,
            _plan_calibration,
        ),
    )
}
