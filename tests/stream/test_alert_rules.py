"""The rules, on a real engine and a clock that the test turns."""

import json
from dataclasses import replace
from itertools import count

import pytest
from prometheus_client import CollectorRegistry

from netcover.core import Engine, Simulator
from netcover.core._engine import model_of
from netcover.core._intake import as_batch
from netcover.stream._alerts import _outbox, _spreading
from netcover.stream._alerts._alert import APPEARED, GONE, SPREADING, AlertRules
from netcover.stream._alerts._observer import AlertObserver
from netcover.stream._alerts._paths import SHOWN_FOR
from netcover.stream._alerts._risk import RiskForecast, fit_now
from netcover.stream._contracts import State

GAP, HOLD = 60, 300


class Bench:
    """A watch over an engine that has learnt power -> fan -> heat, and that disk leads nowhere."""

    def __init__(self, model="cover", history=True, **rules):
        self.rules = AlertRules(**{"warm_up": 0, **rules})
        self.now, self.caught_up, self.engine = 1_700_000_000.0, True, Engine(model)
        self.state, self.names, self.told = State(), count(), []
        self.restart()
        if history:
            self.teach(["power", "fan", "heat"], 30, age=86400)
            self.teach(["fan", "heat"], 10, age=86400)
            self.teach(["disk"], 10, age=86400)
            self.send("first", "disk")

    def restart(self):
        self.registry = CollectorRegistry()
        self.state = State(json.loads(json.dumps(dict(self.state))))
        self.watch = AlertObserver(
            self.rules, [], GAP, self.registry, lambda: self.caught_up, clock=lambda: self.now, fitter=fit_now
        )
        self.watch.open(self.state, self.engine)

    def take(self, reports):
        batch = as_batch(reports)
        self.watch.observe(self.engine, batch, self.engine.ingest_many(batch))
        self.wait(0)

    def teach(self, nodes, times, age=1000):
        markers = [f"old-{next(self.names)}" for _ in range(times)]
        steps = [(marker, 3 + number % 5) for number, marker in enumerate(markers)]
        self.take(
            [(m, node, self.now - age + step * at) for m, step in steps for at, node in enumerate(nodes)]
        )
        return markers

    def forget(self, markers):
        for marker in markers:
            self.watch.observe(self.engine, as_batch([]), self.engine.forget(marker))

    def send(self, marker, *nodes, age=0):
        for node in nodes:
            self.wait(5)
            self.take([(marker, node, self.now - age)])

    def wait(self, seconds):
        self.now += seconds
        self.watch.tick(self.engine, self.now)
        self.told += [alert for key, alert in self.state.changes.items() if key[:6] == "alert " and alert]
        self.state.changes.clear()

    def news(self):
        """What was told since the last call: (name, subject, whether it fires)."""
        told, self.told = self.told, []
        return [(a["labels"]["alertname"], subject(a["labels"]), a["ends"] is None) for a in told]


def subject(labels):
    return labels.get("incident") or f"{labels['source']}>{labels['target']}"


@pytest.mark.parametrize("model", ["cover", "mdl", "timed"])
def test_a_spreading_incident_names_its_root_and_who_is_at_risk(model):
    bench = Bench(model, labels={"team": "ops"})
    bench.send("now", "power")
    assert not bench.told
    bench.send("now", "fan")
    (alert,) = bench.told
    assert alert["labels"] == {
        "alertname": SPREADING,
        "severity": "warning",
        "incident": "now",
        "team": "ops",
        "generator": "netcover",
    }
    (named,) = json.loads(alert["annotations"]["at_risk"])
    assert (alert["annotations"]["root"], named["node"]) == ("power", "heat")
    assert 0.8 < named["risk"] <= 1
    assert "Likely root: power. At risk next: heat (" in alert["annotations"]["summary"]


def test_it_stays_on_until_the_incident_ends():
    bench = Bench()
    bench.send("now", "power", "fan", "heat")
    first, revised = bench.told
    assert (revised["labels"], revised["starts"]) == (first["labels"], first["starts"])
    assert revised["annotations"]["at_risk"] == "[]"
    assert bench.news() == [(SPREADING, "now", True)] * 2
    bench.wait(GAP - 10)
    bench.send("now", "heat")  # A repeat keeps it open, and is no news.
    bench.wait(GAP)
    assert bench.news() == []
    bench.wait(1)
    assert bench.news() == [(SPREADING, "now", False)]


def test_a_late_report_corrects_the_root():
    bench = Bench(size=1)
    bench.send("now", "fan")
    bench.send("now", "power", age=10)
    assert [alert["annotations"]["root"] for alert in bench.told] == ["fan", "power"]


