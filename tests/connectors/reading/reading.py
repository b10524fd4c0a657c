"""Ways to run the reader on bytes: as a finished file, and as a pipe that gives them in pieces."""

import io

import pytest

from netcover.connectors._reading._options import Options
from netcover.connectors._reading._reader import ReportReader, examine_upload


def read(data, **options):
    """The reports, and the notes for the user."""
    reading = examine_upload(data.encode() if isinstance(data, str) else data, "f", **options)
    if reading.error:
        raise ValueError(reading.error)
    return list(reading.batch), reading.notes


def reports(data, **options):
    return read(data, **options)[0]


def refusal(data, **options):
    with pytest.raises(ValueError, match=r"^f[,:] ") as caught:
        read(data, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def times(*cells, delimiter="\t", **options):
    """What these cells become as one column of times."""
    rows = [("marker", "node", "time"), *(("m", f"n{index}", cell) for index, cell in enumerate(cells))]
    return [time for _, _, time in reports("\n".join(map(delimiter.join, rows)), **options)]


class Trickle(io.RawIOBase):
    """A file that gives at most `step` bytes to each read."""

    name = "f"

    def __init__(self, data, step):
        self._data, self._step = io.BytesIO(data), step

    def read(self, size=-1):
        return self._data.read(min(size, self._step))


def follow(data, step=1 << 30, **options):
    notes = []
    file = Trickle(data.encode() if isinstance(data, str) else data, step)
    return [
        report for batch in ReportReader(Options(**options), notes.append).follow(file) for report in batch
    ], notes
