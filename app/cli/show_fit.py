"""Print a calibration as a screenful: the verdict, the worst quotes, and what the model implies."""

from collections.abc import Mapping, Sequence
from typing import Any

from app.cli.tables import option_terms, print_line, print_table, rounded, scaled, term
from app.schemas.replies import AlternativeFit, CalibrationReply, Residual

# The multiplier and the label that each unit of a quote is shown with.
_UNITS = {"normal_vol": (1e4, "bp vol"), "black_vol": (100, "% vol"), "premium": (1, "premium")}
_MOST_QUOTES, _WORST_QUOTES = 20, 10


def verdict(reply: CalibrationReply) -> str:
    count = len(reply.residuals)
    share = f"{reply.measured_quotes} of " * (reply.measured_quotes not in (None, count))
    return (
        f"{'Converged' if reply.converged else 'Not converged'} on {share}{count:,} quotes: root "
        f"mean square error {reply.rms_normal_vol * 1e4:.3g} bp of normal volatility, in "
        f"{reply.run.seconds:.3g} s."
    )


def print_calibration(
    reply: CalibrationReply, quotes: Sequence[Mapping[str, Any]], details: bool
) -> None:
    """`quotes` are the request's, which hold the types that a reply leaves out."""
    print_line(verdict(reply))
    print_line()
    residuals, title = reply.residuals, ""
    if len(residuals) > _MOST_QUOTES and not details:
        by_miss = sorted(residuals, key=lambda residual: -abs(residual.normal_vol_error or 0))
        residuals = by_miss[:_WORST_QUOTES]
        title = f"The {_WORST_QUOTES} largest misses; --details lists every quote."
    print_table([_row(residual, quotes) for residual in residuals], words=2, title=title)
    _print_future(reply)
    _print_models(reply)
    if details:
        print_line(f"model: {reply.model.model_dump_json(exclude_none=True)}")
    else:
        print_line("Save the model with --json, and price in it with --model.")


def _row(residual: Residual, quotes: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    scale, unit = _UNITS[residual.unit]
    kind = "" if residual.index is None else str(quotes[residual.index]["type"]).strip().lower()
    if kind == "cap":
        name = f"{term(residual.maturity, residual.maturity_date)} cap"
    elif kind == "caplet":
        name = f"{term(residual.expiry, residual.expiry_date)} caplet"
    else:
        exercise = residual.fixing_time or residual.expiry
        name = option_terms(exercise, residual.expiry, residual.maturity, residual.fixing_date)
    offset = None if residual.forward is None else round((residual.strike - residual.forward) * 1e4)
    miss = None if residual.fitted is None else residual.fitted - residual.quoted
    places = 8 if scale * abs(residual.quoted) < 1 else 2
    return {
        "id": "" if residual.id is None else str(residual.id),
        "quote": name,
        "strike %": scaled(residual.strike, 100, 3),
        "from ATM": "" if offset is None else f"{offset:+} bp" if offset else "ATM",
        "unit": unit,
        "quoted": scaled(residual.quoted, scale, places),
        "fitted": scaled(residual.fitted, scale, places),
        "miss": scaled(miss, scale, places, "+"),
        "std error": rounded(scale * residual.std_error, 2) if residual.std_error else "",
    }


def _print_future(reply: CalibrationReply) -> None:
    rows = [
        {"starting": f"in {term(smile.start)}" if smile.start else "now"}
        | {
            f"{offset * 1e4:+.0f} bp" if offset else "ATM": scaled(vol, 1e4, 1)
            for offset, vol in zip(smile.offsets, smile.normal_vols, strict=True)
        }
        for smile in reply.future
    ]
    for smile in reply.future[:1]:
        title = f"The model's normal volatilities for 1Y into {term(smile.length)}, in bp"
        print_table(rows, title=title)


def _print_models(reply: CalibrationReply) -> None:
    fits: dict[str, CalibrationReply | AlternativeFit] = {"fitted": reply}
    fits |= {fit.name + " (at its bound)" * fit.at_bound: fit for fit in reply.alternatives}
    rows = [
        {
            "model": name,
            "error, bp": scaled(fit.rms_normal_vol, 1e4, 2),
            "shift %": scaled(fit.model.shift, 100, 2),
            **{
                f"corr {'/'.join(map(str, pair.lengths))}": scaled(pair.value, 1, 3)
                for pair in fit.correlations
            },
        }
        for name, fit in fits.items()
    ]
    print_table(rows)
