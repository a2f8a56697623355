"""Builds the Dockerfile with buildah on a stand-in base, and runs the image on loopback.

Where the machine cannot do that, it says why, and replays the instructions in a temporary folder.

It needs root, buildah and debootstrap. The base is Debian's own Python 3.11 in a chroot, so the
real base image, namespaces and published ports go untested, and the server is not process 1.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from installed import check_service, outside
from stand_in import Builder, CannotBuild

from tests.builders import ROOT
from tests.processes import Server, free_port

USER = 10001


def on_loopback(command: list[str], port: int) -> list[str]:
    """There is no network namespace, so the image's own address would be the machine's."""
    return [word.replace("8000", str(port)).replace("0.0.0.0", "127.0.0.1") for word in command]


def check_image(builder: Builder, folder: Path) -> None:
    def buildah(*arguments: str) -> str:
        return subprocess.check_output([*builder.command, *arguments], text=True).strip()

    flags = ["--pull-never", "--format", "docker", *builder.sandbox, *builder.package_folders]
    buildah("build", *flags, "--build-arg", "EXTRAS=[dask]", "--tag", "levy-libor", str(ROOT))
    config = json.loads(buildah("inspect", "--type", "image", "levy-libor"))["Docker"]["config"]
    container, port = buildah("from", "--pull-never", "levy-libor"), free_port()
    # These choose the kernels of linear algebra, and so the last digits of a price.
    same_sums = [f"--env={n}={v}" for n, v in os.environ.items() if n.startswith("OPENBLAS_")]
    prefix = [*builder.command, "run", *builder.sandbox, *same_sums, container, "--"]

    def runs_as_the_image_s_user(_: Server, process: psutil.Process) -> None:
        assert {*process.uids(), *process.gids()} == {USER}

    check_service(
        "image",
        folder,
        on_loopback(config["Cmd"], port),
        prefix,
        health_check=on_loopback(config["Healthcheck"]["Test"][1:], port),
        also=runs_as_the_image_s_user,
    )
    subprocess.run([*prefix, "dask", "worker", "--help"], check=True, stdout=subprocess.DEVNULL)


def check_replay(folder: Path) -> None:
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    steps: dict[str, list[str]] = {}
    for word, rest in re.findall(r"^([A-Z]+) +(.*)$", text, re.M):
        steps.setdefault(word, []).append(rest.replace("/opt/venv", str(folder / "venv")))
    context = folder / "src"
    context.mkdir()
    for copy in (line for line in steps["COPY"] if not line.startswith("--from")):
        *sources, target = copy.split()
        for source in (ROOT / name for name in sources):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, context / target)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in steps["RUN"]:
        env = outside() | {"PATH": path, "PIP_QUIET": "2"}
        subprocess.run(command, shell=True, check=True, cwd=context, env=env)
    shutil.rmtree(context)
    pairs = (pair.split("=", 1) for line in steps["ENV"] for pair in line.split())
    port = free_port()
    check_service(
        "replay",
        folder,
        on_loopback(json.loads(steps["CMD"][0]), port),
        env=outside() | {name: os.path.expandvars(value.strip('"')) for name, value in pairs},
        health_check=on_loopback(json.loads(steps["HEALTHCHECK"][0].partition("CMD")[2]), port),
    )


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        # The image's user must be able to reach its root.
        folder.chmod(0o755)
        try:
            builder = Builder(folder)
        except CannotBuild as reason:
            print(f"The image is NOT built here; replaying the Dockerfile instead: {reason}")
            check_replay(folder)
        else:
            check_image(builder, folder)


if __name__ == "__main__":
    main()
