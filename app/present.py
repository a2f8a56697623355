"""From core results to reply documents. Times get their dates back here."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import asdict, fields
from typing import Any

import numpy
import scipy

import service_core as core
from app.schemas.factors import from_core
from app.schemas.model import Model
from app.translate import Translation
from service_core.errors import Notice
from service_core.pricing.results import Result, RunInfo
from service_core.products.instruments import Product

Document = dict[str, Any]

_ALWAYS_SHOWN = [f.name for f in fields(Result) if f.name not in ("caplets", "greeks")]


def pricing_reply(report: core.Report, products: list[Product], request: Translation) -> Document:
    pairs = zip(report.results, products, strict=True)
    return {
        "results": [_result(result, request, product) for result, product in pairs],
        "periods": [_period(index, request) for index in range(request.tenor.rates)],
        "diagnostics": report.diagnostics,
        "warnings": _warnings([*request.notices(), *report.warnings]),
        "run": _run(report.run),
    }


def calibration_reply(fit: core.Calibration, given: Model, request: Translation) -> Document:
    tenor = given.tenor
    return {
        "model": {
            "tenor": tenor if isinstance(tenor, list) else tenor.model_dump(exclude_none=True),
            "factors": from_core(fit.model.factors),
            "shift": given.shift,
        },
        "converged": fit.converged,
        "rms_error": fit.rms_error,
        "rms_normal_vol": fit.rms_normal_vol,
        "residuals": fit.residuals,
        "warnings": _warnings([*request.notices(), *fit.warnings]),
        "run": _run(fit.run),
    }


def _result(result: Result, request: Translation, product: Product | None = None) -> Document:
    tenor, schedule = request.tenor, request.schedule
    first, end = (bisect.bisect_left(tenor.times, t) for t in (result.expiry, result.maturity))
    document = {name: getattr(result, name) for name in _ALWAYS_SHOWN}
    document["accrual"] = sum(tenor.accruals[first:end])
    if schedule:
        document["fixing_date"] = schedule.fixing_dates[first]
        document["expiry_date"] = schedule.dates[first]
        document["maturity_date"] = schedule.dates[end]
    if result.caplets is not None:
        document["caplets"] = [_result(caplet, request) for caplet in result.caplets]
    if isinstance(product, core.Swaption) and product.fixed_leg:
        document["fixed_leg"] = [
            {"time": time, "accrual": accrual}
            | ({"date": schedule.dates[bisect.bisect_left(tenor.times, time)]} if schedule else {})
            for time, accrual in product.fixed_leg
        ]
    if result.greeks:
        parts = ((f.name, getattr(result.greeks, f.name)) for f in fields(result.greeks))
        document["greeks"] = {name: part for name, part in parts if part is not None}
    return document


def _period(index: int, request: Translation) -> Document:
    tenor, today, schedule = request.tenor, request.model.term_structure, request.schedule
    forward, paid = float(today.forwards[index]), index < tenor.first_unpaid
    period: Document = {
        "fixing_time": tenor.fixing_times[index],
        "start": tenor.times[index],
        "end": tenor.times[index + 1],
        "accrual": tenor.accruals[index],
        "forward": None if math.isnan(forward) else forward,
        "discount_factor": None if paid else float(today.discounts[index + 1]),
    }
    if schedule:
        period["fixing_date"] = schedule.fixing_dates[index]
        period["start_date"], period["end_date"] = schedule.dates[index : index + 2]
    return period


def _warnings(notices: Iterable[Notice]) -> list[Document]:
    return [
        {"code": n.code, "message": n.message} | ({"loc": ["body", *n.loc]} if n.loc else {})
        for n in notices
    ]


def _run(run: RunInfo) -> Document:
    libraries = {"numpy": numpy.__version__, "scipy": scipy.__version__}
    return {**asdict(run), "version": core.__version__, "libraries": libraries}
