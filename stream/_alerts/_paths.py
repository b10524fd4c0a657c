"""The alerts that a path has appeared or gone.

An edge becomes a known path once it has had the least gain for the hold time, and stops being one once
it has been out of the network for as long. A gain that merely sinks changes nothing.
"""

import json

from ...core import Network, Update
from .._state import State
from ._alert import APPEARED, GONE, AlertRules
from ._ledger import Ledger

SHOWN_FOR = 3600.0  # A change has no natural end, so its alert is resolved after this many seconds.

Pair = tuple[str, str]
_PREFIX, _LEARNT = "path ", "paths learnt"


class Paths:
    def __init__(self, rules: AlertRules, ledger: Ledger, state: State) -> None:
        self._rules, self._ledger, self._state = rules, ledger, state
        self._known: set[Pair] = {
            tuple(json.loads(name.removeprefix(_PREFIX))) for name in state if name.startswith(_PREFIX)
        }
        self._gains: dict[Pair, int] = {}
        self._differs: dict[Pair, float] = {}  # Where the network and `_known` differ, longest first.

    @property
    def learnt(self) -> bool:
        """Whether there is a baseline for the network to differ from."""
        return _LEARNT in self._state

    def resume(self, network: Network, now: float) -> None:
        self._gains = {(edge.source, edge.target): edge.gain for edge in network.edges}
        for pair in sorted({*self._gains, *self._known, *self._differs}):
            self._compare(pair, now)

    def follow(self, update: Update, now: float) -> None:
        for edge in update.removed:
            self._gains.pop((edge.source, edge.target), None)
            self._compare((edge.source, edge.target), now)
        for edge in (*update.added, *update.changed):
            self._gains[edge.source, edge.target] = edge.gain
            self._compare((edge.source, edge.target), now)

    def learn(self) -> None:
        """Take the network as it is for the baseline, without a word."""
        for pair in list(self._differs):
            self._accept(pair)
        self._state[_LEARNT] = True

    def forget(self) -> None:
        """Drop the baseline, so that the next is learnt afresh."""
        self._state.pop(_LEARNT, None)

    def end_shown(self, now: float) -> None:
        for name in (APPEARED, GONE):
            for key, alert in self._ledger.firing(name):
                if now - alert.starts >= SHOWN_FOR:
                    self._ledger.resolve(key, now)

    def judge(self, now: float) -> None:
        held = []
        for pair, since in self._differs.items():
            if now - since < self._rules.hold:
                break
            held.append(pair)
        for pair in held:
            self._accept(pair)
            self._tell(pair, now)

    def _compare(self, pair: Pair, now: float) -> None:
        gain = self._gains.get(pair)
        if gain is None if pair in self._known else (gain or 0) >= self._rules.gain:
            self._differs.setdefault(pair, now)
        else:
            self._differs.pop(pair, None)

    def _accept(self, pair: Pair) -> None:
        del self._differs[pair]
        if pair in self._known:
            self._known.remove(pair)
            del self._state[_PREFIX + json.dumps(pair)]
        else:
            self._known.add(pair)
            self._state[_PREFIX + json.dumps(pair)] = True

    def _tell(self, pair: Pair, now: float) -> None:
        source, target = pair
        if pair in self._known:
            name, opposite, gain = APPEARED, GONE, self._gains[pair]
            notes = {"summary": f"New path: faults spread from {source} to {target}.", "gain": str(gain)}
        else:
            name, opposite = GONE, APPEARED
            notes = {"summary": f"Path gone: faults no longer spread from {source} to {target}."}
        self._ledger.resolve((opposite, *pair), now)
        self._ledger.fire((name, *pair), {"severity": "info", "source": source, "target": target}, notes, now)
