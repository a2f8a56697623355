"""Installed outside the checkout, the service must give the checkout's prices.

First the Dockerfile's own COPY, RUN, ENV, CMD and HEALTHCHECK are replayed without an engine, in
a temporary folder and on loopback. Then a wheel, and a git URL, replace the installed package.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.builders import ROOT, answer, example
from tests.processes import PATIENCE, Server, environment, free_port, is_gone, running


def instructions(venv: Path, port: int) -> dict[str, list[str]]:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    for theirs, ours in (("/opt/venv", venv), ("8000", port), ("0.0.0.0", "127.0.0.1")):
        text = text.replace(theirs, str(ours))
    found: dict[str, list[str]] = {}
    for word, rest in re.findall(r"^([A-Z]+) +(.*)$", text, re.M):
        found.setdefault(word, []).append(rest)
    return found


def build_image(steps: dict[str, list[str]], context: Path) -> None:
    context.mkdir()
    for copy in (line for line in steps["COPY"] if not line.startswith("--from")):
        *sources, target = copy.split()
        for source in (ROOT / name for name in sources):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, context / target)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in steps["RUN"]:
        env = os.environ | {"PATH": path, "PYTHONPATH": "", "PIP_QUIET": "1"}
        subprocess.run(command, shell=True, check=True, cwd=context, env=env)
    shutil.rmtree(context)


def check_service(steps: dict[str, list[str]], folder: Path, label: str) -> None:
    pairs = (pair.split("=", 1) for line in steps["ENV"] for pair in line.split())
    env = environment() | {name: os.path.expandvars(value.strip('"')) for name, value in pairs}
    env.pop("PYTHONPATH", None)
    health_check = json.loads(steps["HEALTHCHECK"][0].partition("CMD")[2])
    log = folder / f"{label}.log"
    with running(json.loads(steps["CMD"][0]), log, env) as process:
        server = Server(process, log)
        subprocess.run(health_check, check=True, env=env, cwd=folder)
        printed = subprocess.check_output(
            ["levy-libor", "example", "paper-caplets"], env=env, cwd=folder
        )
        reply = server.http.post("/price/caplet", json=json.loads(printed)).json()
        assert reply["results"] == answer("caplet", example("paper-caplets"))["results"]
        for path in ("/", "/docs", "/openapi.json", "/static/main.js", "/static/plotly.min.js"):
            server.http.get(path).raise_for_status()
        workers = server.workers()
        assert str(folder) in workers[0].cmdline()[0]
        process.terminate()
        assert process.wait(PATIENCE) == 0
        assert all(map(is_gone, workers))
    assert subprocess.run(health_check, env=env, capture_output=True).returncode != 0
    print(f"{label}: the same prices, healthy while up, and a clean stop")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        steps = instructions(folder / "venv", free_port())
        build_image(steps, folder / "src")
        check_service(steps, folder, "Dockerfile")
        subprocess.run(
            [sys.executable, "-m", "build", "-o", folder, ROOT],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        for label, source in (
            ("wheel", next(folder.glob("*.whl"))),
            ("git", f"git+{ROOT.as_uri()}"),
        ):
            pip = [folder / "venv/bin/pip", "install", "--quiet", "--force-reinstall", "--no-deps"]
            subprocess.run(
                [*pip, source], check=True, cwd=folder, env=os.environ | {"PYTHONPATH": ""}
            )
            check_service(steps, folder, label)


if __name__ == "__main__":
    main()
