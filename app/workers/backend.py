"""A backend is a pool of workers, as the scheduler sees it."""

import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol

from app.errors import Refusal, unavailable
from app.workers.parcel import Parcel


class Delay(NamedTuple):
    """This is why no worker can price yet. `/ready` has its `kind`, a stream its `stage`."""

    kind: str
    stage: str
    message: str


STARTING = Delay("no_worker", "starting the workers", "The pricing workers are starting.")
COMPILING = Delay(
    "compiling",
    "compiling the kernel",
    "The kernel is compiling, which takes about ten seconds on a first start; prices wait.",
)


class WorkerLost(Exception):
    """The worker died before it answered. The parcel may be run again."""


def too_many_deaths(count: int) -> Refusal:
    died = "A worker died while it" if count == 1 else f"{count} workers died while they"
    return unavailable(
        "worker_lost",
        f"{died} ran this request, perhaps for lack of memory; make it smaller, or give the "
        "workers more.",
    )


class Cancellation:
    """A cancellation stops a parcel by an interrupt, which runs under locks so must not block."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._interrupt: Callable[[], None] | None = None
        self.requested = False

    def request(self) -> None:
        with self._lock:
            self.requested = True
            if self._interrupt is not None:
                self._interrupt()

    def on_request(self, interrupt: Callable[[], None] | None) -> None:
        """Set or clear the function that `request` calls. After a request, it is called at once."""
        with self._lock:
            self._interrupt = interrupt
            if self.requested and interrupt is not None:
                interrupt()


class Backend(Protocol):
    @property
    def slots(self) -> int:
        """Return how many parcels the backend should be given at a time."""

    @property
    def workers(self) -> int:
        """Count the workers that can price right now."""

    @property
    def lost(self) -> int:
        """Count the workers that have died unasked, whether busy or idle."""

    @property
    def delay(self) -> Delay | None:
        """Say what work has to wait for, if no worker is ready and some are on their way."""

    @property
    def has_failed(self) -> bool:
        """Say whether the start has failed in a way that waiting will not mend."""

    def start(self) -> None:
        """Return at once, and let the workers start meanwhile."""

    def stop(self) -> None:
        """Return without waiting for a start to end."""

    def check(self) -> None:
        """Raise a 503 that says why, if work that is accepted now could not run."""

    def run(self, parcel: Parcel, cancellation: Cancellation) -> bytes:
        """Block until a worker has run the parcel, and return its packed outcome.

        Once cancelled, that may be `INTERRUPTED`. Raises `WorkerLost`, or a 503.
        """
