"""Whether a topology fits the places of a log. One that does not would silently hide every linked edge."""

import reprlib
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ..core._network import Pair
from ..core._reports import Batch
from . import _log
from ._contracts import Step

_SHOWN = 3
_GROWTH = 5
_MOST_REMEMBERED = 100_000  # Places.


def places_of(events: Batch) -> set[str]:
    return {events.markers[code] for code in np.unique(events.marker).tolist()}


def check_topology(topology: Collection[Pair], places: set[str]) -> str | None:
    """A note on the places that have no link. `ValueError` if none of them has one.

    >>> check_topology([("a", "b")], {"a", "c"})
    "the topology lacks 1 of the 2 places, which will count as linked to no other: 'c'"
    """
    linked = {name for link in topology for name in link}
    if not linked or not (lacking := places - linked):
        return None
    if lacking == places:
        raise ValueError(
            f"no name in the topology is a place of the events: it has {_some(linked)}, "
            f"and the events have {_some(places)}"
        )
    return (
        f"the topology lacks {len(lacking):,} of the {len(places):,} places, "
        f"which will count as linked to no other: {_some(lacking)}"
    )


def _some(names: Iterable[str]) -> str:
    names = sorted(names)
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(reprlib.repr, names[:_SHOWN])) + more


class TopologyWatch:
    """For a stream: tells at the first place without a link, and again as their number grows fivefold."""

    def __init__(self, topology: Collection[Pair], tell: Callable[[str], None]) -> None:
        self._topology, self._tell = topology, tell
        self._linked = {name for link in topology for name in link}
        self._seen: set[str] = set()
        self._lacking, self._due = 0, 1

    def see(self, events: Batch) -> Batch:
        """Returns the events as they are."""
        if self._linked and len(self._seen) < _MOST_REMEMBERED:
            new = places_of(events) - self._seen
            self._seen |= new
            self._lacking += len(new - self._linked)
            if self._lacking >= self._due:
                self._due = _GROWTH * self._lacking
                try:
                    self._tell(str(check_topology(self._topology, self._seen)))
                except ValueError as error:
                    self._tell(f"so far {error}")
        return events


class TopologyStep(Step):
    """Logs what a `TopologyWatch` tells."""

    name = "topology"

    def __init__(self, topology: Collection[Pair]) -> None:
        self._watch = TopologyWatch(topology, lambda note: _log.warning("topology_mismatch", note))

    def apply(self, batch: Batch, source: str) -> Batch:
        return self._watch.see(batch)
