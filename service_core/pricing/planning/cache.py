"""The plans of recent requests are kept, since risk systems repeat a model many times."""

import hashlib
import pickle
import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

from service_core.execution import Executor, pickled, run_one
from service_core.pricing.planning.plan import Plan, make_plan
from service_core.pricing.planning.task import Task

_MOST_BYTES = 32 << 20
_MOST_PLANS = 64

_plans: OrderedDict[bytes, tuple[Plan, int]] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class _Pickled:
    """A task that has been pickled for its key goes to a worker as those same bytes."""

    task: Task
    packed: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.packed,)


def _unpickled(packed: bytes) -> _Pickled:
    return _Pickled(pickle.loads(packed), packed)


def plan_for(task: Task, executor: Executor) -> Plan:
    sent = _Pickled(task, pickled(task))
    key = hashlib.sha256(sent.packed).digest()
    with _lock:
        if key in _plans:
            _plans.move_to_end(key)
            return _plans[key][0]
    # It comes back as bytes, whose length says what it costs to keep.
    packed = run_one(executor, _make_packed_plan, sent, None)
    plan: Plan = pickle.loads(packed)
    with _lock:
        _plans[key] = plan, len(packed)
        while len(_plans) > _MOST_PLANS or sum(n for _, n in _plans.values()) > _MOST_BYTES:
            _plans.popitem(last=False)
    return plan


def _make_packed_plan(sent: _Pickled, _: None) -> bytes:
    return pickle.dumps(make_plan(sent.task), pickle.HIGHEST_PROTOCOL)
