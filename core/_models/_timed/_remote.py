"""The timed model with its targets fitted by workers. Every answer is that of one process."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import zip_longest

import numpy as np

from ..._network import Update
from ..._settings import Settings
from .._workers import Connect, Link, Wait, Workers
from ._fit import Fit, converge
from ._index import Indexed, outline_of
from ._layout import LINK, Graph, Ints, Parameters, Records, Tally, new_tally
from ._model import TimedModel
from ._placement import Placement
from ._share import FittedTargets, TraceShare, add_packed

# A live model asks each worker for about this many pairs at a time, so that no report waits for long.
_PAIRS_A_ROUND = 2.0**22


class Shares:
    """The coordinator's end of the workers' shares."""

    def __init__(self, connect: Connect) -> None:
        self.workers = Workers(connect, TraceShare)
        self._links: Sequence[Link] = ()
        self._indexed: object = None  # Tells the data that `_links` hold, without keeping it alive.
        self.placement = Placement(0)

    def close(self) -> None:
        self.workers.close()

    def sweep(self, data: Indexed, graph: Graph, params: Parameters) -> tuple[Tally, list[Records]]:
        """Meets `Sweep`."""
        tally = new_tally()
        return tally, [links for _, links in _RemoteSweep(self, data, graph, params, tally, math.inf)]

    def steps(
        self, data: Indexed, graph: Graph, params: Parameters, tally: Tally, step: float
    ) -> Iterator[tuple[int, Records, float]]:
        """What `fit_range` yields for all targets. The workers go on while the caller uses it."""
        nodes, start, ready = data.sample.nodes, 0, np.zeros(0, LINK)
        for done, links in _RemoteSweep(self, data, graph, params, tally, _PAIRS_A_ROUND):
            ready, first = np.concatenate([ready, links]), start
            works = np.where(nodes["reports"][first:done] > 0, nodes["work"][first:done], 0).cumsum()
            while start < done:
                before = works[start - first - 1] if start > first else 0.0
                stop = first + int(np.searchsorted(works, before + step)) + 1
                if stop > done and done < len(nodes):
                    break
                start = min(stop, done)
                links, ready = np.split(ready, [np.searchsorted(ready["target"], start)])
                yield start, links.copy(), float(works[start - first - 1] - before)

    def fill(self, data: Indexed, graph: Graph, params: Parameters, links: Sequence[Link]) -> None:
        """Tell the workers all that they need for a sweep, and do not hold yet."""
        if links is not self._links:
            self._links, self._indexed, self.placement = links, None, Placement(len(links))
        if self._indexed is not data.limits:
            shares = self.placement.follow(data.sample)
            _finish([link.call("renew", *share[:2]) for link, share in zip(links, shares, strict=True)])
            for pieces in zip_longest(*(pieces for _, _, pieces in shares)):
                _finish([link.call("extend", one) for link, one in zip(links, pieces, strict=True) if one])
            outline = outline_of(data)
            _finish([link.call("index", outline, self.targets_of(at)) for at, link in enumerate(links)])
            self._indexed = data.limits
        _finish([link.call("prepare", data.sample.nodes, graph.links, params) for link in links])

    def targets_of(self, worker: int) -> Ints:
        return np.flatnonzero(self.placement.owner == worker).astype(np.int32)


def _finish(waits: list[Wait]) -> None:
    for wait in waits:
        wait()


class _RemoteSweep:
    """One sweep, in rounds. Yields the target below which all are fitted, and the new links below it."""

    def __init__(
        self, shares: Shares, data: Indexed, graph: Graph, params: Parameters, tally: Tally, pairs: float
    ) -> None:
        self._shares, self._nodes, self._tally, self._pairs = shares, data.sample.nodes, tally, pairs
        self._fill = partial(shares.fill, data, graph, params)
        self._cost = np.minimum(self._nodes["pairs"], params.terms["most_pairs"]) + 200
        self._waiting = self._nodes["reports"] > 0
        self._asked: list[Ints] = []
        self._token = object()

    def __iter__(self) -> Iterator[tuple[int, Records]]:
        nodes, links, wait = self._nodes, np.zeros(0, LINK), self._start()
        while wait is not None:
            answers = wait()
            for targets, answer in zip(self._asked, answers, strict=True):
                nodes[targets], self._waiting[targets] = answer.nodes, False
                add_packed(self._tally, answer.tally)
            wait = self._start() if self._waiting.any() else None
            done = len(nodes) if wait is None else int(self._waiting.argmax())
            links = np.concatenate([links, *(answer.links for answer in answers)])
            links = links[np.argsort(links["target"], kind="stable")]
            ready, links = np.split(links, [np.searchsorted(links["target"], done)])
            yield done, ready

    def _start(self) -> Callable[[], list[FittedTargets]]:
        return self._shares.workers.start(self._token, self._fill, self._ask)

    def _ask(self, links: Sequence[Link]) -> list[Wait]:
        self._asked, waits = [], []
        for worker, link in enumerate(links):
            targets = self._shares.targets_of(worker)
            targets = targets[self._waiting[targets]]
            targets = targets[: np.searchsorted(self._cost[targets].cumsum(), self._pairs) + 1]
            if len(targets):
                self._asked.append(targets)
                waits.append(link.call("fit", targets))
        return waits


def converge_on(connect: Connect, data: Indexed) -> Fit:
    with closing(Shares(connect)) as shares:
        return converge(data, shares.sweep)


class RemoteTimedModel(TimedModel):
    """If no worker can be had, a call keeps its reports and then raises `ConnectionError`."""

    def __init__(self, settings: Settings, connect: Connect) -> None:
        super().__init__(settings)
        self._shares = Shares(connect)
        self._lost: ConnectionError | None = None

    def close(self) -> None:
        self._shares.close()

    def _converge(self, data: Indexed) -> Fit:
        return converge(data, self._shares.sweep)

    def _fit_in_steps(
        self, data: Indexed, graph: Graph, params: Parameters, tally: Tally, step: float
    ) -> Iterator[tuple[int, Records, float]]:
        return self._shares.steps(data, graph, params, tally, step)

    def _refit(self) -> Iterator[float]:
        try:
            if self._lost is None:
                yield from super()._refit()
        except ConnectionError as error:
            self._lost = error

    def _update(self, seq: int) -> Update:
        if (lost := self._lost) is not None:
            self._lost, self._changes = None, self._traces.store.report_count  # The sweep is still owed.
            raise lost
        return super()._update(seq)
