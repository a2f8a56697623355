"""Turn the core's results into reply documents. Times get their dates back here."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy
import scipy

import service_core as core
from app.schemas import replies
from app.schemas.base import required_fields
from app.schemas.mirror import from_core
from app.schemas.model import Model
from app.translate import Translation
from service_core.errors import Notice
from service_core.execution import checkpoint
from service_core.market.curves.bootstrap import QuotedCurve
from service_core.market.curves.market import curve_loc
from service_core.pricing.reporting.results import Estimate, Result

Document = dict[str, Any]


def pricing_reply(report: core.Report, request: Translation) -> Document:
    """Build the reply. It takes the results out of the report, so that none is held twice."""
    rates = request.tenor.rates if request.stated else 0
    reply = {
        "results": map(_document, _drained(report.results)),
        "periods": [_period(index, request) for index in range(rates)],
        "curves": _built_curves(request.market, report.warnings),
        "diagnostics": report.diagnostics,
        **({} if report.hedges is None else {"hedges": report.hedges}),
        **_closing_fields(report, request),
    }
    rest = {name: part for name, part in vars(report).items() if name not in reply}
    return reply | {name: _document(part) for name, part in rest.items() if part is not None}


def exposure_reply(report: core.ExposureReport, request: Translation) -> Document:
    closing = _closing_fields(report, request)
    rest = {name: _document(part) for name, part in vars(report).items() if name not in closing}
    return rest | {"curves": _built_curves(request.market, report.warnings)} | closing


def calibration_reply(fit: core.Calibration, request: Translation) -> Document:
    """Build the reply, which starts with the fitted model in the form that a request takes."""
    reply = {name: getattr(fit, name, None) for name in ("model", *replies.Fit.model_fields)}
    return reply | {
        "model": _stated(fit.model, request),
        "curves": _built_curves(request.market, fit.warnings),
        "alternatives": [vars(a) | {"model": _stated(a.model, request)} for a in fit.alternatives],
        **_closing_fields(fit, request),
    }


def _stated(model: core.LiborModel, request: Translation) -> Document:
    assert request.stated is not None
    tenor = request.stated.tenor
    parts = {name: getattr(model, name) for name in Model.model_fields if name != "tenor"}
    return {
        "tenor": tenor if isinstance(tenor, list) else tenor.model_dump(exclude_none=True),
        **{name: from_core(part) for name, part in parts.items() if part is not None},
    }


def _drained(results: list[Result]) -> Iterator[Result]:
    results.reverse()
    while results:
        yield results.pop()


def _document(value: Any) -> Any:
    """Turn a result into plain data. The many small estimates go to the JSON writer as they are."""
    if type(value) is list:
        checkpoint()
        is_plain = not value or isinstance(value[0], Estimate)
        return value if is_plain else [_document(item) for item in value]
    if isinstance(value, Estimate) or not is_dataclass(value):
        return value
    # A field that the reply requires is shown even when null. Any other is then left out.
    required = required_fields(getattr(replies, type(value).__name__))
    entries = ((name, getattr(value, name)) for name in value.__dataclass_fields__)
    return {name: _document(v) for name, v in entries if v is not None or required[name]}


def _period(index: int, request: Translation) -> Document:
    tenor, today, schedule = request.tenor, request.model.term_structure, request.tenor.dated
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


def _built_curves(market: core.Market, warnings: Sequence[Notice]) -> Document | None:
    """List the curves that were built from quotes, in the form that a request takes."""
    curves: Document = {}
    ran_on = {n.loc[1:-1] for n in warnings if n.loc and n.code == "extrapolated"}
    for name, curve in market.curves.items():
        if isinstance(curve, QuotedCurve):
            *group, key = curve_loc(name)
            holder = curves.setdefault(str(group[0]), {}) if group else curves
            holder[str(key)] = {
                "dates": curve.dates,
                "discount_factors": curve.discount(numpy.array(curve.times)).tolist(),
                "interpolation": curve.interpolation,
                "extrapolate": curve.extrapolate or curve_loc(name) in ran_on,
            }
    return curves or None


def _closing_fields(
    outcome: core.Report | core.Calibration | core.ExposureReport, request: Translation
) -> Document:
    warnings = [
        {"code": n.code, "message": n.message} | ({"loc": ["body", *n.loc]} if n.loc else {})
        for n in (*request.notices, *outcome.warnings)
    ]
    libraries = {"numpy": numpy.__version__, "scipy": scipy.__version__}
    run = {**asdict(outcome.run), "version": core.__version__, "libraries": libraries}
    return {"warnings": warnings, "run": run}
