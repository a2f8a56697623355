"""Both distributions, installed outside the checkout, apart and together."""

import subprocess
import sys
import tempfile
from pathlib import Path

from installed import check_service, new_venv, outside, pip

from tests.builders import ROOT, answer, example
from tests.processes import Server

REPOSITORY = f"git+{ROOT.as_uri()}"
CLIENT = f"{REPOSITORY}#subdirectory=client"
CALLER = """
import importlib.util, sys
from levy_libor_client import Client
import app.main

assert app.main.OWNER == "the caller"
assert not any(map(importlib.util.find_spec, ("numpy", "service_core", "fastapi", "app.client")))
with Client(sys.argv[1]) as client:
    print(client.price_caplet(sys.stdin.buffer.read()).results[0].prices["full"].value)
"""


def call_from_another_project(folder: Path, server: Server) -> None:
    """The caller's own `app` is installed first, where the client could overwrite it."""
    bin_folder = new_venv(folder / "caller")
    own = next(bin_folder.parent.glob("lib/*/site-packages")) / "app"
    own.mkdir()
    (own / "__init__.py").touch()
    (own / "main.py").write_text('OWNER = "the caller"\n')
    pip(bin_folder, "install", CLIENT)
    printed = subprocess.check_output(
        [bin_folder / "python", "-c", CALLER, server.url],
        input=(ROOT / "examples/one-caplet.json").read_bytes(),
        cwd=folder,
        env=outside(),
    )
    expected = answer("caplet", example("one-caplet"))["results"][0]["prices"]["full"]["value"]
    assert float(printed) == expected
    print("client: prices from a git URL, beside another package named app")


def check_together(bin_folder: Path) -> None:
    def imports(*modules: str) -> bool:
        command = [bin_folder / "python", "-c", f"import {', '.join(modules)}"]
        return (
            subprocess.run(command, cwd=bin_folder, env=outside(), capture_output=True).returncode
            == 0
        )

    assert not imports("levy_libor_client")
    pip(bin_folder, "install", CLIENT)
    assert imports("app.client", "levy_libor_client")
    pip(bin_folder, "uninstall", "--yes", "levy-libor-client")
    assert imports("app.client")
    pip(bin_folder, "install", CLIENT)
    pip(bin_folder, "uninstall", "--yes", "levy-libor")
    assert imports("levy_libor_client")
    assert not imports("app.client")
    print("both: either can be removed without harm to the other")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bin_folder = new_venv(folder / "service")
        serve = [str(bin_folder / "levy-libor"), "serve", "--port", "0"]
        # This builds the wheel from the source archive, and so tests both.
        build = [sys.executable, "-m", "build", "-o", folder, ROOT]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        pip(bin_folder, "install", next(folder.glob("*.whl")))
        check_service(
            "wheel", folder, serve, also=lambda server, _: call_from_another_project(folder, server)
        )
        pip(bin_folder, "install", "--force-reinstall", "--no-deps", REPOSITORY)
        check_service("git", folder, serve)
        check_together(bin_folder)


if __name__ == "__main__":
    main()
