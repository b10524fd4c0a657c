"""Objects on workers are filled once, and again after a failure."""

import numpy as np
import pytest

from netcover.core._models._workers import Workers
from tests.core.links import local


class Adder:
    def hold(self, numbers):
        self.numbers = numbers

    def total(self, factor):
        self.numbers *= 1  # Kernels are compiled anew for an array that cannot be written.
        return factor * int(self.numbers.sum())


def totals(workers, numbers, fills, factors=((1,), (1,))):
    def fill(count):
        fills.append(count)
        return [[("hold", numbers[at::count].copy())] for at in range(count)]

    return workers.ask(numbers, fill, lambda _: [[("total", factor) for factor in own] for own in factors])


def test_data_travels_once():
    workers, numbers, fills = Workers(local(2), Adder), np.arange(4), []
    assert totals(workers, numbers, fills) == [[2], [4]]
    assert totals(workers, numbers, fills, [(), (2, 0, 3)]) == [[], [8, 0, 12]]
    assert fills == [2]
    assert totals(workers, numbers + 1, fills) == [[4], [6]]
    assert fills == [2, 2]


@pytest.mark.parametrize("failing", range(4))
def test_a_failure_at_any_call_costs_only_time(failing):
    calls, fills = iter(range(100)), []
    workers = Workers(local(2, lambda: next(calls) == failing), Adder)
    assert totals(workers, np.arange(4), fills) == [[2], [4]]
    assert fills == [2, 2]


def test_it_gives_up_after_every_attempt_and_a_later_question_succeeds():
    down, fills, numbers = [True], [], np.arange(4)
    workers = Workers(local(2, lambda: down), Adder)
    with pytest.raises(ConnectionError):
        totals(workers, numbers, fills)
    assert len(fills) == 3
    down.clear()
    assert totals(workers, numbers, fills) == [[2], [4]]


def test_another_error_is_raised_at_once_and_leaves_no_worker_half_way():
    workers, numbers, fills = Workers(local(2), Adder), np.arange(4), []
    with pytest.raises(TypeError):
        totals(workers, numbers, fills, [(1,), (None,)])
    assert fills == [2]
    assert totals(workers, numbers, fills) == [[2], [4]]
    assert fills == [2, 2]
