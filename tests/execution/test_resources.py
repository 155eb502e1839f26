"""How the memory is shared out."""

import re

import pytest

from zeroest_cli import InputError
from zeroest_cli.execution.limits import MEGABYTE
from zeroest_cli.execution.resources import BASE_BYTES, SMALLEST_CHUNK, Need, Resources


def test_a_refusal_asks_for_what_lasts_and_the_largest_of_the_rest():
    sizes = [("a", 10, True), ("b", 20, True), ("the largest", 50, False), ("d", 40, False)]
    needs = [Need(what, size * MEGABYTE, lasting) for what, size, lasting in sizes]
    with pytest.raises(InputError, match="50 MB for the largest") as refusal:
        Resources(1, 0).reserve(needs)
    asked = int(re.search(r"--memory (\d+)", str(refusal.value))[1]) * MEGABYTE
    assert asked == BASE_BYTES + 80 * MEGABYTE
    assert Resources(1, asked).reserve(needs).spare == 0
    with pytest.raises(InputError):
        Resources(1, asked - 1).reserve(needs)


@pytest.mark.parametrize("threads", [1, 16])
@pytest.mark.parametrize("samples", [1000, 500_000])
@pytest.mark.parametrize("chunk", [None, 10**6])
def test_the_shares_fit_in_what_is_spare(threads, samples, chunk):
    resources, row = Resources(threads, 1000 * MEGABYTE, 300 * MEGABYTE, chunk), samples // 4
    # A task holds its calls three times over. A vector has a dozen copies.
    chunks = threads * 3 * row * (resources.chunk_size(row) - SMALLEST_CHUNK)
    vectors = 4 * samples * (12 + 2 * threads) * resources.columns(samples)
    assert 0 < chunks + vectors + resources.kept_bytes <= resources.spare
    assert resources.for_one_thread().spare == resources.spare // threads


def test_a_small_worker_gets_small_tasks():
    roomy, row = Resources(2, 8000 * MEGABYTE), 125_000
    small = Resources(2, roomy.memory, per_worker_thread=500 * MEGABYTE)
    assert 3 * row * small.chunk_size(row) < 500 * MEGABYTE < 3 * row * roomy.chunk_size(row)


def test_threads_give_way_to_a_plan_and_never_change_its_memory():
    needs = [Need("calls", 50 * MEGABYTE, lasting=True, per_thread=10 * MEGABYTE)]
    budgets = [
        Resources(threads, BASE_BYTES + 400 * MEGABYTE).reserve(needs) for threads in (1, 32)
    ]
    assert [budget.spare_for_plan for budget in budgets] == [330 * MEGABYTE] * 2
    plan = Need("the plan", 150 * MEGABYTE, lasting=True, per_thread=MEGABYTE)
    one, many = (budget.holding(plan) for budget in budgets)
    assert (one.threads, many.threads) == (1, 18)
    for budget in (one, many):
        shared_out = budget.threads * budget.task_bytes + budget.kept_bytes
        assert BASE_BYTES + budget.reserved + plan.on(budget.threads) + shared_out <= budget.memory
