"""The alert for a storm, on a real engine and a clock that the test turns."""

import json

import pytest
from prometheus_client import CollectorRegistry

from netcover.core import Engine
from netcover.core._engine import restore
from netcover.core._intake import as_batch
from netcover.core._settings import Settings
from netcover.stream._alerts._alert import STORM, STORM_RISK, AlertRules
from netcover.stream._alerts._labels import EventLabels
from netcover.stream._alerts._observer import AlertObserver
from netcover.stream._contracts import State
from tests import faults

START, HOLD = 1_742_300_000, AlertRules.hold
POWER, LINK_1, LINK_2, BGP = STEPS = faults.storm(START)


def taught():
    settings = Settings("events", topology=faults.links())
    return restore(settings, len(faults.events()), True, as_batch(list(faults.events())))


class Watch:
    """The rules over the engine that knows the example log."""

    def __init__(self, **rules):
        self.rules = AlertRules(**{"warm_up": 0, "paths": False, "risk": STORM_RISK, **rules})
        self.labels = EventLabels(group=["device"])
        self.now, self.caught_up, self.engine, self.state, self.told = START, True, taught(), State(), []
        self.restart()

    def restart(self):
        self.state = State(json.loads(json.dumps(dict(self.state))))
        self.observer = AlertObserver(
            self.rules,
            [],
            HOLD,
            CollectorRegistry(),
            lambda: self.caught_up,
            clock=lambda: self.now,
            labels=self.labels,
        )
        self.observer.open(self.state, self.engine)
        self.wait(0)

    def send(self, *events):
        for event in events:
            self.now, batch = max(self.now + 1, event[2]), as_batch([event])
            self.observer.observe(self.engine, batch, self.engine.ingest_many(batch))
            self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        self.observer.tick(self.engine, self.now)
        self.told += [alert for key, alert in self.state.changes.items() if key[:6] == "alert " and alert]
        self.state.changes.clear()

    def news(self):
        """What was told since the last call: (name, device, size if it fires)."""
        told, self.told = self.told, []
        sizes = [a["ends"] is None and int(a["annotations"].get("size", 1)) for a in told]
        return [
            (a["labels"]["alertname"], a["labels"].get("device"), n) for a, n in zip(told, sizes, strict=True)
        ]


def test_one_alert_follows_a_storm_across_devices():
    watch = Watch()
    watch.send(POWER)
    assert not watch.told
    watch.send(LINK_1, LINK_2, BGP)
    first, _, last = watch.told
    assert (last["labels"], last["starts"]) == (first["labels"], first["starts"])
    assert last["labels"] == {
        "alertname": STORM,
        "severity": "warning",
        "storm": f"agg-1/PowerLoss@{START}",
        "root": "PowerLoss",
        "place": "agg-1",
        "device": "agg-1",
        "generator": "netcover",
    }
    notes = last["annotations"]
    assert json.loads(notes["explains"]) == [{"place": p, "kind": k, "count": 1} for p, k, _ in STEPS[1:]]
    assert json.loads(notes["places"]) == ["agg-1", "sw-1", "sw-2"]
    assert ("sw-1", "BgpDown") in [
        (r["place"], r["kind"]) for r in json.loads(first["annotations"]["at_risk"])
    ]
    assert notes["summary"].startswith(
        "PowerLoss on agg-1 is the likely root of a storm of 4 alarms on 3 devices."
    )
    assert watch.news() == [(STORM, "agg-1", size) for size in (2, 3, 4)]
    watch.wait(HOLD - 10)
    assert watch.news() == []
    watch.wait(20)
    assert watch.news() == [(STORM, "agg-1", False)]


def test_storms_at_one_time_get_an_alert_each_and_other_alarms_none():
    watch = Watch()
    watch.send(POWER, ("sw-5", "FanStopped", START + 1), LINK_1, ("sw-1", "ClockDrift", START + 9))
    watch.send(("sw-5", "Overheating", START + 70))
    assert watch.news() == [(STORM, "agg-1", 2), (STORM, "sw-5", 2)]


