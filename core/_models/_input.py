"""Finished data that a program passes in, as its model reads it."""

import logging
from typing import Any

from .._intake import EngineTimes, as_batch
from .._intake._rules import TableOptions
from .._known import unmatched
from .._reports import Batch
from .._settings import Settings
from .._topology import check_topology, places_of
from . import MODELS


def checked_input(reports: Any, settings: Settings, options: TableOptions) -> Batch:
    """Its places must meet those of any topology, and known edges that match no node are reported."""
    so_far = EngineTimes(own_unit=bool(settings.window or settings.max_lag))
    batch = as_batch(reports, options, MODELS[settings.model].repeats, so_far=so_far)
    if settings.topology:
        check_topology(settings.topology, places_of(batch))
    if note := unmatched(settings.known, batch.nodes):
        warn(note)
    return batch


def warn(note: str) -> None:
    logging.getLogger("netcover").warning("netcover: %s", note)
