"""`make figures`: the paper's two figures and that of exposure, from the example requests."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from app.examples import EXAMPLES
from app.operations import OPERATIONS
from app.settings import Settings
from service_core.execution import SerialExecutor, ignore_progress

FOLDER = Path(__file__).with_name("img")


def answer(operation: str, request: dict[str, Any]) -> Any:
    work = OPERATIONS[operation].accept(json.dumps(request).encode(), Settings())
    return json.loads(work(SerialExecutor(), ignore_progress))


def draw(example: str, field: str, scale: float, unit: str) -> None:
    request = json.loads(EXAMPLES[example].text())
    request["simulation"] = {"paths": 1 << 18, "max_step": 0.125}
    lines = defaultdict(list)
    for result in answer(EXAMPLES[example].operation, request)["results"]:
        length = result["maturity"] - result["expiry"]
        lines[f"{result['expiry']:g}y" + (f" into {length:g}y" if length > 0.5 else "")].append(
            result
        )

    figure, panels = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    for scheme, panel in zip(("frozen", "taylor"), panels, strict=True):
        worst = (0.0, "", 0.0)
        for index, (name, results) in enumerate(lines.items()):
            strikes = [100 * result["strike"] for result in results]
            errors = [scale * result["approximation_errors"][scheme][field] for result in results]
            panel.plot(strikes, errors, ".-", label=name, color=plt.cm.viridis(index / len(lines)))
            worst = max(worst, *((abs(e), name, k) for e, k in zip(errors, strikes, strict=True)))
        panel.set(title=f"{scheme} − full", xlabel="strike, %", ylabel=unit)
        panel.grid(alpha=0.3)
        print(f"{example}, {scheme}: worst {worst[0]:.3g} ({unit}) at {worst[1]}, {worst[2]:g}%")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(FOLDER / f"{example}.png", dpi=110)


def draw_exposure() -> None:
    """A 10-year swap's 99% exposure, in three models that are fitted to the same quotes."""
    quotes = json.loads(EXAMPLES["sofr-calibration"].text())
    humped = {"type": "abcd", "a": 0.002, "b": 0.002, "c": 0.3, "d": 0.008}
    # With a shift of 100%, rates are all but normal.
    gaussian = {"factors": [{"driver": {"type": "brownian"}, "volatility": humped}]}
    outlines = {
        "Gaussian": {"model": quotes["model"] | gaussian | {"shift": 1.0, "measure": "spot"}},
        "jumps": {"fit": ["volatility", "driver", "shift"]},
        "jumps and a clock": {},
    }
    titles = {"no collateral": None, "full collateral, 10 days late": {"margin_days": 10}}
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    # Just after each payment, a margin period would hold the coupon itself.
    dates = [f"{months}M" for months in range(2, 120, 4)]
    for (name, outline), color in zip(outlines.items(), ("0.5", "C1", "C0"), strict=True):
        fit = answer("calibrate", quotes | outline)
        for (title, collateral), panel in zip(titles.items(), panels, strict=True):
            request = {
                "market": quotes["market"],
                "model": fit["model"],
                "products": [{"type": "swap", "maturity": "10Y", "strike": "atm", "notional": 100}],
                "simulation": {"paths": 1 << 17},
                "exposure": {"dates": dates, "quantile": 0.99, "collateral": collateral},
            }
            rows = answer("exposure", request)["profile"]
            values = [row["pfe"]["value"] for row in rows]
            panel.plot([row["time"] for row in rows], values, ".-", label=name, color=color)
            panel.set(title=title, xlabel="years", ylabel="99% exposure, % of notional")
            panel.grid(alpha=0.3)
            epe = max(row["epe"]["value"] for row in rows)
            print(f"{name}, {title}: pfe peaks at {max(values):.3g}, and epe at {epe:.3g}")
    for panel in panels:
        panel.set_ylim(0)
    panels[0].legend(frameon=False)
    figure.savefig(FOLDER / "exposure.png", dpi=110)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    draw("paper-caplets", "black_vol", 100, "Black volatility, points")
    draw("paper-swaptions", "value", 1e4, "price, bp")
    draw_exposure()
