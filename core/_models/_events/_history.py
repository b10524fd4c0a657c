"""The fit of a log with the times at which its edges began and ended. Each event of a source is a chance."""

from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from ..._network import Edge
from ..._reports import Batch
from ..._settings import Settings
from .._changes import DELAYS_WAITED, Chances, dated, find_histories, with_late_edges
from .._interface import Summary
from .._workers import Connect
from ._edges import SCOPE_NAMES, neighbouring
from ._fit import EventFit, fit_events
from ._log import EventLog, Floats, Links, read_log
from ._remote import RemoteSweeper


def solve(batch: Batch, settings: Settings, connect: Connect | None = None) -> Summary:
    fit = fit_history(batch, settings, connect)
    return Summary(settings.model, len(batch), *fit.sizes, fit.network)


def fit_history(batch: Batch, settings: Settings, connect: Connect | None = None) -> EventFit:
    batch = batch.within(settings.window)
    with nullcontext() if connect is None else closing(RemoteSweeper(connect)) as sweeper:
        fit = fit_events(batch, settings, sweeper)
        if fit.shared is None:
            return fit
        log, times = read_log(batch, max_lag=settings.max_lag)[0], np.asarray(batch.time)
        # The links need not be learned again.
        linked = replace(settings, topology=fit.links) if fit.links else settings

        def edges_since(moment: float) -> Sequence[Edge]:
            return fit_events(batch.rows(times >= moment), linked).edges

        count = partial(count_chances, log, fit.shared.links)
        histories = find_histories(fit.edges, len(log.kinds), log.time, edges_since, count)
        if fuller := with_late_edges(settings, fit.edges, histories):
            # Those edges are not given by the user, so they must earn their firmness in a later fit.
            fit, firm = fit_events(batch, fuller, sweeper), fit.firm
            fit = replace(fit, firm=fit.firm & firm)
    network = dated(fit.network, histories)
    ended = {(edge.source, edge.target) for edge in network.edges if edge.until is not None}
    periods = {(edge.source, edge.target): (edge.since, edge.until) for edge in network.edges}
    periods = {pair: period for pair, period in periods.items() if period != (None, None)}
    explainer = fit.explainer and replace(fit.explainer, periods=periods)
    return replace(
        fit, edges=network.edges, changes=network.changes, firm=fit.firm - ended, explainer=explainer
    )


def count_chances(log: EventLog, links: Links | None, edges: Sequence[Edge], starts: Floats) -> Chances:
    """The target follows by luck as often as it comes just before the source. Too recent a chance is none."""
    number, scopes = {kind: at for at, kind in enumerate(log.kinds)}, {v: k for k, v in SCOPE_NAMES.items()}
    (followed, failed), luck = np.zeros((2, len(edges), len(starts)), np.int32), np.zeros(len(edges))
    for at, edge in enumerate(edges):
        source, wait = number[edge.source], DELAYS_WAITED * (edge.delay or log.unit)
        after, before = neighbouring(
            log, links, source, number[edge.target], set(scopes[str(edge.scope)]), wait
        )
        time = log.time[log.by_kind.of(source)]
        cell = np.searchsorted(starts, time, "right") - 1
        fair = ~before & (time <= log.time[-1] - wait)
        followed[at], failed[at] = (
            np.bincount(cell[fair & way], minlength=len(starts)) for way in (after, ~after)
        )
        luck[at] = before.mean()
    return Chances(followed, failed, luck)
