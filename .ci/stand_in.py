"""A stand-in for the Dockerfile's base image, made from Debian's packages without a registry."""

import ast
import os
import shutil
import ssl
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

BASE = "docker.io/library/python:3.11-slim-bookworm"
SUITE = "bookworm"
_PIP_OPTIONS = ("index-url", "extra-index-url", "find-links", "trusted-host", "proxy", "timeout")
_MOST_SECONDS = 900


class CannotBuild(Exception):
    """This machine lacks something. It says nothing about the Dockerfile."""


class Builder:
    """Buildah with a store of its own in `folder`, which holds the stand-in under `BASE`."""

    def __init__(self, folder: Path) -> None:
        if os.geteuid() != 0:
            raise CannotBuild("debootstrap and a chroot need root")
        for tool in ("buildah", "debootstrap"):
            if shutil.which(tool) is None:
                raise CannotBuild(f"{tool} is not installed")
        store = ["--root", str(folder / "store"), "--runroot", str(folder / "run")]
        # vfs copies layers, and so works on any file system.
        self.command = ["buildah", *store, "--storage-driver", "vfs"]
        options = _pip_options()
        self.sandbox = ["--isolation", "chroot"]
        self.package_folders = [f"--volume={path}:{path}:ro" for path in _local_folders(options)]
        root = folder / "root"
        packages = "--include=python3-venv,python-is-python3,ca-certificates"
        _need("debootstrap", "--variant=minbase", packages, SUITE, str(root), _mirror())
        shutil.rmtree(root / "var/cache/apt/archives")
        _share_pip_settings(root, options)
        container = _need(*self.command, "from", "scratch")
        _need(*self.command, "add", container, str(root), "/")
        path = "PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"
        _need(*self.command, "config", "--env", path, container)
        _need(*self.command, "commit", "--format", "docker", container, BASE)
        # Once these work, a failure to build or to run is the Dockerfile's.
        probe = "python -m venv /tmp/probe && /tmp/probe/bin/pip download -d /tmp hatchling"
        run = [*self.command, "run", *self.sandbox]
        _need(*run, *self.package_folders, container, "--", "sh", "-c", probe)
        _need(*run, "--user", "65534:65534", container, "--", "python", "-c", "import ssl")


def _need(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_MOST_SECONDS)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CannotBuild(str(error)) from None
    if done.returncode != 0:
        raise CannotBuild(f"{command[0]} failed: {(done.stdout + done.stderr)[-500:]}")
    return done.stdout.strip()


def _mirror() -> str:
    """The one that this machine's apt uses."""
    filters = ("Label: Debian", f"Codename: {SUITE}", "Created-By: Packages")
    found = _need("apt-get", "indextargets", "--format", "$(REPO_URI)", *filters).split()
    if not found:
        raise CannotBuild(f"apt knows no mirror of Debian {SUITE}")
    return found[0]


def _pip_options() -> dict[str, str]:
    """Where this machine's pip finds packages. Its variables outrank its files."""
    lines = _need(sys.executable, "-m", "pip", "config", "list").splitlines()
    options = {}
    for line in sorted(lines, key=lambda line: line.startswith(":env:")):
        key, _, value = line.partition("=")
        options[key.partition(".")[2]] = ast.literal_eval(value)
    return options


def _local_folders(options: dict[str, str]) -> set[Path]:
    """A local index links to files beside it, so its parent is shared too."""
    folders = set()
    for name in ("index-url", "extra-index-url", "find-links"):
        for source in map(urlsplit, options.get(name, "").split()):
            if source.scheme in ("", "file") and (path := Path(source.path).resolve()).is_dir():
                folders.add(path.parent if path.name == "simple" else path)
    return folders


def _share_pip_settings(root: Path, options: dict[str, str]) -> None:
    lines = [
        f"{name} = {' '.join(options[name].split())}" for name in _PIP_OPTIONS if name in options
    ]
    if certificates := options.get("cert") or ssl.get_default_verify_paths().cafile:
        shutil.copy(certificates, root / "etc/pip.crt")
        lines.append("cert = /etc/pip.crt")
    (root / "etc/pip.conf").write_text("\n".join(["[global]", *lines, ""]))
