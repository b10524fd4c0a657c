"""From what users hold to valid reports: ids, times and tables."""

from typing import Any

from .._reports import Batch, from_rows


def as_batch(reports: Any) -> Batch:
    """Check tuples, mappings, a DataFrame or an Arrow table, or raise `ReportError` naming the report."""
    if isinstance(reports, Batch):
        return reports
    if is_table(reports):
        from ._tables import from_table  # Arrow takes long to import.

        return from_table(reports)
    return from_rows(reports)


def is_table(reports: Any) -> bool:
    return hasattr(reports, "columns") or hasattr(reports, "__arrow_c_stream__")
