"""The fit of a log with the times at which its edges began and ended. Each event of a source is a chance."""

from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import replace

import numpy as np

from ..._network import Edge, Pair
from ..._reports import Batch
from ..._settings import Settings
from .._changes import DELAYS_WAITED, Chances, dated, find_histories
from .._interface import Summary
from .._workers import Connect
from ._edges import Stated, state
from ._fit import EventFit, Sweeps, conclude, fit_events, is_noisy, state_edges
from ._log import Floats, read_log
from ._prior import Term
from ._remote import RemoteSweeper
from ._shadows import FEWEST_CAUSES, without_shadows
from ._sweep import LocalSweeper


def solve(batch: Batch, settings: Settings, connect: Connect | None = None) -> Summary:
    fit = fit_history(batch, settings, connect)
    return Summary(settings.model, len(batch), *fit.sizes, fit.network)


def fit_history(batch: Batch, settings: Settings, connect: Connect | None = None) -> EventFit:
    batch = batch.within(settings.window)
    if not len(batch):
        return fit_events(batch, settings)
    log = read_log(batch, max_lag=settings.max_lag)[0]
    with nullcontext(LocalSweeper()) if connect is None else closing(RemoteSweeper(connect)) as sweeper:
        dating = _Dating(Sweeps(log, settings, sweeper))
        edges = [each.edge for each in dating.stated.values()]
        histories = find_histories(edges, len(log.kinds), log.time, dating.edges_since, dating.count)
        late = sorted(dating.late.keys() & map(dating.numbered, histories))
        if late:
            dating.take_in(late)
    fit = conclude(log, dating.shared, dating.fits, dating.stated, settings)
    network = dated(fit.network, histories)
    periods = {(edge.source, edge.target): (edge.since, edge.until) for edge in network.edges}
    periods = {pair: period for pair, period in periods.items() if period != (None, None)}
    # The late edges are not given by the user, so they must earn their firmness in a later fit.
    doubted = {(log.kinds[source], log.kinds[target]) for source, target in late}
    firm = fit.firm - doubted - {pair for pair, (_, until) in periods.items() if until is not None}
    explainer = fit.explainer and replace(fit.explainer, periods=periods)
    return replace(fit, edges=network.edges, changes=network.changes, firm=firm, explainer=explainer)


class _Dating:
    """The fit of a whole log, and the `late` edges that only its latest events show, with their terms."""

    def __init__(self, sweeps: Sweeps) -> None:
        self.sweeps, self.log = sweeps, sweeps.log
        shared, self.fits = sweeps.search()
        self.shared = replace(shared, terms={target: fit.terms for target, fit in self.fits.items()})
        self.stated = state_edges(self.log, shared, self.fits)
        self.late: dict[tuple[int, int], tuple[Stated, list[Term]]] = {}
        self._numbers = {kind: number for number, kind in enumerate(self.log.kinds)}

    def numbered(self, pair: Pair) -> tuple[int, int]:
        return self._numbers[pair[0]], self._numbers[pair[1]]

    def edges_since(self, moment: float) -> list[Edge]:
        """Search on from the whole fit."""
        latest, shared = self.log.since(moment), replace(self.shared, voters=frozenset())
        targets = np.flatnonzero(np.bincount(latest.kind) > FEWEST_CAUSES).tolist()
        targets = (sweeper := LocalSweeper()).with_news(latest, shared, targets)
        if not targets:
            return []
        shared = replace(shared, voters=frozenset(targets))
        news = dict(zip(targets, sweeper(latest, shared, targets), strict=True))
        if not shared.noisy and is_noisy(shared, news):  # One burst of noise may fill so short a time.
            news = dict(zip(targets, sweeper(latest, replace(shared, noisy=True), targets), strict=True))
        terms = without_shadows(self.fits | news)
        for target, fit in news.items():
            for source in fit.edges:
                own = [term for term in terms[target] if term.source == source]
                if own and (source, target) not in self.stated and (source, target) not in self.late:
                    self.late[source, target] = state(self.log, shared.links, source, target, fit, False), own
        return [each.edge for each, _ in self.late.values()]

    def count(self, edges: Sequence[Edge], starts: Floats) -> Chances:
        """By luck the target follows as often as it just precedes. Too recent a chance is none."""
        log, stated = self.log, self.stated | {pair: each for pair, (each, _) in self.late.items()}
        (followed, failed), luck = np.zeros((2, len(edges), len(starts)), np.int32), np.zeros(len(edges))
        for at, edge in enumerate(edges):
            pair, wait = self.numbered((edge.source, edge.target)), DELAYS_WAITED * (edge.delay or log.unit)
            (after, before), time = stated[pair].neighbours, log.time.take(log.by_kind.of(pair[0]))
            fair, bounds = (
                ~before & (time <= log.time[-1] - wait),
                np.append(time.searchsorted(starts), len(time)),
            )
            followed[at], failed[at] = (
                np.diff(np.flatnonzero(fair & way).searchsorted(bounds)) for way in (after, ~after)
            )
            luck[at] = before.mean()
        return Chances(followed, failed, luck)

    def take_in(self, late: Sequence[tuple[int, int]]) -> None:
        """Fit the targets of these late edges again, with those edges as if they were given."""
        known, terms = dict(self.shared.known), dict(self.shared.terms)
        for source, target in late:
            known[target] = known.get(target, {}) | {source: True}
            terms[target] = [*terms[target], *self.late[source, target][1]]
        self.shared, targets = (
            replace(self.shared, known=known, terms=terms),
            sorted({pair[1] for pair in late}),
        )
        again = dict(zip(targets, self.sweeps.sweeper(self.log, self.shared, targets), strict=True))
        fits = self.sweeps.unshadowed(self.shared, self.fits | again)
        changed = {target: fit for target, fit in fits.items() if fit is not self.fits[target]}
        kept = {pair: each for pair, each in self.stated.items() if pair[1] not in changed}
        self.fits, self.stated = fits, kept | state_edges(self.log, self.shared, changed)
