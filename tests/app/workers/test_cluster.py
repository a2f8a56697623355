"""A real `dask scheduler` and real `dask worker` processes, on loopback."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import distributed
import psutil
import pytest

from app.errors import Refusal
from app.workers.cluster import DaskBackend
from app.workers.scheduler import Scheduler
from service_core.execution import run_one
from tests import hazards
from tests.builders import ROOT, changed, example
from tests.exotics import request_of
from tests.processes import (
    BIN,
    environment,
    free_port,
    long_request,
    running,
    serving,
    wait_for_progress,
    wait_until,
    wait_until_resting,
)

ONE = example("one-caplet")


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.start(workers=2)
        self.service = stack.enter_context(serving(folder, dask_scheduler=self.address))

    def dask(self, *arguments, **variables):
        options = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        env = environment() | {
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONPATH": str(ROOT),
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        return self.stack.enter_context(
            running([BIN / "dask", *arguments, *options], self.folder / "dask.log", env | variables)
        )

    def start(self, workers):
        self.scheduler = self.dask("scheduler", f"--port={self.port}")
        self.workers = [self.worker() for _ in range(workers)]

    def worker(self, **variables):
        return self.dask("worker", self.address, "--nthreads=1", "--no-nanny", **variables)

    def wait_for_workers(self, count):
        wait_until(lambda: self.service.http.get("/ready").json().get("workers") == count)

    def wait_for_refusal(self, kind):
        def refused():
            response = self.service.http.get("/ready")
            return response.status_code == 503 and response.json()["detail"][0]["type"] == kind

        wait_until(refused)
        response = self.service.http.post("/price/caplet", json=ONE)
        assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        return response.json()["detail"][0]["msg"]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture
def cluster(started):
    """It has two workers. One that a test kills is replaced only when another test needs it."""
    started.workers += [started.worker() for _ in range(2 - len(started.workers))]
    started.wait_for_workers(2)
    return started


@pytest.mark.parametrize(
    ("route", "name", "part"),
    [
        ("/price/swaption", "swaption-greeks", "results"),
        ("/calibrate", "calibration", "residuals"),
        ("/exposure", "exposure", "profile"),
    ],
)
def test_the_same_numbers_as_the_local_pool(cluster, server, route, name, part):
    there, here = (
        s.http.post(route, json=example(name)).json()[part] for s in (cluster.service, server)
    )
    assert there == here
    assert cluster.service.workers() == []


def test_a_rule_fitted_on_the_cluster_is_that_of_the_local_pool(cluster, server):
    request = request_of("bermudan-nig", paths=4096)
    there, here = (
        s.http.post("/price/book", json=request).json() for s in (cluster.service, server)
    )
    assert there["results"] == here["results"]


def test_scenarios_report_progress_and_are_those_of_the_local_pool(cluster, server):
    later = changed(example("book")["market"], "valuation_date", "2025-03-13")
    scenarios = [{"rates": "25bp"}, {"market": later, "model": example("book")["model"]}]
    request = example("book", paths=1024) | {"greeks": ["theta"], "scenarios": scenarios}
    with cluster.service.stream(request, "/price/book") as stream:
        *progress, (_, there) = stream
    here = server.http.post("/price/book", json=request).json()
    assert (there["results"], there["total"]) == (here["results"], here["total"])
    assert "scenarios" in {data.get("stage") for _, data in progress}


def test_work_stops_on_the_cluster_when_its_client_leaves(cluster):
    with cluster.service.stream(long_request(1 << 26)) as stream:
        wait_for_progress(stream)
    wait_until_resting([psutil.Process(worker.pid) for worker in cluster.workers])
    assert cluster.service.metric("queue") == 0


def test_version_skew_is_a_clear_error(cluster, tmp_path):
    front = shutil.copytree(ROOT / "app", tmp_path / "app") / "__init__.py"
    front.write_text(front.read_text() + "# Another build.\n")
    (tmp_path / "quantlib-0.9.dist-info").mkdir()
    (tmp_path / "quantlib-0.9.dist-info/METADATA").write_text("Name: QuantLib\nVersion: 0.9\n")
    stranger = cluster.worker(PYTHONPATH=f"{tmp_path}:{ROOT}")
    message = cluster.wait_for_refusal("version_skew")
    assert "(sources " in message
    assert "QuantLib 0.9 " in message
    stranger.kill()


def test_paused_workers_get_no_work_and_are_not_counted(cluster):
    def pause_above(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.run(pause_above, 1e-9, workers=list(client.nthreads())[:1])
        cluster.wait_for_workers(1)
        assert cluster.service.http.post("/price/caplet", json=ONE).status_code == 200
        client.run(pause_above, 1e-9)
        assert "paused" in cluster.wait_for_refusal("no_worker")
        client.run(pause_above, 0.8)
    cluster.wait_for_workers(2)


def test_the_same_numbers_when_a_worker_is_killed_midway(cluster, server):
    request, lost = long_request(300_000), cluster.service.metric("workers_lost_total")
    with cluster.service.stream(request) as stream:
        wait_for_progress(stream)
        cluster.workers.pop().kill()
        _, reply = list(stream)[-1]
    cluster.wait_for_workers(1)
    assert cluster.service.metric("workers_lost_total") == lost + 1
    assert reply["results"] == server.http.post("/price/caplet", json=request).json()["results"]


def test_a_lost_scheduler_gives_503_and_the_service_recovers(started):
    cluster = started
    cluster.wait_for_workers(len(cluster.workers))
    with cluster.service.stream(long_request(1 << 26)) as stream:
        wait_for_progress(stream)
        cluster.scheduler.kill()
        name, data = list(stream)[-1]
    assert (name, data["status"]) == ("error", 503)
    assert "scheduler" in cluster.wait_for_refusal("no_scheduler")
    assert cluster.service.http.get("/health").status_code == 200
    for worker in cluster.workers:
        worker.kill()
    cluster.start(workers=1)
    cluster.wait_for_workers(1)
    assert cluster.service.http.post("/price/caplet", json=ONE).status_code == 200


def test_a_block_that_kills_workers_is_stopped_at_the_second_and_fails_alone(cluster, monkeypatch):
    monkeypatch.setattr("app.workers.cluster._RECOVERY_SECONDS", 0.5)
    monkeypatch.setattr("app.workers.scheduler._UNWIND_SECONDS", 0)
    cluster.workers.append(cluster.worker(LEVY_LIBOR_ENGINE="numpy"))
    scheduler = Scheduler(DaskBackend(cluster.address), 10)
    scheduler.backend.start()
    try:
        wait_until(lambda: scheduler.backend.workers == 3)
        with ThreadPoolExecutor() as threads:
            poison = threads.submit(run_one, scheduler.admit(), hazards.die, None, None)
            assert list(scheduler.admit().map(hazards.add, 10, range(40))) == list(range(10, 50))
            with pytest.raises(Refusal, match=r"2 workers died.*worker_lost"):
                poison.result()
        assert sum(worker.poll() is None for worker in cluster.workers) == 1
        with pytest.raises(Refusal, match=r"A worker died.*worker_lost"):
            run_one(scheduler.admit(), hazards.die, None, None)
    finally:
        scheduler.stop()
        cluster.workers.clear()
