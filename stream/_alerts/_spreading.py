"""The alert that an incident is spreading.

It fires once the incident is large enough and puts a node at risk, and then stays on until the incident
ends, whatever the forecast does: only its annotations follow that.
"""

import json
from collections import OrderedDict
from collections.abc import Callable
from typing import cast

import numpy as np

from ...core import Engine
from ...core._engine import model_of, settings_of, takes_times
from ...core._questions._lookup import Trace
from ...core._questions._marker import explain_marker
from ...core._reports import Batch
from ...core._traces import LiveTraces
from ._alert import SPREADING, AlertRules
from ._outbox import MAX_FIRING, Outbox
from ._risk import RiskForecast

_MAX_WAITING = 10_000
_WORK = 2000  # Reports looked at in one tick, which bounds how long the engine's thread is held.
_WORK_EACH = 20  # The fixed cost of one incident, in the same unit.


class Spreading:
    """An incident ends when no report of it has arrived for `silence` seconds."""

    def __init__(
        self,
        rules: AlertRules,
        outbox: Outbox,
        risks: RiskForecast,
        silence: float,
        group_of: Callable[[str], str | None],
    ) -> None:
        self._rules, self._outbox, self._risks = rules, outbox, risks
        self._silence, self._group_of = silence, group_of
        self._waiting: OrderedDict[str, float] = OrderedDict()  # To be judged, with when each last grew.
        self._heard: dict[str, float] = {}  # Those that fire, with when each last had a report.
        self._judged: dict[str, int] = {}  # Their sizes when last judged.

    def resume(self, engine: Engine, now: float) -> None:
        """After a start: alerts that fire get a whole silence, and open incidents are judged again."""
        self._heard = {key[1]: now for key, _ in self._outbox.firing(SPREADING)}
        kept = cast(LiveTraces, model_of(engine).kept)
        for marker in reversed(kept.recent_markers(MAX_FIRING)):
            if now - self._silence < (latest := kept.trace(marker)[-1][1]) <= now:
                self._waiting[marker] = latest

    def hear(self, engine: Engine, batch: Batch, now: float, backlog: bool) -> None:
        """A `backlog` comes all at once, so there the times of its reports say when each was heard."""
        codes, heard = batch.marker, np.full(len(batch), now)
        if self._rules.max_age and takes_times(engine) and batch.time is not None:
            fresh = batch.time >= now - self._rules.max_age
            codes, heard = codes[fresh], (np.minimum(batch.time, now) if backlog else heard)[fresh]
        order = np.lexsort((heard, codes))
        for code, at in dict(zip(codes[order].tolist(), heard[order].tolist(), strict=True)).items():
            marker = batch.markers[int(code)]
            if now - at <= self._silence:
                self._waiting[marker] = max(at, self._waiting.get(marker, at))
            if marker in self._heard:
                self._heard[marker] = now
        while len(self._waiting) > _MAX_WAITING:
            self._waiting.popitem(last=False)
            self._outbox.count_storm()

    def pass_over(self) -> None:
        """Leave unjudged what has been heard so far."""
        self._waiting.clear()

    def end_silent(self, now: float) -> None:
        for marker in [marker for marker, heard in self._heard.items() if now - heard > self._silence]:
            self._outbox.resolve((SPREADING, marker), now)
            del self._heard[marker]
            self._judged.pop(marker, None)

    def judge(self, engine: Engine, now: float) -> None:
        work = 0
        while self._waiting and work < _WORK:
            marker, heard = next(iter(self._waiting.items()))
            trace = model_of(engine).kept.trace(marker) if now - heard <= self._silence else []
            work += 1
            if self._is_news(marker, len(trace), now):
                if not self._risks.ready(engine):
                    return
                work += _WORK_EACH + len(trace)
                withheld = model_of(engine).counts().withheld
                at_risk = {} if withheld else self._risks.at_risk(trace, self._rules.risk)
                if at_risk or marker in self._heard or not self._rules.risk:
                    self._tell(engine, marker, trace, at_risk, heard, now)
            del self._waiting[marker]

    def _is_news(self, marker: str, size: int, now: float) -> bool:
        if size < self._rules.size or self._judged.get(marker) == size:
            return False
        earlier = self._outbox.get((SPREADING, marker))
        return earlier is None or earlier.ends is None or now - earlier.ends >= self._rules.hold

    def _tell(
        self, engine: Engine, marker: str, trace: Trace, at_risk: dict[str, float], heard: float, now: float
    ) -> None:
        key = (SPREADING, marker)
        root = trace[0][0]
        if len(trace) > 1 and trace[1][1] == trace[0][1]:  # Only a tie is worth a pass over the network.
            root = explain_marker(model_of(engine), settings_of(engine), marker).origin
        annotations = _annotations(marker, root, at_risk)
        earlier = self._outbox.get(key)
        if earlier is None or earlier.ends is not None or _gist(earlier.annotations) != _gist(annotations):
            group = self._group_of(marker)
            labels = {"severity": "warning", "incident": marker, **({"group": group} if group else {})}
            if not self._outbox.fire(key, labels, annotations, now):
                return
        self._heard[marker] = max(heard, self._heard.get(marker, heard))
        self._judged[marker] = len(trace)


def _annotations(marker: str, root: str, at_risk: dict[str, float]) -> dict[str, str]:
    named = ", ".join(f"{node} ({risk:.0%})" for node, risk in at_risk.items()) or "none"
    risks = [{"node": node, "risk": round(risk, 3)} for node, risk in at_risk.items()]
    return {
        "summary": f"Incident {marker} is spreading. Likely root: {root}. At risk next: {named}.",
        "root": root,
        "at_risk": json.dumps(risks, ensure_ascii=False),
    }


def _gist(annotations: dict[str, str]) -> tuple[str, set[str]]:
    """What is worth another message: a change of names, not one of percentages."""
    return annotations["root"], {one["node"] for one in json.loads(annotations["at_risk"])}
