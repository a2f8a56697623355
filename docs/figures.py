"""`make figures`: the paper's two figures, from the two example requests."""

import json
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt

from app.examples import EXAMPLES
from app.operations import OPERATIONS
from app.settings import Settings
from service_core.execution import SerialExecutor, ignore_progress

FOLDER = Path(__file__).with_name("img")


def draw(example: str, field: str, scale: float, unit: str) -> None:
    request = json.loads(EXAMPLES[example].text())
    request["simulation"] = {"paths": 1 << 18, "max_step": 0.125}
    work = OPERATIONS[EXAMPLES[example].operation].accept(json.dumps(request).encode(), Settings())
    lines = defaultdict(list)
    for result in json.loads(work(SerialExecutor(), ignore_progress))["results"]:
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


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    draw("paper-caplets", "black_vol", 100, "Black volatility, points")
    draw("paper-swaptions", "value", 1e4, "price, bp")
