"""The edges that a live model has announced, and their net change since it was last asked."""

from collections.abc import Iterable

from ..._network import Edge, Update, rank

# An edge whose gain stands is announced again only when its probability or delay has moved by this share.
_DRIFT = 0.05


class Published:
    def __init__(self) -> None:
        self.count = 0
        self._into: dict[str, dict[str, Edge]] = {}
        self._targets: dict[str, set[str]] = {}
        self._before: dict[tuple[str, str], Edge | None] = {}
        self._ranked: tuple[Edge, ...] | None = ()

    def has(self, source: str, target: str) -> bool:
        return source in self._into.get(target, ())

    def edges(self) -> tuple[Edge, ...]:
        if self._ranked is None:
            edges = (edge for sources in self._into.values() for edge in sources.values())
            self._ranked = tuple(sorted(edges, key=rank))
        return self._ranked

    def edges_into(self, target: str) -> list[Edge]:
        return sorted(self._into.get(target, {}).values(), key=rank)

    def replace(self, targets: Iterable[str], edges: Iterable[Edge]) -> None:
        """Make these the only edges into these targets."""
        fresh = {(edge.source, edge.target): edge for edge in edges}
        for target in targets:
            for source in [name for name in self._into.get(target, ()) if (name, target) not in fresh]:
                self._remove(source, target)
        for (source, target), edge in fresh.items():
            old = self._into.setdefault(target, {}).get(source)
            if old is None or _moved(old, edge):
                self._before.setdefault((source, target), old)
                self._into[target][source], self._ranked = edge, None
                self._targets.setdefault(source, set()).add(target)
                self.count += old is None

    def drop_node(self, node: str) -> None:
        self.replace([node], ())
        for target in list(self._targets.get(node, ())):
            self._remove(node, target)

    def clear(self) -> None:
        self.replace(list(self._into), ())

    def _remove(self, source: str, target: str) -> None:
        self._before.setdefault((source, target), self._into[target].pop(source))
        self._targets[source].remove(target)
        if not self._into[target]:
            del self._into[target]
        if not self._targets[source]:
            del self._targets[source]
        self.count, self._ranked = self.count - 1, None

    def take_update(self, seq: int, bits: float) -> Update:
        if not self._before:
            return Update(seq, (), (), (), bits, None)
        added, removed, changed = lists = [], [], []
        for (source, target), old in self._before.items():
            new = self._into.get(target, {}).get(source)
            if new != old:
                (added if old is None else removed if new is None else changed).append(new or old)
        self._before.clear()
        added, removed, changed = (tuple(sorted(edges, key=rank)) for edges in lists)
        return Update(seq, added, removed, changed, bits, None)


def _moved(old: Edge, new: Edge) -> bool:
    probability, delay = old.probability or 0.0, old.delay or 0.0
    return (
        old.gain != new.gain
        or abs((new.probability or 0.0) - probability) > _DRIFT * probability
        or abs((new.delay or 0.0) - delay) > _DRIFT * delay
    )
