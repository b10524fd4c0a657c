"""The durable loop as Python users run it."""

import atexit
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar, Unpack

from ..core import Engine, Network
from ..core._driver import STALE
from ..core._intake._rules import TableOptions
from ..core._models import AUTO, settings_for
from ..core._network import Verdict
from ..core._questions._causes import CauseTable
from ..core._questions._changes import ChangeList
from ._cluster import Cluster, check_model, restore_on
from ._contracts import Delivery, Receipt, Sink, Source, Unavailable
from ._loop import MAX_SKEW, Loop

T = TypeVar("T")


class Service:
    """An engine whose reports survive a crash, fed by sources and read by sinks: `netcover serve` less HTTP.

    `state` is the folder of the store. The settings of the model are those of `Engine`.
    With a window, a report dated over `max_skew` seconds ahead of this machine's clock is rejected; unless
    it is given, that limit is at most a quarter of the window. `trim` allows a window narrower than the
    store's to delete reports. With a `cluster`, its workers share the work. Any thread may call any method.

    >>> from tempfile import TemporaryDirectory
    >>> from netcover.stream import Service
    >>> with TemporaryDirectory() as state:
    ...     with Service(state, model="cover") as service:
    ...         service.submit([("story", "wire", 1), ("story", "blog", 2)])
    ...     with Service(state, model="cover") as service:
    ...         service.network().edges
    Receipt(accepted=2, rejected=[], seq=2)
    (Edge(source='wire', target='blog', gain=1),)
    """

    def __init__(
        self,
        state: str | PathLike[str],
        *,
        sources: Iterable[Source] = (),
        sinks: Iterable[Sink] = (),
        model: str = AUTO,
        window: float | None = None,
        lookback: int = 1024,
        max_lag: float | None = None,
        max_skew: float = MAX_SKEW,
        trim: bool = False,
        cluster: Cluster | None = None,
        topology: Any = None,
        known: Any = None,
    ) -> None:
        settings = settings_for(model, window, lookback, max_lag, topology, known)
        self._loop = Loop(Path(state), settings, max_skew, trim)
        self._loop.sources += sources
        self._loop.sinks += sinks
        if cluster is not None:
            check_model(self._loop.settings)
            self._loop.make_engine = partial(restore_on, cluster)

    def start(self) -> None:
        """Load the state and start the threads. A store that cannot be used raises `ValueError`."""
        self._loop.start()
        atexit.register(self._loop.stop)
        try:
            with suppress(Unavailable):  # A source may have stopped the service already.
                self._loop.read(lambda engine: None).result()
            if self._loop.failure:
                raise self._loop.failure
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """Finish what has arrived and give the sinks up to 3 s to catch up. Raises what ended it early."""
        atexit.unregister(self._loop.stop)
        self._loop.stop()
        if self._loop.failure:
            raise self._loop.failure

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the service has stopped or failed, and tell whether it has."""
        return self._loop.ended.wait(timeout)

    def submit(self, reports: Any, **options: Unpack[TableOptions]) -> Receipt:
        """Take reports, and return once the good ones are on disk and in the network.

        The reports and options are those of `Engine.ingest_many`.
        An `OSError` means that the service is overloaded, stopping or out of disk, and took none.
        """
        return self._loop.submit("python", Delivery(reports, _options=options)).result()

    def settle(self) -> None:
        """Wait until the network is that of `reconstruct` for all reports so far. Reports go on meanwhile."""
        self._loop.settled().result()

    def network(self) -> Network:
        """The current network. If over a twentieth of the reports is new to a fit, it waits for one."""
        return self._ask(Engine.network)

    def verdict(self) -> Verdict:
        """Whether the network is better than chance."""
        return self._loop.view().result().verdict()

    def causes(self) -> CauseTable:
        """With the model `events`: the cause and root of each kept event, by time, place and kind."""
        return self._ask(Engine.causes)

    def changes(self) -> ChangeList:
        """With a fitted model: when edges began and ended, each with its rate before and after."""
        return self._ask(Engine.changes)

    def _ask(self, question: Callable[[Engine], T]) -> T:
        wait([self._loop.settled(STALE)])
        return question(self._loop.view().result())

    def problems(self) -> list[str]:
        """Why the service is not ready; empty when its store, sources and sinks all work."""
        return self._loop.problems()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
