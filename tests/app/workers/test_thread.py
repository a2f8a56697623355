import queue
import threading

from app.workers.scheduler import Abandoned
from app.workers.thread import RequestThread
from tests.processes import PATIENCE


def test_a_loop_without_checkpoints_is_stopped():
    started, outcomes = threading.Event(), queue.Queue()

    def spin():
        started.set()
        while True:
            pass

    thread = RequestThread(spin, outcomes.put)
    thread.start()
    started.wait(PATIENCE)
    thread.force_stop()
    assert isinstance(outcomes.get(timeout=PATIENCE), Abandoned)


def test_the_cleaning_up_is_never_cut_short():
    finishing, go_on, outcomes = threading.Event(), threading.Event(), []

    def finish(outcome):
        finishing.set()
        go_on.wait(PATIENCE)
        outcomes.append(outcome)

    thread = RequestThread(lambda: b"done", finish)
    thread.start()
    finishing.wait(PATIENCE)
    thread.force_stop()
    go_on.set()
    thread.join(PATIENCE)
    assert outcomes == [b"done"]