@pytest.mark.parametrize(
    ("rules", "nodes", "fires"),
    [
        ({"size": 1}, ["power"], True),
        ({"size": 3}, ["power", "fan"], False),
        ({"risk": 1.0}, ["power", "fan"], False),
        ({}, ["disk", "unheard-of"], False),
        ({"risk": 0.0}, ["disk", "unheard-of"], True),
        ({"spreading": False}, ["power", "fan"], False),
    ],
)
def test_thresholds(rules, nodes, fires):
    bench = Bench(**rules)
    bench.send("now", *nodes)
    assert ((SPREADING, "now", True) in bench.news()) == fires


def test_a_resolved_alert_stays_resolved_for_the_hold_time():
    bench = Bench()
    bench.send("now", "power", "fan")
    bench.wait(GAP + 1)
    assert bench.news()[-1] == (SPREADING, "now", False)
    bench.send("now", "fan", age=GAP)
    assert bench.news() == []


def test_nothing_fires_during_the_warm_up_or_for_what_came_in_it():
    bench = Bench(warm_up=200)
    bench.send("early", "power", "fan")
    assert bench.registry.get_sample_value("netcover_alerts_quiet") == 1
    bench.teach(["link", "loss"], 40)
    bench.wait(HOLD)
    assert bench.news() == []
    assert bench.registry.get_sample_value("netcover_alerts_quiet") == 0
    bench.send("later", "power", "fan")
    assert bench.news() == [(SPREADING, "later", True)]


def test_after_a_catch_up_only_what_still_holds_is_told():
    bench = Bench()
    bench.caught_up = False
    bench.send("over", "power", "fan")
    bench.teach(["link", "loss"], 5)
    bench.wait(HOLD)
    bench.send("open", "power", "fan")
    assert bench.news() == []
    bench.caught_up = True
    bench.wait(1)
    assert bench.news() == [(APPEARED, "link>loss", True), (SPREADING, "open", True)]


def test_incidents_that_ended_during_an_outage_are_not_told_from_its_backlog():
    bench = Bench()
    bench.caught_up = False
    bench.wait(10 * GAP)
    ages = {"over": 5 * GAP, "open": GAP - 10}
    bench.take([(m, n, bench.now - ages[m] - by) for m in ages for n, by in [("power", 5), ("fan", 0)]])
    bench.caught_up = True
    bench.wait(1)
    assert bench.news() == [(SPREADING, "open", True)]
    bench.send("delayed", "power", "fan", age=2 * GAP)
    assert (SPREADING, "delayed", True) in bench.news(), "a slow pipeline is no backlog"


@pytest.mark.parametrize(("max_age", "fires"), [(900, False), (0, True)])
def test_old_reports_are_history(max_age, fires):
    bench = Bench(max_age=max_age, paths=False)
    bench.wait(10 * HOLD)
    bench.send("fresh", "disk")
    bench.news()
    bench.send("old", "power", "fan", age=901)
    assert bool(bench.news()) == fires


def test_history_only_teaches_the_paths_even_over_a_restart():
    bench = Bench(history=False, warm_up=10)
    bench.teach(["link", "loss"], 10)
    bench.restart()
    bench.wait(HOLD)
    bench.teach(["power", "fan"], 10)
    bench.wait(HOLD)
    bench.send("first", "disk")
    bench.wait(HOLD)
    assert bench.news() == []


def test_a_path_appears_and_goes_after_the_hold_time():
    bench = Bench()
    markers = bench.teach(["link", "loss"], 4)
    bench.wait(HOLD)
    assert bench.news() == [], "its gain is too low"
    markers += bench.teach(["link", "loss"], 1)
    bench.wait(HOLD - 1)
    assert bench.news() == []
    bench.wait(1)
    assert bench.told[0]["annotations"]["gain"] == "5"
    assert bench.news() == [(APPEARED, "link>loss", True)]
    bench.forget(markers[1:])
    bench.wait(HOLD)
    assert bench.news() == [], "it is weak, but there"
    bench.send("fresh", "disk")
    bench.forget(markers[:1])
    bench.wait(HOLD)
    assert bench.news() == [(APPEARED, "link>loss", False), (GONE, "link>loss", True)]
    bench.wait(SHOWN_FOR)
    assert bench.news() == [(GONE, "link>loss", False)]
    bench.wait(HOLD + 1)
    assert not [key for key in bench.state if "link" in key], "nothing is left in the store"