def test_an_alarm_that_only_repeats_is_no_storm():
    watch = Watch()
    watch.send(*[("sw-3", "LinkDown", START + 35 * turn) for turn in range(3)])
    assert len({event.root for event in list(watch.engine.causes())[-3:]}) == 1
    assert watch.news() == []


def test_a_late_root_takes_over_the_alert():
    watch = Watch()
    watch.send(LINK_1, BGP)
    assert watch.news() == [(STORM, "sw-1", 2)]
    watch.send(POWER)
    assert watch.news() == [(STORM, "agg-1", 3), (STORM, "sw-1", False)]


def test_events_that_are_sent_again_are_no_news():
    watch = Watch()
    watch.send(*STEPS)
    watch.news()
    watch.send(BGP)
    watch.wait(HOLD + 10)
    watch.send(*STEPS)
    assert watch.news() == [(STORM, "agg-1", False)]


def test_a_slow_effect_keeps_the_storm_on_beyond_the_hold():
    watch = Watch(hold=10)
    watch.send(POWER, ("agg-1", "FanStopped", START + 6))
    watch.wait(60)
    watch.send(("agg-1", "Overheating", START + 90))
    watch.wait(11)
    assert watch.news() == [(STORM, "agg-1", 2), (STORM, "agg-1", 3), (STORM, "agg-1", False)]


def test_a_restart_goes_on_with_the_same_alert():
    watch = Watch()
    watch.send(POWER, LINK_1)
    watch.restart()
    watch.engine.ingest(*LINK_2)  # It was committed, and a crash came before the rules heard of it.
    watch.restart()
    assert len({(json.dumps(alert["labels"]), alert["starts"]) for alert in watch.told}) == 1
    assert watch.news() == [(STORM, "agg-1", 2), (STORM, "agg-1", 3)]
    watch.engine = Engine("mdl")
    watch.restart()
    assert watch.news() == [(STORM, "agg-1", False)]


@pytest.mark.parametrize(
    ("rules", "age", "backlog", "alerts"),
    [
        ({"size": 5}, 0, False, 0),
        ({"warm_up": 10**6}, 0, False, 0),
        ({"spreading": False}, 0, False, 0),
        ({}, 1000, False, 0),
        ({"max_age": 0}, 1000, False, 1),
        ({}, 400, True, 0),
        ({}, 100, True, 1),
    ],
)
def test_what_keeps_a_storm_quiet(rules, age, backlog, alerts):
    watch = Watch(**rules)
    watch.now, watch.caught_up = START + age, not backlog
    watch.send(*STEPS)
    watch.caught_up = True
    watch.wait(1)
    assert len({alert["starts"] for alert in watch.told}) == alerts


def test_the_marks_that_a_release_stored_are_resolved_and_its_storm_goes_on():
    watch = Watch()
    watch.send(POWER, LINK_1)
    (key,) = (key for key in watch.state if key.startswith("alert "))
    del watch.state[key]["paged"]
    labels = {"alertname": "LinkDown", "device": "sw-1", "consequence_of": "agg-1/PowerLoss"}
    mark = {"labels": labels, "annotations": {}, "starts": START, "ends": None, "version": 2}
    watch.state[f'alert ["NetcoverConsequence", "agg-1", "PowerLoss", "{START}", "sw-1", "LinkDown"]'] = mark
    watch.news()
    watch.restart()
    watch.send(LINK_2)
    assert watch.news() == [("LinkDown", "sw-1", False), (STORM, "agg-1", 3)]


def test_a_fit_that_comes_after_a_storm_s_events_raises_its_alert():
    watch = Watch()
    watch.engine = Engine("events", topology=faults.links())
    watch.restart()
    watch.send(POWER, LINK_1)
    assert watch.news() == []
    watch.observer.observe(watch.engine, as_batch([]), watch.engine.ingest_many(faults.events()))
    watch.wait(1)
    assert watch.news() == [(STORM, "agg-1", 2)]
