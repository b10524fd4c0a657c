"""The containers under the kernels, and how a kernel takes its arguments."""

import random

import numpy as np
import pytest

from netcover.core._kernels import COMPILING, arena_at, kernel, subroutine
from netcover.core._kernels._map import Map, enter, erase, lookup
from netcover.core._kernels._pools import Numbers


@kernel
def toggle(address, key, value):
    table = arena_at(Map, address)
    found = lookup(table, key)
    if found:
        erase(table, key)
    else:
        enter(table, key, value)
    return found


@pytest.mark.parametrize("keys", [12, 300, 20_000])
def test_the_map_is_a_dict(keys):
    rng = random.Random(keys)
    for _ in range(20_000 // keys):
        table, expected = Map(), {}
        pool = [rng.randrange(1, 1 << rng.choice([10, 40, 62])) for _ in range(keys)]
        for value in range(1, 3 * keys):
            key = rng.choice(pool)
            assert toggle(table.address, key, value) == expected.get(key, 0)
            if expected.pop(key, None) is None:
                expected[key] = value
        assert table.count == len(expected)


@subroutine
def last_of(numbers):
    return numbers[len(numbers) - 1]


@kernel
def last_of_both(address, numbers):
    return last_of(arena_at(Numbers, address).items) + last_of(numbers)


@pytest.mark.skipif(not COMPILING, reason="it is about machine code")
def test_each_kind_of_argument_has_its_own_code():
    stack, numbers = Numbers(), np.arange(6, dtype=np.int32)
    stack.view("items", 1)[:] = 10
    fixed = np.frombuffer(numbers.tobytes(), np.int32)
    given = numbers, numbers / 2, numbers[::2], fixed, bytes(range(6))
    assert [last_of_both(stack.address, each) for each in given] == [15, 12.5, 14, 15, 15]
    assert last_of_both(np.int64(stack.address), numbers) == 15
    assert len(last_of_both.dispatcher.signatures) == len(given)
    with pytest.raises(TypeError, match="only a kernel"):
        last_of(numbers)
