"""Whether a topology fits the places of a log. One that does not would silently hide every linked edge."""

import reprlib
from collections.abc import Collection, Iterable

import numpy as np

from ._network import Pair
from ._reports import Batch

_SHOWN = 3


def places_of(events: Batch) -> set[str]:
    return {events.markers[int(code)] for code in np.unique(events.marker).tolist()}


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
            f"no name in the topology is a place of the events: it has {some_names(linked)}, "
            f"and the events have {some_names(places)}"
        )
    return (
        f"the topology lacks {len(lacking):,} of the {len(places):,} places, "
        f"which will count as linked to no other: {some_names(lacking)}"
    )


def some_names(names: Iterable[str]) -> str:
    names = sorted(names)
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(map(reprlib.repr, names[:_SHOWN])) + more