def test_a_path_that_the_threshold_passes_over_has_not_gone_until_its_gain_has():
    bench = Bench("mdl", history=False, gain=2)
    bench.teach(["D"], 1)
    markers = bench.teach(["A", "B"], 4)
    bench.teach(["A", "C"], 4)
    bench.send("first", "A")
    bench.teach(["A", "C"], 200)
    assert [edge.target for edge in bench.engine.network().edges] == ["C"]
    bench.forget(markers[:1])
    bench.wait(HOLD)
    bench.restart()
    bench.wait(HOLD)
    assert bench.news() == []
    bench.forget(markers[1:2])
    bench.wait(HOLD)
    assert bench.news() == [(GONE, "A>B", True)]


def test_a_flapping_path_is_never_told():
    bench = Bench()
    for _ in range(4):
        markers = bench.teach(["link", "loss"], 5)
        bench.send("fresh", "disk", "disk")
        bench.wait(HOLD - 11)
        bench.forget(markers)
        bench.wait(HOLD - 1)
    assert bench.news() == []


def test_a_restart_repeats_nothing_and_still_resolves():
    bench = Bench(hold=1)
    bench.teach(["link", "loss"], 5)
    bench.send("now", "power", "fan")
    assert bench.news() == [(APPEARED, "link>loss", True), (SPREADING, "now", True)]
    bench.restart()
    bench.wait(GAP - 1)
    assert bench.news() == []
    bench.wait(2)
    assert bench.news() == [(SPREADING, "now", False)]


@pytest.mark.parametrize("change", ["gain", "max_lag"])
def test_other_settings_are_no_news_of_the_paths(change):
    bench = Bench(spreading=False)
    bench.teach(["link", "loss"], 3)
    if change == "gain":
        bench.rules = replace(bench.rules, gain=2)
    else:
        kept, bench.engine = model_of(bench.engine).kept.batch(), Engine("cover", max_lag=2)
        bench.engine.ingest_many(kept)
    bench.restart()
    bench.wait(HOLD)
    assert bench.news() == []
    bench.take([(m, node, bench.now + at) for m in "abcde" for at, node in enumerate(["dns", "web"])])
    bench.wait(HOLD)
    assert bench.news() == [(APPEARED, "dns>web", True)]


@pytest.mark.parametrize("settings", [{"model": "mdl"}, {"model": "mdl", "max_lag": 1.0}, {"model": "timed"}])
def test_the_risks_in_an_alert_are_those_of_the_forecast(settings):
    engine, forecast = Engine(**settings), RiskForecast(fit_now)
    engine.ingest_many([*Simulator(nodes=12, loss=0.1, seed=4).reports(60), ("lone", "stranger", 3)])
    assert forecast.ready(engine)
    kept, named = model_of(engine).kept, 0
    for marker in kept.markers():
        prospects = {one.node: one for one in engine.forecast(trace=kept.trace(marker), top=99).next}
        for least in (0.001, 0.2):
            found = forecast.at_risk(kept.trace(marker), least)
            assert list(found.values()) == sorted(found.values(), reverse=True)[:5]
            assert all(risk >= least for risk in found.values())
            bar = min(found.values()) if len(found) == 5 else least
            # The forecast raises the network's risk to the chance of being next, where that is higher.
            for node in found.keys() | prospects.keys():
                one = prospects[node]
                if node in found:
                    assert one.risk == pytest.approx(max(found[node], one.probability), abs=2e-6)
                else:
                    assert one.risk <= max(bar + 2e-6, one.probability)
            named += len(found)
    assert named > 100


def test_a_crash_before_the_rules_saw_a_batch_loses_no_alert():
    bench = Bench(hold=1)
    bench.engine.ingest_many([("now", "power", bench.now - 5), ("now", "fan", bench.now)])
    bench.engine.ingest_many([(m, node, at) for m in "abcde" for at, node in enumerate(["link", "loss"])])
    bench.restart()
    bench.wait(1)
    assert bench.news() == [(APPEARED, "link>loss", True), (SPREADING, "now", True)]


def test_a_storm_is_capped_and_counted(monkeypatch):
    monkeypatch.setattr(_outbox, "MAX_FIRING", 3)
    monkeypatch.setattr(_spreading, "_MAX_WAITING", 4)
    bench = Bench()
    bench.take([(m, node, bench.now - age) for m in "abcde" for node, age in [("power", 5), ("fan", 0)]])
    assert [marker for _, marker, _ in bench.news()] == ["b", "c", "d"]
    assert bench.registry.get_sample_value("netcover_alerts_dropped_total", {"reason": "storm"}) == 2
    assert bench.registry.get_sample_value("netcover_alerts_firing", {"name": SPREADING}) == 3
