"""Notices in a stream that its places are not those of the topology."""

from collections.abc import Callable, Collection

from ..core._network import Pair
from ..core._reports import Batch
from ..core._topology import check_topology, places_of
from . import _log
from ._contracts import Step

_GROWTH = 5
_MOST_REMEMBERED = 100_000  # Places.


class TopologyWatch:
    """For a stream: tells at the first place without a link, and again as their number grows fivefold."""

    def __init__(self, topology: Collection[Pair], tell: Callable[[str], None]) -> None:
        self._topology, self._tell = topology, tell
        self._linked = {name for link in topology for name in link}
        self._seen: set[str] = set()
        self._lacking, self._due = 0, 1

    def assign(self, events: Batch) -> Batch:
        """Where `LiveIncidents` gives each event a marker, this leaves it its place."""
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
        return self._watch.assign(batch)
