"""Print an exposure as a screenful: its totals, and then its profile."""

from app.cli.tables import amount, error_of, print_line, print_table, term, with_error
from app.schemas.replies import ExposureReply, ExposureRow

_MOST_ROWS = 30


def print_exposure(reply: ExposureReply, details: bool) -> None:
    pfe = f"PFE {100 * reply.quantile:g}%"
    totals = {"value": next(iter(reply.total.prices.values())), "CVA": reply.cva, "DVA": reply.dva}
    peaks = []
    if reply.profile:
        peaks = [max(reply.profile, key=lambda row: getattr(row, n).value) for n in ("epe", "pfe")]
        totals[f"peak EPE, at {_when(peaks[0])}"] = peaks[0].epe
        totals[f"peak {pfe}, at {_when(peaks[1])}"] = peaks[1].pfe
    print_table([{"netting set": k, **with_error("total", e)} for k, e in totals.items() if e])
    step = 1 if details else -(-len(reply.profile) // _MOST_ROWS)
    rows = [
        {
            "date": str(row.date or ""),
            "term": term(row.time),
            "mean": amount(row.mean),
            "EPE": amount(row.epe),
            "std error": error_of(row.epe),
            "ENE": amount(row.ene),
            pfe: amount(row.pfe),
            "its std error": error_of(row.pfe),
        }
        for count, row in enumerate(reply.profile, 1)
        if count % step == 0 or row in peaks
    ]
    title = "All but the PFE are discounted to today."
    if len(rows) < len(reply.profile):
        title += f" --details lists all {len(reply.profile)} dates."
    print_table(rows, words=2, title=title)
    run = reply.run
    print_line(f"{run.paths:,} paths, {run.steps} steps, seed {run.seed}, {run.seconds:.3g} s.")


def _when(row: ExposureRow) -> str:
    return term(row.time, row.date)
