"""The alerts that a path has appeared or gone.

An edge becomes a known path once it has had the least gain for the hold time. It stops being one once it
has been out of the network for as long and has lost half the gain that it last had there. Leaving is not
enough, since on real logs the threshold jumps to twice its value and back, over edges that still hold.

That is for the exact models. A fitted model dates its edges, and its paths are those changes.

A network also changes when the world has not: when a fit takes in a backlog or follows a restart, and when
a withheld network is published. The baseline follows such changes without a word.
"""

import json
import zlib
from collections.abc import Collection, Mapping

from ...core import Engine, Network, Update
from ...core._engine import model_of, status_of
from ...core._models import MODELS
from ...core._network import EdgeChange
from ...core._settings import Settings
from .._contracts import State
from ._alert import APPEARED, GONE, AlertRules
from ._outbox import Outbox

SHOWN_FOR = 3600.0  # A change has no natural end, so its alert is resolved after this many seconds.
# A fit is behind once it has not seen the first share of the reports, and until that falls to the second.
_BEHIND, _ABREAST = 0.5, 0.02

Pair = tuple[str, str]
_PREFIX, _LEARNT = "path ", "paths learnt"


class Paths:
    def __init__(self, rules: AlertRules, outbox: Outbox, state: State, settings: Settings) -> None:
        self._rules, self._outbox, self._state = rules, outbox, state
        self._basis = [rules.gain, settings.model, settings.window, settings.lookback, settings.max_lag]
        if settings.topology is not None:
            self._basis.append(zlib.crc32(json.dumps(settings.topology).encode()))
        self._known: dict[Pair, int] = {  # With the gain at which each was accepted, or last left.
            tuple(json.loads(name.removeprefix(_PREFIX))): gain
            for name, gain in state.items()
            if name.startswith(_PREFIX)
        }
        self._gains: dict[Pair, int] = {}
        self._differs: dict[Pair, float] = {}  # Where the network and `_known` differ, longest first.
        self._behind = MODELS[settings.model].fitted  # The last fit before a restart may have been stale.

    @property
    def learnt(self) -> bool:
        """Whether there is a baseline for the network to differ from. One under other settings is none."""
        return self._state.get(_LEARNT) == self._basis

    def resume(self, network: Network, now: float) -> None:
        self._gains = {(edge.source, edge.target): edge.gain for edge in network.edges}
        for pair in sorted({*self._gains, *self._known, *self._differs}):
            self._compare(pair, now)

    def follow(self, engine: Engine, update: Update, now: float) -> None:
        for edge in update.removed:
            pair = edge.source, edge.target
            if pair in self._known:
                self._remember(pair, edge.gain)
            self._gains.pop(pair, None)
            self._compare(pair, now)
        for edge in (*update.added, *update.changed):
            self._gains[edge.source, edge.target] = edge.gain
            self._compare((edge.source, edge.target), now)

    def keep_up(self, engine: Engine, quiet: bool) -> None:
        """Call it after every `follow`, and before `judge`. Reports that come while `quiet` are a backlog."""
        status, reports = status_of(engine), model_of(engine).counts().reports
        if self._behind and self.learnt:
            self.learn()
        share = 0 if quiet else _ABREAST if self._behind else _BEHIND
        self._behind = status.withheld is not None or status.pending > share * reports

    def learn(self) -> None:
        """Take the network as it is for the baseline, without a word."""
        for pair in list(self._differs):
            self._accept(pair)
        if not self.learnt:
            self._state[_LEARNT] = self._basis

    def forget(self) -> None:
        """Drop the baseline, so that the next is learnt afresh."""
        self._state.pop(_LEARNT, None)

    def end_shown(self, now: float) -> None:
        for name in (APPEARED, GONE):
            for key, alert in self._outbox.firing(name):
                if now - alert.starts >= SHOWN_FOR:
                    self._outbox.resolve(key, now)

    def judge(self, engine: Engine, now: float) -> None:
        if self._behind:
            return
        held = []
        for pair, since in self._differs.items():
            if now - since < self._rules.hold:
                break
            held.append(pair)
        for pair in held:
            if self._lingers(engine, pair):
                del self._differs[pair]
                self._differs[pair] = now
            else:
                self._accept(pair)
                self._tell(pair, now)

    def _lingers(self, engine: Engine, pair: Pair) -> bool:
        """Whether a path that has left the network still has over half its gain, below the threshold."""
        gains = (edge.gain for edge in model_of(engine).edges_into(pair[1]) if edge.source == pair[0])
        return pair in self._known and 2 * next(gains, 0) > self._known[pair]

    def _evidence(self, pair: Pair) -> dict[str, str]:
        return {}

    def _compare(self, pair: Pair, now: float) -> None:
        gain = self._gains.get(pair)
        if gain is None if pair in self._known else (gain or 0) >= self._rules.gain:
            self._differs.setdefault(pair, now)
        else:
            self._differs.pop(pair, None)

    def _accept(self, pair: Pair) -> None:
        del self._differs[pair]
        if pair in self._known:
            del self._known[pair], self._state[_PREFIX + json.dumps(pair)]
        else:
            self._remember(pair, self._gains[pair])

    def _remember(self, pair: Pair, gain: int) -> None:
        self._known[pair] = self._state[_PREFIX + json.dumps(pair)] = gain

    def _tell(self, pair: Pair, now: float) -> None:
        source, target = pair
        if self._known.get(pair):
            name, opposite, gain = APPEARED, GONE, self._gains[pair]
            notes = {"summary": f"New path: faults spread from {source} to {target}.", "gain": str(gain)}
        else:
            name, opposite = GONE, APPEARED
            notes = {"summary": f"Path gone: faults no longer seem to spread from {source} to {target}."}
        notes |= self._evidence(pair)
        self._outbox.resolve((opposite, *pair), now)
        self._outbox.fire((name, *pair), {"severity": "info", "source": source, "target": target}, notes, now)


