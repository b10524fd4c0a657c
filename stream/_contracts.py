"""What the service asks of its sources, sinks, steps and observers, and what it hands them."""

from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from ..core import Engine, Update
from ..core._reports import Batch


class State(MutableMapping[str, Any]):
    """A dictionary of JSON values, other than None, whose assignments and deletions reach the store.

    A value is encoded at the commit. One that is changed in place after that must be assigned again.
    """

    def __init__(self, committed: dict[str, Any] | None = None) -> None:
        self._values = committed or {}
        self.changes: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __setitem__(self, key: str, value: Any) -> None:
        self._values[key] = self.changes[key] = value

    def __delitem__(self, key: str) -> None:
        del self._values[key]
        self.changes[key] = None

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class Rejection(NamedTuple):
    """A record that was not taken: its place in its delivery, counted from 0, and why."""

    index: int  # pyright: ignore[reportIncompatibleMethodOverride]
    reason: str


class Receipt(NamedTuple):
    """The answer to a delivery, given once its good reports are on disk and in the network."""

    accepted: int
    rejected: Sequence[Rejection]
    seq: int


@dataclass(frozen=True, eq=False)
class Delivery:
    """Reports, and the changes to their source's state that are committed in the same transaction.

    `reports` are tuples, mappings, a DataFrame or an Arrow table. `state` maps text keys to anything that
    JSON holds; None deletes a key, and keys left out stay. `rejected` names the records that the source
    could not read: the reports fill, in order, the places that these leave.
    """

    reports: Any = ()
    state: Mapping[str, Any] = field(default_factory=dict)
    rejected: Sequence[Rejection] = ()
    _received: float = field(default_factory=monotonic, repr=False, kw_only=True)
    _options: Any = field(default_factory=dict, repr=False, kw_only=True)  # How to read a table.


class Unavailable(OSError):
    """The service has taken none of this, because it is overloaded, stopping or out of disk."""


class EngineLost(Exception):
    """An engine's state is gone, as when a worker dies. The loop builds another from the store."""


class Source:
    """Where reports come from. The service calls a source on a thread of its own, one call at a time.

    For each delivery the order is `poll`, `reject` if there are bad records, the commit, `committed`.
    If a call raises, the service is not ready, and after a pause it calls `close` and then `open` with the
    state last committed. So a source that resumes from that state loses nothing and repeats nothing.
    """

    name: str = "source"
    """The key of this source's state in the store, and its label in the metrics."""

    def open(self, state: dict[str, Any]) -> None:
        """Connect, and resume from `state`: all that earlier deliveries committed, empty at first."""

    def poll(self, timeout: float) -> Delivery | None:
        """Whatever has arrived, waiting up to `timeout` seconds for the first of it."""
        raise NotImplementedError

    def reject(self, delivery: Delivery, rejected: Sequence[Rejection]) -> None:
        """Put the bad records somewhere safe. The delivery is committed only after this returns."""

    def committed(self, delivery: Delivery) -> None:
        """The delivery is on disk and in the network, and its update is with the sinks."""

    def close(self) -> None:
        """Let go of what `open` took. It is called after a failed `open` too."""

    def problem(self) -> str | None:
        """Why the service should not count as ready. Any thread may ask, and must not be kept waiting."""
        return None

    def caught_up(self) -> bool:
        """False while a backlog is being read, which keeps alerts quiet. Any thread may ask."""
        return True


class Sink:
    """Where updates go. The service calls a sink on a thread of its own, so a slow one holds up nothing.

    After `open` comes a `reset`, then `publish` for each change of an edge or a gain. A sink that
    falls far behind gets a `reset` in place of what it missed. If a call raises, the service is not ready,
    and after a pause it calls `close` and starts again with `open`.
    """

    name: str = "sink"
    """This sink's label in the metrics."""

    def open(self) -> None:
        """Connect."""

    def reset(self, update: Update) -> None:
        """Drop what you hold, and take the whole network from `update.added`."""
        raise NotImplementedError

    def publish(self, update: Update) -> None:
        """Apply one update."""
        raise NotImplementedError

    def flush(self) -> None:
        """Wait until all that was published has arrived, or raise. Called after each run of updates."""

    def wants_reset(self) -> bool:
        """Whether to send the whole network again. Asked after each `flush`, and while nothing happens."""
        return False

    def close(self) -> None:
        """Let go of what `open` took. It is called after a failed `open` too."""

    def problem(self) -> str | None:
        """Why the service should not count as ready. Any thread may ask, and must not be kept waiting."""
        return None


class Step:
    """Turns the reports of every source into those that are stored. It runs on the engine's thread."""

    name: str = "step"

    def open(self, state: State) -> None:
        """Start from the committed state. Called again after a failed commit, to undo `apply`."""

    def apply(self, batch: Batch, source: str) -> Batch:
        """The reports to store for one delivery of the named source. Changes to the state go with them."""
        raise NotImplementedError


class Observer:
    """Watches the engine from its thread, so it must be quick and may only read.

    Changes to its state are committed straight after the call that made them. A crash can come between a
    batch's commit and `observe`; the engine given to `open` then holds that batch already.
    """

    name: str = "observer"

    def open(self, state: State, engine: Engine) -> None:
        """Start from the committed state. Called once, when the engine has been loaded."""

    def observe(self, engine: Engine, batch: Batch, update: Update) -> None:
        """The engine has taken `batch`, whose reports have times, and `update` is published.

        After a fit that no report waited for, the batch is empty.
        """

    def tick(self, engine: Engine, now: float) -> None:
        """Called a few times a second, busy or idle; `now` is in seconds since 1970."""

    def committed(self) -> None:
        """All changes made to the state so far are on disk."""

    def close(self) -> None:
        """The service is stopping."""
