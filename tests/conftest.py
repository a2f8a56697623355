import os

# Before numpy loads, as in the service's workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tests.processes import serving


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
