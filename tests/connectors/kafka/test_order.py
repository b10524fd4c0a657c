import random

import numpy as np
import pytest

from netcover.connectors._kafka._reader import PartitionMerge


def earliest_head_first(partitions):
    queues, taken = [list(records) for records in partitions], []
    while any(queues):
        taken.append(min(filter(None, queues), key=lambda queue: queue[0]).pop(0))
    return taken


@pytest.mark.parametrize("seed", range(100))
def test_the_order_does_not_depend_on_how_records_are_fetched(seed):
    chance = random.Random(seed)
    disorder = chance.choice((0, 0, 5, 100))
    partitions = [
        [at + chance.uniform(0, disorder) for at in sorted(chance.uniform(0, 100) for _ in range(size))]
        for size in chance.choices(range(40), k=chance.randrange(1, 6))
    ]
    merge, left, taken = PartitionMerge(np.array), [list(records) for records in partitions], []
    while behind := [number for number, records in enumerate(left) if records]:
        taken += merge.take(behind)
        number, count = chance.choice(behind), chance.randrange(1, 12)
        merge.add(number, left[number][:count])
        del left[number][:count]
    assert taken + merge.take([]) == earliest_head_first(partitions)
