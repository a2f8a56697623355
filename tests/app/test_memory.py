import gc
import json

import pytest
from pydantic_core import to_json

from app.memory import MemoryBudget, reserve
from app.writing import write_document
from service_core.execution import interruptible
from tests.builders import answer, changed, example

MB = 1 << 20


@pytest.fixture
def budget():
    return MemoryBudget(400 * MB)


def test_one_request_at_a_time_overdraws_in_the_order_that_they_came(budget):
    first, second, third = (budget.claim() for _ in range(3))
    assert [budget.grant(claim, 900 * MB) for claim in (first, second, third)] == [
        True,
        False,
        False,
    ]
    assert budget.grant(first, MB)
    first.release()
    assert [budget.grant(claim, 900 * MB) for claim in (third, second)] == [False, True]
    assert budget.used == 900 * MB


def test_requests_that_each_hold_a_part_do_not_wait_for_each_other(budget):
    claims = [budget.claim() for _ in range(3)]
    assert all(budget.grant(claim, 100 * MB) for claim in claims)
    for claim in claims:
        assert budget.grant(claim, 500 * MB)
        claim.release()
    assert budget.used == 0


def test_room_is_kept_for_smaller_requests(budget):
    assert [budget.grant(budget.claim(), 150 * MB) for _ in range(4)] == [True] * 3 + [False]
    assert [budget.grant(budget.claim(), 10 * MB) for _ in range(11)] == [True] * 10 + [False]
    assert budget.grant(budget.claim(), MB)


def test_unsent_replies_hold_back_large_work(budget):
    claim = budget.claim()
    with budget.sending(250 * MB):
        assert not budget.grant(claim, 100 * MB)
    assert budget.grant(claim, 100 * MB)


def test_a_wait_ends_with_its_request_and_holds_up_nobody(budget):
    holder, leaver, checks = budget.claim(), budget.claim(), iter(range(3))
    budget.grant(holder, 900 * MB)
    with leaver.in_use(), interruptible(checks.__next__), pytest.raises(StopIteration):
        reserve(900 * MB)
    leaver.release()
    holder.release()
    assert budget.grant(budget.claim(), 900 * MB)


def test_full_collections_wait_for_the_end_of_an_overdraft(budget):
    usual, claim = gc.get_threshold(), budget.claim()
    claim.grow(MB)
    assert gc.get_threshold() == usual
    for _ in range(2):
        claim.grow(900 * MB)
    during = gc.get_threshold()
    claim.release()
    assert (during[2] > 10**6, gc.get_threshold()) == (True, usual)


def test_a_request_sets_aside_memory_for_what_it_builds(budget):
    def claimed(request):
        claim = budget.claim()
        with claim.in_use():
            answer("cap", request)
        return claim.size

    few = example("dated-cap", paths=1024)
    many = changed(few, "products", few["products"] * 40)
    assert claimed(few) < MB < len(json.dumps(answer("cap", many))) < claimed(many) / 4


def test_a_reply_is_written_in_pieces_that_can_be_stopped():
    document = {"a": [], "é\n": [{"b": 1.5, "c": [None]}] * 20_000, "d": {"e": [1]}, "f": (1, 2)}
    checks = []
    with interruptible(lambda: checks.append(True)):
        assert write_document(document) == to_json(document)
    assert len(checks) >= 5
