"""Updates on their way out: as the service sends them, and as they wait for one reader."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from ..core import Engine, Update
from ..core._questions._lookup import Lazy
from ._pieces import json_pieces


def whole_network(engine: Engine) -> Update:
    """The update that a reset carries."""
    network = engine.network()
    return Update(
        engine.seq, network.edges, (), (), network.bits, network.threshold, network.withheld, network.model
    )


def encode_update(update: Update, *, reset: bool = False, more: bool = False) -> bytes:
    """The update as one line of JSON.

    >>> encode_update(Update(0, (), (), (), 0.0, None), reset=True)
    b'{"seq":0,"added":[],"removed":[],"changed":[],"bits":0.0,"threshold":null,"reset":true}'
    """
    flags = b',"reset":true' * reset + b',"more":true' * more
    *pieces, last = json_pieces(update)
    return b"".join((*pieces, last[:-1], flags, b"}"))


# In edges; an update counts for some more, so that many small ones fill a backlog too.
CAPACITY = 200_000
_UPDATE_WEIGHT = 10


@dataclass(frozen=True)
class Publication:
    """An update, with the moments on the monotonic clock at which its deliveries were received."""

    update: Update
    received: Sequence[float] = ()

    @cached_property
    def json(self) -> bytes:
        """Encoded once, however many read it."""
        return encode_update(self.update)


class Reset:
    """The whole network of a view, which is listed and encoded by the first reader that needs it."""

    received: Sequence[float] = ()

    def __init__(self, view: Engine) -> None:
        self._update = update = Lazy(partial(whole_network, view))
        self.encoded = Lazy(lambda: encode_update(update(), reset=True))

    @property
    def update(self) -> Update:
        return self._update()


class Backlog:
    """Filled by the engine's thread, which never waits for the reader.

    A backlog that overflows is emptied and becomes `stale`, as a new one is. It then takes nothing until
    its reader asks the loop for a reset, so a reader that is stuck costs nothing.
    """

    def __init__(self, wake: Callable[[], object]) -> None:
        self.stale = True
        self._wake = wake
        self._lock = threading.Lock()
        self._waiting: list[Publication | Reset] = []
        self._weight = 0

    def put(self, publication: Publication | Reset) -> None:
        with self._lock:
            if isinstance(publication, Reset):
                self.stale, self._weight = False, 0
                self._waiting = [publication]
            elif self.stale:
                return
            elif self._weight > CAPACITY:
                self.stale, self._waiting = True, []
            else:
                update = publication.update
                self._waiting.append(publication)
                self._weight += _UPDATE_WEIGHT + len(update.added) + len(update.removed) + len(update.changed)
                if len(self._waiting) > 1:  # The reader has been woken already.
                    return
        self._wake()

    def take(self) -> list[Publication | Reset]:
        with self._lock:
            taken, self._waiting, self._weight = self._waiting, [], 0
        return taken
