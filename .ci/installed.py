"""What must hold of the service, however it was installed."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

from tests.builders import ROOT, answer, example
from tests.processes import PATIENCE, Server, environment, is_gone, running


def outside() -> dict[str, str]:
    """An environment in which the checkout cannot be imported."""
    return {name: value for name, value in environment().items() if name != "PYTHONPATH"}


def new_venv(folder: Path) -> Path:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return folder / "bin"


def pip(bin_folder: Path, *arguments: str | Path, pinned: bool = True) -> None:
    pins = ["--constraint", ROOT / "constraints.txt"] * (pinned and arguments[0] == "install")
    command = [bin_folder / "python", "-m", "pip", "-qq", *arguments, *pins]
    subprocess.run(command, check=True, cwd=bin_folder, env=outside())


def check_service(
    label: str,
    folder: Path,
    serve: Sequence[str],
    prefix: Sequence[str] = (),
    env: dict[str, str] | None = None,
    health_check: Sequence[str] | None = None,
    also: Callable[[Server, psutil.Process], None] = lambda *_: None,
) -> None:
    """Every command runs after `prefix`. `also` gets the running server, and its process."""
    env, log = env or outside(), folder / f"{label}.log"

    def run(*command: str) -> subprocess.CompletedProcess[bytes]:
        return subprocess.run([*prefix, *command], env=env, cwd=folder, capture_output=True)

    with running([*prefix, *serve], log, env) as process:
        server = Server(process, log)
        assert health_check is None or run(*health_check).returncode == 0
        printed = run(serve[0], "example", "paper-caplets").stdout
        reply = server.http.post("/price/caplet", json=json.loads(printed)).json()
        assert reply["results"] == answer("caplet", example("paper-caplets"))["results"]
        for path in ("/", "/docs", "/openapi.json", "/static/main.js", "/static/plotly.min.js"):
            server.http.get(path).raise_for_status()
        family = psutil.Process(process.pid).children(recursive=True)
        workers = [child for child in family if "app.workers.child" in child.cmdline()]
        assert str(ROOT) not in workers[0].environ()["PYTHONPATH"].split(os.pathsep)
        also(server, workers[0].parent())
        workers[0].parent().terminate()
        assert process.wait(PATIENCE) == 0
        assert all(map(is_gone, workers))
    assert health_check is None or run(*health_check).returncode != 0
    print(f"{label}: the checkout's prices, and a clean stop", flush=True)
