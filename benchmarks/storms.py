"""How many alerts a storm raises, and how many of them name its root, on a replay of a generated log.

The log goes through the service's own alert rules, one timestamp at a time, with the log's time as the clock.
So every alert comes from a model that has seen only the past.

A true storm is a root and its effects, with at least two different (device, kind) among them. An alert
belongs to the true storm of the event that it names as the root, and is right if that event is the storm's
root. Any other alert is about an event that was in no storm. What begins in the warm-up does not count.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry

from benchmarks import logs
from netcover.core import Engine
from netcover.core._intake import as_batch
from netcover.stream._alerts._alert import STORM, STORM_RISK, AlertRules
from netcover.stream._alerts._observer import AlertObserver
from netcover.stream._alerts._risk import fit_now
from netcover.stream._contracts import State
from netcover.stream._incidents import IncidentRule, LiveIncidents

GAP = 60.0

Event = tuple[str, str, float]


class Score(NamedTuple):
    storms: int
    alerts: int
    alerted: float  # The share of the storms that got an alert.
    each: float  # The alerts for each of those.
    right: float  # The share of all alerts that named a storm's root.
    stray: float  # The share of all alerts that were about no storm.


def named_roots(events: Sequence[Event], engine: Engine, rules: AlertRules, gap: float | None) -> list[Event]:
    """The event that each alert last named as its root. With a `gap`, the alerts are those of incidents."""
    now, state = events[0][2], State()
    incidents = None if gap is None else LiveIncidents(IncidentRule(gap))
    watch = AlertObserver(rules, [], gap or 0, CollectorRegistry(), clock=lambda: now, fitter=fit_now)
    watch.open(state, engine)
    firsts: dict[tuple[str, str], Event] = {}  # Of each incident and kind.
    roots: dict[tuple[str, float], Event] = {}
    for now, group in groupby(events, key=lambda event: event[2]):
        watch.tick(engine, now)  # Stands for the ticks of the silence before this moment.
        batch = as_batch(moment := list(group))
        if incidents:
            batch = incidents.assign(batch)
            for (marker, kind, _), event in zip(batch, moment, strict=True):
                firsts.setdefault((marker, kind), event)
        watch.observe(engine, batch, engine.ingest_many(batch))
        watch.tick(engine, now)
        for key, alert in _written(state):
            labels = alert["labels"]
            if labels["alertname"] == STORM:
                root = labels["place"], labels["root"], float(labels["storm"].rpartition("@")[2])
            else:
                root = firsts[labels["incident"], alert["annotations"]["root"]]
            roots[key, alert["starts"]] = root
        watch.committed()
    return list(roots.values())


def _written(state: State) -> Iterator[tuple[str, Any]]:
    yield from ((key, alert) for key, alert in state.changes.items() if key.startswith("alert ") and alert)
    state.changes.clear()


def score(named: Sequence[Event], events: Sequence[Event], root: Sequence[int], warm_up: int) -> Score:
    row = {event: number for number, event in reversed(list(enumerate(events)))}
    members = defaultdict(set)
    for event, own in zip(events, root, strict=True):
        members[own].add(event[:2])
    storms = {own for own, pairs in members.items() if len(pairs) > 1 and own >= warm_up}
    rows = [row[event] for event in named if root[row[event]] >= warm_up]
    raised = Counter(root[number] for number in rows if root[number] in storms)
    right = sum(number in storms for number in rows)
    alerts = max(len(rows), 1)
    each = raised.total() / max(len(raised), 1)
    return Score(
        len(storms), len(rows), len(raised) / len(storms), each, right / alerts, 1 - raised.total() / alerts
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("log", nargs="?", default="messy", help="a case of benchmarks.logs, or such a folder")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    log = logs.SITES[args.log].log(args.seed) if args.log in logs.SITES else logs.read(Path(args.log))
    if log.root is None:
        parser.error(f"{args.log} has no causes.csv")
    ways = {
        "`--model events --topology`": (Engine("events", topology=log.links), STORM_RISK, None),
        "`--model events`": (Engine("events"), STORM_RISK, None),
        "`--gap 60s`": (Engine("mdl"), AlertRules.risk, GAP),
        "`--gap 60s --alert-risk 0`": (Engine("mdl"), 0.0, GAP),
    }
    print("| flags | alerts | storms alerted | alerts for each of those | right root | about no storm |")
    print("|---|--:|--:|--:|--:|--:|")
    storms = 0
    for flags, (engine, risk, gap) in ways.items():
        rules = AlertRules(paths=False, risk=risk)
        found = score(named_roots(log.events, engine, rules, gap), log.events, log.root, rules.warm_up)
        storms = found.storms
        shares = f"{found.alerted:.1%} | {found.each:.2f} | {found.right:.1%} | {found.stray:.1%}"
        print(f"| {flags} | {found.alerts:,} | {shares} |", flush=True)
    print(f"\n{len(log.events):,} events, and {storms:,} true storms after the warm-up")


if __name__ == "__main__":
    main()