class ChangedPaths(Paths):
    """Only an edge with a change is followed, and its gain counts as 0 once it has ended.

    So is one from a node that the baseline lacks, which has no earlier rate to differ from.
    """

    _changes: Mapping[Pair, EdgeChange] = {}
    _network: Network | None = None
    _old_nodes: Collection[str] | None = None

    def resume(self, network: Network, now: float) -> None:
        self._network, old = network, self._old_nodes
        self._changes = {(change.source, change.target): change for change in network.changes}
        self._gains = dict.fromkeys(self._changes, 0) | {
            pair: edge.gain
            for edge in network.edges
            if (pair := (edge.source, edge.target)) in self._changes
            or (old is not None and edge.source not in old)
        }
        for pair in sorted({*self._gains, *self._differs}):
            gain, known = self._gains.get(pair), self._known.get(pair)
            began, ended = not known and (gain or 0) >= max(self._rules.gain, 1), gain == 0 and known != 0
            if began or ended:
                self._differs.setdefault(pair, now)
            else:
                self._differs.pop(pair, None)

    def follow(self, engine: Engine, update: Update, now: float) -> None:
        if (network := model_of(engine).network()) is not self._network:
            self.resume(network, now)

    def keep_up(self, engine: Engine, quiet: bool) -> None:
        behind = self._behind
        super().keep_up(engine, quiet)
        if behind and not self._behind:
            self._old_nodes = set(model_of(engine).kept.nodes())

    def _lingers(self, engine: Engine, pair: Pair) -> bool:
        return False

    def _accept(self, pair: Pair) -> None:
        del self._differs[pair]
        self._remember(pair, self._gains[pair])

    def _evidence(self, pair: Pair) -> dict[str, str]:
        change = self._changes.get(pair)
        return {name: str(getattr(change, name)) for name in ("time", "before", "after") if change}
