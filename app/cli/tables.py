"""Replies as text for a person. Nothing is cut to fit a terminal, since every digit counts."""

import math
import sys
from collections.abc import Iterator, Sequence

from app.schemas.replies import CalibrationReply, Estimate, Notice, PricingReply, Result
from service_core.errors import dotted

# The multiplier and the label that each unit of a quote is shown with.
_QUOTE_UNITS = {
    "normal_vol": (1e4, "bp vol"),
    "black_vol": (100, "% vol"),
    "premium": (1, "premium"),
}


def printable(text: str) -> str:
    """A caller's text without the control codes that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_prices(reply: PricingReply) -> None:
    best, *others = reply.results[0].prices
    gaps = list(reply.results[0].approximation_errors)
    header = ["product", "expiry", "maturity", "strike %", "forward %", best, "std error"]
    header += ["black %", "normal bp", *(f"{name} - full" if gaps else name for name in others)]
    rows = []
    for index, result in enumerate(reply.results):
        price = result.prices[best]
        rest = result.approximation_errors if gaps else result.prices
        rows.append(
            [
                _label(result.id, index),
                str(result.expiry_date or f"{result.expiry:.6g}"),
                str(result.maturity_date or f"{result.maturity:.6g}"),
                _scaled(result.strike, 100, 4),
                _scaled(result.forward, 100, 4),
                _digits(price),
                f"{price.std_error:.2g}",
                _scaled(price.black_vol, 100, 3),
                _scaled(price.normal_vol, 1e4, 2),
                *(f"{rest[name].value:+.3g}" if gaps else _digits(rest[name]) for name in others),
            ]
        )
    _print_table(header, rows)
    for index, result in enumerate(reply.results):
        if result.greeks:
            print(
                f"\nGreeks of product {_label(result.id, index)}; those that are zero are left out"
            )
            greeks = [
                [name, _digits(e), f"{e.std_error:.2g}"] for name, e in _greeks(result) if e.value
            ]
            _print_table(["bump", "value gained", "std error"], greeks)
    miss, run = reply.diagnostics.martingale[best], reply.run
    print(f"\n{run.paths} paths, {run.steps} steps, seed {run.seed}, {run.seconds:.3g} s.", end=" ")
    print(f"Worst miss of the curve: {miss.value * 1e4:.2g} +/- {miss.std_error * 1e4:.2g} bp.")
    _print_warnings(reply.warnings)


def print_calibration(reply: CalibrationReply) -> None:
    rows = []
    for index, residual in enumerate(reply.residuals):
        scale, unit = _QUOTE_UNITS[residual.unit]
        miss = None if residual.fitted is None else residual.fitted - residual.quoted
        figures = (residual.quoted, residual.fitted, miss, residual.std_error)
        rows.append(
            [
                _label(residual.id, index if residual.index is None else residual.index),
                *(f"{time:.3f}" for time in (residual.expiry, residual.maturity)),
                _scaled(residual.strike, 100, 4),
                unit,
                *(
                    _scaled(figure, scale, 8 if scale * abs(residual.quoted) < 1 else 3)
                    for figure in figures
                ),
            ]
        )
    header = ["quote", "expiry", "maturity", "strike %", "unit", "quoted", "fitted", "miss"]
    _print_table([*header, "std error"], rows)
    print(
        f"\n{'Converged' if reply.converged else 'Not converged'}: root mean square error "
        f"{reply.rms_normal_vol * 1e4:.3g} bp of normal volatility, in {reply.run.seconds:.3g} s."
    )
    print(f"\nmodel: {reply.model.model_dump_json(exclude_none=True)}")
    _print_warnings(reply.warnings)


def _greeks(result: Result) -> Iterator[tuple[str, Estimate]]:
    delta, vega = (result.greeks.delta, result.greeks.vega) if result.greeks else (None, None)
    if delta:
        yield "delta, +1 bp, parallel", delta.parallel
        for name in ("discount_curve", "forward_curve"):
            yield from ((f"delta, {name}[{i}]", e) for i, e in enumerate(getattr(delta, name)))
    if vega:
        yield "vega, +0.01, parallel", vega.parallel
        for factor, rates in enumerate(vega.rates):
            yield from ((f"vega, factor {factor}, rate {i}", e) for i, e in enumerate(rates))


def _label(label: str | int | None, index: int) -> str:
    return str(index) if label is None else printable(str(label))


def _scaled(value: float | None, scale: float, places: int) -> str:
    return "-" if value is None else f"{value * scale:.{places}f}"


def _digits(estimate: Estimate) -> str:
    """The value, to the second digit of its standard error."""
    if not 1e-7 < abs(estimate.value) < 1e15:
        return f"{estimate.value:.3g}"
    error = max(estimate.std_error, abs(estimate.value) * 1e-9)
    return f"{estimate.value:.{max(1 - math.floor(math.log10(error)), 0)}f}"


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    encoding = sys.stdout.encoding or "utf-8"
    for first, *cells in (header, ["-" * width for width in widths], *rows):
        line = "  ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        print(line.encode(encoding, "backslashreplace").decode(encoding))


def _print_warnings(warnings: Sequence[Notice]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        field = f"{dotted(tuple(warning.loc[1:]))}: " if warning.loc else ""
        print(f"warning: {field}{printable(warning.message)}", file=sys.stderr)
