"""Objects on workers are filled once, and again after a failure."""

import numpy as np
import pytest

from netcover.core._models._workers import LocalLink, Workers
from tests.core.links import local


class Adder:
    def hold(self, numbers):
        self.numbers = numbers

    def total(self, factor):
        self.numbers *= 1  # Kernels are compiled anew for an array that cannot be written.
        return factor * int(self.numbers.sum())


def start(workers, numbers, fills, factor=1):
    def fill(links):
        fills.append(len(links))
        for at, link in enumerate(links):
            link.call("hold", numbers[at :: len(links)].copy())()

    return workers.start(numbers, fill, lambda links: [link.call("total", factor) for link in links])


def test_data_travels_once():
    workers, numbers, fills = Workers(local(2), Adder), np.arange(1000), []
    assert start(workers, numbers, fills)() == [249_500, 250_000]
    sent = workers.links[0].sent
    assert sum(start(workers, numbers, fills, 2)()) == 999_000
    assert sent > 4000 > 100 > workers.links[0].sent - sent > 0
    assert sum(start(workers, numbers + 1, fills)()) == 500_500
    assert fills == [2, 2]


@pytest.mark.parametrize("failing", range(4))
def test_a_failure_at_any_call_costs_only_time(failing):
    calls, fills = iter(range(100)), []
    workers = Workers(local(2, lambda: next(calls) == failing), Adder)
    assert sum(start(workers, np.arange(10), fills)()) == 45
    assert fills == [2, 2]


def test_the_wait_gives_up_after_every_attempt_and_a_later_start_succeeds():
    down, fills, numbers = [True], [], np.arange(10)
    workers = Workers(local(2, lambda: down), Adder)
    wait = start(workers, numbers, fills)
    with pytest.raises(ConnectionError):
        wait()
    assert (len(fills), workers.links) == (3, ())
    down.clear()
    assert sum(start(workers, numbers, fills)()) == 45


def test_workers_that_are_still_busy_are_not_asked_again():
    workers, numbers = Workers(lambda kind: [LocalLink(kind)], Adder), np.arange(10)
    start(workers, numbers, [])
    (first,) = workers.links
    assert start(workers, numbers, [], 3)() == [135]
    assert first not in workers.links
