"""One call for a worker, as bytes, and its outcome.

Outcomes are packed by hand, so that an exception which cannot be pickled harms only its own call.
"""

import hashlib
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from service_core.errors import InputError
from service_core.execution import interruptible, pickled


class _Interruption(Exception):
    """Unwinds a cancelled call from its checkpoint; it never leaves `execute`."""


class WorkerFault(Exception):
    """The work raised something that it should not have; the message is its traceback."""


# The outcome of a call that stopped at its cancellation. It holds nothing to unpack.
INTERRUPTED = b"interrupted"


@dataclass(frozen=True)
class Shared:
    """A function with its context, pickled once for all the items of a map.

    `data` is None on the way to a worker that is known to hold it already.
    """

    digest: bytes
    data: bytes | None

    @classmethod
    def pack(cls, function: Callable[[Any, Any], Any], context: Any) -> "Shared":
        data = pickled((function, context))
        return cls(hashlib.sha256(data).digest(), data)


@dataclass(frozen=True)
class Parcel:
    shared: Shared
    item: bytes


# The last thing shared with this process. Replaced whole, so threads may read it at any time.
_held: tuple[bytes, Any] = (b"", None)


def execute(parcel: Parcel, is_cancelled: Callable[[], bool]) -> bytes:
    global _held

    def check() -> None:
        if is_cancelled():
            raise _Interruption

    try:
        held = _held
        if held[0] != parcel.shared.digest:
            _held = held = (parcel.shared.digest, pickle.loads(parcel.shared.data or b""))
        function, context = held[1]
        with interruptible(check):
            outcome = (function(context, pickle.loads(parcel.item)), None)
        return pickle.dumps(outcome, pickle.HIGHEST_PROTOCOL)
    except _Interruption:
        return INTERRUPTED
    except InputError as error:
        return pickle.dumps((None, error))
    except Exception:
        return pickle.dumps((None, WorkerFault(traceback.format_exc())))


def unpack(outcome: bytes) -> Any:
    result, error = pickle.loads(outcome)
    if error is not None:
        raise error
    return result
