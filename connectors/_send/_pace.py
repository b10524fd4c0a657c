"""Cutting reports into the parts that are sent at once, at a set rate if there is one."""

import time
from collections.abc import Iterable, Iterator

import msgspec

from ...core._batch import Batch

PART_REPORTS = 10_000


class _Report(msgspec.Struct, omit_defaults=True, gc=False):
    marker: str
    node: str
    time: float | None = None


def as_records(batch: Batch) -> list[bytes]:
    """Each report as JSON."""
    encode = msgspec.json.Encoder().encode
    return [encode(_Report(*report)) for report in batch]


def paced(batches: Iterable[Batch], rate: float | None) -> Iterator[Batch]:
    """Report `i` comes out no sooner than `i / rate` seconds after the first.

    Time lost to a slow receiver is made up for, but not time spent waiting for the next batch.
    """
    due = 0.0
    for batch in batches:
        due, done = max(due, time.monotonic()), 0
        while done < len(batch):
            count = min(len(batch) - done, PART_REPORTS)
            if rate:
                time.sleep(max(due - time.monotonic(), 0))
                count = int(min(count, 1 + max(time.monotonic() - due, 0) * rate))
                due += count / rate
            yield batch.rows(slice(done, done + count))
            done += count
