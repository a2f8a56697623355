"""Prints, as pip's constraints, the lowest version of each dependency that users may install."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def floors(folder: Path, *extras: str) -> set[str]:
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    listed = project["dependencies"] + [
        r for e in extras for r in project["optional-dependencies"][e]
    ]
    found = set()
    for requirement in listed:
        if not (floor := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} has no lowest version; write it as NAME>=VERSION.")
        found.add(f"{floor[1]}=={floor[2]}")
    return found


if __name__ == "__main__":
    # Where the two distributions disagree, pip reports the conflict.
    print(*sorted(floors(ROOT, "dask") | floors(ROOT / "client")), sep="\n")
