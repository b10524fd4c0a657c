"""How often an "at risk" warning comes true, and how early, on a replay of the alarm logs.

The raw log goes through the service's own incidents and alert rules, one timestamp at a time, with the
log's time as the clock. So every warning comes from a network that has seen only the past.

A warning is the first naming of a node in an incident's alert. It came true if the node reported later
in that incident.

A baseline names the commonest alarms so far that the incident lacks, counting all alarms or only the
followers, which came after the start of their incident. It speaks always, naming one each time that an
incident of the least size grows; or at our moments, naming as many as we did, and so borrows our sense of
when to speak.
"""

import argparse
import csv
import json
import statistics
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

from prometheus_client import CollectorRegistry

from benchmarks import cases
from netcover.core import Engine
from netcover.core._intake import as_batch
from netcover.stream._alerts._alert import APPEARED, GONE, SPREADING, AlertRules
from netcover.stream._alerts._observer import AlertObserver
from netcover.stream._alerts._risk import fit_now
from netcover.stream._contracts import State
from netcover.stream._incidents import IncidentRule, LiveIncidents

LOGS = ("alarm-18v", "alarm-24v")
GAP = 60.0

Event = tuple[str, str, float]
Warnings = dict[tuple[str, str], float]  # When each (incident, node) was first named.


@dataclass
class Baseline:
    counts: Counter[str] = field(default_factory=Counter)
    always: Warnings = field(default_factory=dict)
    at_our_moments: Warnings = field(default_factory=dict)

    def commonest(self, trace: Container[str]) -> list[str]:
        return [node for node, _ in self.counts.most_common() if node not in trace]


@dataclass
class Replay:
    rules: AlertRules
    traces: defaultdict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    alarms: Baseline = field(default_factory=Baseline)
    followers: Baseline = field(default_factory=Baseline)
    ours: Warnings = field(default_factory=dict)
    foreseeable: int = 0  # Reports that came after the warm-up, to an incident of the least size.
    alerts: Counter[str] = field(default_factory=Counter)
    _sizes: dict[str, int] = field(default_factory=dict)
    _fired: set[tuple[str, float]] = field(default_factory=set)

    def take(self, reports: Sequence[Event], warm: bool, now: float) -> None:
        """The reports of one moment."""
        grown = set()
        for marker, node, time in reports:
            if node not in self.traces[marker]:
                self.traces[marker][node] = time
                self.alarms.counts[node] += 1
                self.followers.counts[node] += time > min(self.traces[marker].values())
                self.foreseeable += self._sizes.get(marker, 0) >= self.rules.size
                grown.add(marker)
        for marker in grown if warm else ():
            self._sizes[marker] = len(self.traces[marker])
            if self._sizes[marker] >= self.rules.size:
                for baseline in (self.alarms, self.followers):
                    for node in baseline.commonest(self.traces[marker])[:1]:
                        baseline.always.setdefault((marker, node), now)

    def read(self, state: State, now: float) -> None:
        """Note the alerts that the last tick wrote."""
        for key, alert in state.changes.items():
            if not key.startswith("alert ") or alert is None or alert["ends"] is not None:
                continue
            name = alert["labels"]["alertname"]
            self.alerts[name] += (key, alert["starts"]) not in self._fired
            self._fired.add((key, alert["starts"]))
            if name == SPREADING:
                self._warn(alert["labels"]["incident"], json.loads(alert["annotations"]["at_risk"]), now)
        state.changes.clear()

    def _warn(self, marker: str, at_risk: list[dict[str, str]], now: float) -> None:
        fresh = [one["node"] for one in at_risk if (marker, one["node"]) not in self.ours]
        self.ours.update({(marker, node): now for node in fresh})
        for baseline in (self.alarms, self.followers):
            named = baseline.at_our_moments
            rivals = [node for node in baseline.commonest(self.traces[marker]) if (marker, node) not in named]
            named.update({(marker, node): now for node in rivals[: len(fresh)]})

    def leads(self, warnings: Warnings) -> list[float]:
        """How early each warning was, of those that came true."""
        came = ((self.traces[marker].get(node), at) for (marker, node), at in warnings.items())
        return [time - at for time, at in came if time is not None and time > at]


def replay(events: Sequence[Event], rules: AlertRules, model: str = "mdl", gap: float = GAP) -> Replay:
    now = events[0][2]
    engine, incidents, state, result = Engine(model), LiveIncidents(IncidentRule(gap)), State(), Replay(rules)
    watch = AlertObserver(rules, [], gap, CollectorRegistry(), clock=lambda: now, fitter=fit_now)
    watch.open(state, engine)
    for now, moment in groupby(events, key=lambda event: event[2]):
        watch.tick(engine, now)  # Stands for the ticks of the silence before this moment.
        result.read(state, now)
        batch = incidents.assign(as_batch(list(moment)))
        watch.observe(engine, batch, engine.ingest_many(batch))
        result.take(list(batch), engine.seq >= rules.warm_up, now)
        watch.tick(engine, now)
        result.read(state, now)
        watch.committed()
    return result


def read_log(folder: Path) -> list[Event]:
    with (folder / "alarms.csv").open(newline="") as file:
        rows = csv.DictReader(file)
        events = [(row["device_id"], row["alarm_id"], float(row["start_timestamp"])) for row in rows]
    return sorted(events, key=lambda event: event[2])


def row(result: Replay, warnings: Warnings) -> str:
    leads = result.leads(warnings)
    if not leads:
        return f"{len(warnings):,} | none | | |"
    true, foreseen = len(leads) / len(warnings), len(leads) / result.foreseeable
    return f"{len(warnings):,} | {true:.1%} | {foreseen:.1%} | {statistics.median(leads):g} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cases.add_argument(parser)
    parser.add_argument("--model", default="mdl")
    defaults = {name: getattr(AlertRules, name) for name in ("size", "risk", "gain", "hold", "warm_up")}
    for name, default in defaults.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    args = parser.parse_args()
    rules = AlertRules(**{name: getattr(args, name) for name in defaults})
    print("| log | who is named | warnings | came true | reports foreseen | median lead |")
    print("|---|---|--:|--:|--:|--:|")
    notes = []
    for name in LOGS:
        events = read_log(cases.find(name, args.cases))
        result = replay(events, rules, args.model)
        print(f"| {name} | the nodes at risk | {row(result, result.ours)}")
        for who, baseline in (("alarm", result.alarms), ("follower", result.followers)):
            print(f"| | the commonest {who}, always | {row(result, baseline.always)}")
            print(f"| | the commonest {who}s, at our moments | {row(result, baseline.at_our_moments)}")
        notes.append(
            f"{name}: {(events[-1][2] - events[0][2]) / 86400:.0f} days, {len(result.traces):,} incidents, "
            f"{result.alerts[SPREADING]:,} spreading, {result.alerts[APPEARED]} paths appeared, "
            f"{result.alerts[GONE]} gone"
        )
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
