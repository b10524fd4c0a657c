"""From a store's contents back to the kept reports and the engine."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ...core import Engine
from ...core._engine import driver_of, model_of, restore
from ...core._intake import as_batch
from ...core._models import MODELS, require_times
from ...core._reports import Batch, join
from ...core._settings import Settings
from .._incidents import IncidentStep, ungrouped
from .._known import OWNER, known_in
from ._format import Contents, StoreError, read_store
from ._last_fit import FIT, stored_review

MakeEngine = Callable[[Settings, int, bool | None, Batch], Engine]


def read_engine(folder: str | PathLike[str]) -> Engine:
    """The settled engine of the folder's service, which may be running."""
    engine = recover(read_store(Path(folder)), restore)
    engine.settle()  # It raises if the fit fails.
    return engine


def read_kept(folder: str | PathLike[str]) -> Batch:
    """The reports that the folder's service keeps."""
    return kept_reports(read_store(Path(folder)))


def recover(contents: Contents, make_engine: MakeEngine, judged: bool = True) -> Engine:
    """Load what is settled and replay the rest. `take_forgotten` then has what the store lacks.

    The network is that of a stored fit, if one suits. Unless it need not be `judged`, that has a verdict.
    """
    head = contents.head
    settled, rest = _split(contents)
    known = known_in(contents.states.get(OWNER, {})) if MODELS[head.settings.model].fitted else None
    settings = replace(head.settings, known=known)
    stored = stored_review(contents.states.get(FIT, {}), settings)
    if stored and judged and stored[0].verdict is None:
        stored = None
    engine = make_engine(
        settings, head.seq - len(rest), head.timed, settled.rows(slice(0)) if stored else settled
    )
    if stored:
        model_of(engine).load(settled)
        driver_of(engine).resume(*stored)
    model_of(engine).kept.take_forgotten()
    if len(rest):
        engine.ingest_many(rest if head.timed else replace(rest, time=None))
        if not stored:
            driver_of(engine).catch_up(engine.seq)
    return engine


def warm_up(settings: Settings) -> None:
    """Load or compile the kernels that a first report would otherwise wait for."""
    restore(settings, 2, True, as_batch([("marker", "source", 0.0), ("marker", "target", 1.0)])).network()


def kept_reports(contents: Contents) -> Batch:
    """The kept reports, with times, in no particular order."""
    settled, rest = _split(contents)
    if not len(rest):
        return _distinct(settled) if MODELS[contents.head.settings.model].repeats else settled
    # Only the window matters here, and with one candidate for each report the covers cost next to nothing.
    settings = Settings("cover", contents.head.settings.window, lookback=1)
    engine = restore(settings, contents.head.applied, True, settled)
    engine.ingest_many(rest)
    return model_of(engine).kept.batch()


def kept_under(contents: Contents, settings: Settings, trim: bool) -> Batch:
    """What stays kept under new settings. Unless `trim` is set, that must be everything."""
    if contents.head.timed is not None:
        require_times(settings, contents.head.timed)
    kept, before, repeats = (
        kept_reports(contents),
        contents.head.settings.model,
        MODELS[settings.model].repeats,
    )
    if MODELS[before].repeats and not repeats:
        kept = _without_repeats(kept, before, settings.model, trim)
    elif repeats and not MODELS[before].repeats and (incidents := contents.states.get(IncidentStep.name)):
        kept = _distinct(ungrouped(kept, incidents))
    if settings.window is None or kept.time is None or not len(kept):
        return kept
    if repeats:
        staying = kept.within(settings.window)
    else:
        latest = np.full(len(kept.markers), -np.inf)
        np.maximum.at(latest, kept.marker, kept.time)
        staying = kept.rows(latest[kept.marker] >= latest.max() - settings.window)
    if len(staying) < len(kept) and not trim:
        raise StoreError(
            f"a window of {settings.window:.15g} would delete {len(kept) - len(staying):,} of the "
            f"{len(kept):,} stored reports; allow that with --trim (in Python, trim=True)"
        )
    return staying


def _without_repeats(events: Batch, before: str, after: str, trim: bool) -> Batch:
    firsts = _earliest(events)
    if len(firsts) < len(events) and not trim:
        raise StoreError(
            f"this store was filled with --model {before}. The model {after} would take each place for a "
            f"marker, and delete {len(events) - len(firsts):,} of the {len(events):,} stored events as "
            f"repeats. Start with --model {before}; or export the events and send them to a new folder with "
            "--gap; or allow the loss with --trim (in Python, trim=True)"
        )
    return firsts


def _split(contents: Contents) -> tuple[Batch, Batch]:
    """The reports kept at the point that the engine had come to, and those that arrived after it.

    Events may have duplicates among them.
    """
    stored = join([run for _, run in contents.runs]).stamped(0)
    head = contents.head
    if MODELS[head.settings.model].repeats:  # Which events are kept never depends on their order.
        return stored.within(head.settings.window), stored.rows(slice(0))
    # Without a window nothing depends on the order, so all can be loaded in bulk.
    cut = len(stored) - (head.seq - head.applied if head.settings.window else 0)
    settled, rest = stored.rows(slice(cut)), stored.rows(slice(cut, None))
    if contents.forgotten and cut:
        numbers = np.concatenate([np.arange(last - len(run), last) + 1 for last, run in contents.runs])
        forgotten_at = np.array([contents.forgotten.get(name, 0) for name in stored.markers], np.int64)
        settled = settled.rows(numbers[:cut] > forgotten_at[settled.marker])
    return _earliest(settled), rest


def _distinct(events: Batch) -> Batch:
    """Each event once, in time order."""
    columns = events.node, events.marker, np.asarray(events.time)
    order = np.lexsort(columns)
    first = np.arange(len(order)) == 0
    for column in columns:
        first[1:] |= column[order[1:]] != column[order[:-1]]
    return events.rows(order[first])


def _earliest(batch: Batch) -> Batch:
    """The earliest report of each marker and node, trace after trace in time order, which loads fastest."""
    if batch.time is None or not len(batch):
        return batch
    pairs = batch.marker.astype(np.int64) << 32 | batch.node
    order = np.argsort(pairs)
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    time = np.minimum.reduceat(batch.time[order], starts)
    kept = replace(batch.rows(order[starts]), time=time)
    return kept.rows(np.lexsort((time, kept.marker)))
