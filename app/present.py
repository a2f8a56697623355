"""From core results to reply documents. Times get their dates back here."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy
import scipy

import service_core as core
from app.schemas.factors import from_core
from app.schemas.model import Model
from app.translate import Translation
from service_core.errors import Notice
from service_core.execution import checkpoint
from service_core.pricing.results import (
    Exercise,
    FixedPayment,
    Greeks,
    Result,
    RunInfo,
    Total,
    Vega,
)

Document = dict[str, Any]

# Fields that are shown even when null. Any other is left out when it does not apply.
_NULLABLE = {"id", "time_step_bias"}
_BRANCHES = {Result, Total, Greeks, Vega, Exercise, FixedPayment}


def pricing_reply(report: core.Report, request: Translation) -> Document:
    reply = {
        "results": [_document(result) for result in report.results],
        "periods": [_period(index, request) for index in range(request.tenor.rates)],
        "diagnostics": report.diagnostics,
        "warnings": _warnings([*request.notices(), *report.warnings]),
        "run": _run(report.run),
    }
    return reply | ({"total": _document(report.total)} if report.total else {})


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


def _document(value: Any) -> Any:
    """A result as plain data. The many small leaves go to the JSON writer as they are."""
    if type(value) is list:
        checkpoint()
        return [_document(item) for item in value]
    if type(value) not in _BRANCHES:
        return value
    entries = ((name, getattr(value, name)) for name in value.__slots__)
    return {name: _document(v) for name, v in entries if v is not None or name in _NULLABLE}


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


def _warnings(notices: Iterable[Notice]) -> list[Document]:
    return [
        {"code": n.code, "message": n.message} | ({"loc": ["body", *n.loc]} if n.loc else {})
        for n in notices
    ]


def _run(run: RunInfo) -> Document:
    libraries = {"numpy": numpy.__version__, "scipy": scipy.__version__}
    return {**asdict(run), "version": core.__version__, "libraries": libraries}
