import os

# Before numpy loads, as in the service's workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

import service_core
from app.heap import loading
from tests.processes import serving


def pytest_sessionstart():
    """On a new machine the kernels are compiled here, and not inside some test's patience."""
    with loading():
        service_core.warm_up()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A service with two workers and default settings. Tests that harm one start their own."""
    with serving(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyed")
    with serving(folder, workers=1, api_keys="first-secret, second-secret") as started:
        yield started
