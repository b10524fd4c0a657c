"""Parquet, of which only the chosen columns are read."""

from collections.abc import Iterator

import pyarrow as pa
from pyarrow import parquet

from ...core._intake._arrow import SAMPLE_ROWS, arrow_rows, column_of, first_cells, flat_columns, with_paths
from ...core._intake._roles import take_columns
from ...core._intake._rows import Rows
from ._input import Input

_BATCH_ROWS = 1 << 18
_BYTES_A_ROW = 16  # What a report takes in memory, however well the file packs it.


def rows(input: Input) -> Iterator[Rows]:
    input.place_word = "row"
    try:
        yield from _rows(input)
    except (pa.ArrowException, OSError) as error:
        raise input.error(f"this is no Parquet file that can be read: {str(error).splitlines()[0]}") from None


def _rows(input: Input) -> Iterator[Rows]:
    data = input.source.seekable()
    metadata = parquet.ParquetFile(data).metadata
    names = [metadata.schema.column(place).path for place in range(metadata.num_columns)]
    if not metadata.num_rows:
        return
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    input.source.check_unpacked(
        max(sum(group.total_byte_size for group in groups), metadata.num_rows * _BYTES_A_ROW)
    )
    # As dictionaries, so that a long text that many rows share is held once.
    file = parquet.ParquetFile(data, read_dictionary=names)
    flat = flat_columns(pa.Table.from_batches([next(file.iter_batches(batch_size=SAMPLE_ROWS))]))
    first = with_paths(flat, input.options)
    names = [name for name, _ in first]
    chosen = take_columns(names, [first_cells(column) for _, column in first], input)
    wanted = [column_of(names[place], dict(flat)) for place in chosen.used]
    if input.export and max(chosen.used) >= len(flat):  # Its paths are known by all of its columns.
        wanted = [name for name, _ in flat]
    start = 1
    for batch in file.iter_batches(_BATCH_ROWS, columns=list(dict.fromkeys(wanted)), use_threads=False):
        columns = dict(with_paths(flat_columns(pa.Table.from_batches([batch])), input.options))
        yield arrow_rows(
            range(start, start + len(batch)), chosen, {at: columns[names[at]] for at in chosen.used}
        )
        start += len(batch)
