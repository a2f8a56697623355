"""A local worker runs this module, as `python -m app.workers.child SOCKET_DESCRIPTOR`.

It says on the socket whether it is compiling and when it is ready, and then parcels arrive there.
Standard input carries the numbers of parcels to cancel, and it closes when the server dies, however
it dies.
"""

import os
import signal
import sys
import threading
from functools import partial
from multiprocessing.connection import Connection

from app.heap import loading


class _Watcher(threading.Thread):
    cancelled = -1

    def run(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                self.cancelled = int(line)
        os._exit(0)

    def has_cancelled(self, serial: int) -> bool:
        return self.cancelled == serial


def main() -> None:
    # A supervisor may signal every process of the service; the server decides when workers stop.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    watcher = _Watcher(daemon=True)
    watcher.start()
    connection, is_compiling = Connection(int(sys.argv[1])), threading.Event()

    def tell_of_compiling() -> None:
        is_compiling.set()
        connection.send_bytes(b"compiling")

    with loading():
        from app.workers.parcel import execute
        from service_core import warm_up
        from service_core.montecarlo.kernel.store import on_compiling

        with on_compiling(tell_of_compiling):
            warm_up(fully=False)
            if is_compiling.is_set():
                # Most prices need not wait for the other kernels, which are two fifths of the work.
                threading.Thread(target=warm_up, daemon=True).start()
            else:
                warm_up()
    # With a worker on every core, the server must still answer its probes promptly. Not before
    # the warm-up: on a busy machine, compiling at a low priority takes minutes.
    os.nice(5)
    try:
        connection.send_bytes(b"ready")
        while True:
            serial, parcel = connection.recv()
            connection.send_bytes(execute(parcel, partial(watcher.has_cancelled, serial)))
    except (EOFError, OSError):
        os._exit(0)


if __name__ == "__main__":
    main()
