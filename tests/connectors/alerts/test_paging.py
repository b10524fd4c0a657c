"""Pages may be merged and none lost: a real Alertmanager with the shipped configuration, and a mock pager.

Every scenario waits for `group_wait` at least once, so they all run side by side, each on devices of its own.
"""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime

import pytest
import yaml

from netcover.stream._contracts import Unavailable
from tests import faults
from tests.alerting import Hook, alertmanager, shipped
from tests.programs import ROOT, eventually, free_port
from tests.services import running

WAIT, STORM = 6, "NetcoverStorm"
# The routes that a user had before netcover. What none of them matches goes to `people`.
ROUTES = [
    {"receiver": "routing", "matchers": ['alertname="BgpDown"']},
    {"receiver": "chat", "matchers": ['severity="warning"']},
    {"receiver": "facilities", "matchers": ['team="facilities"']},
    {"receiver": "people", "matchers": ['lane=~"fast|faster"'], "group_wait": "0s"},
    {"receiver": "people", "match": {"alertname": "Overheating", "lane": "hot"}, "group_wait": "4s"},
]
INHIBIT = {"source_matchers": ['severity="critical"'], "target_matchers": ['severity="info"']}
TOGETHER, APART = [], []


class Site:
    """The devices NAME-0 to NAME-3, of which the first is linked to the others."""

    def __init__(self, name, service, client, pager, hook):
        self.name, self.service, self.client, self.pager, self.hook = name, service, client, pager, hook

    def fire(self, *alarms, ago=0, **labels):
        """Each is "KIND DEVICE". They get one time, as from one evaluation of Prometheus's rules."""
        starts = datetime.fromtimestamp(time.time() - ago, UTC).isoformat()
        alerts = [
            {"labels": {"alertname": kind, "device": f"{self.name}-{n}", "severity": "critical", **labels}}
            for kind, n in map(str.split, alarms)
        ]
        return self._post([alert | {"startsAt": starts} for alert in alerts])

    def resolve(self, alerts):
        self._post([alert | {"endsAt": datetime.now(UTC).isoformat()} for alert in alerts])

    def silence(self, **labels):
        matchers = [{"name": name, "value": value, "isRegex": False} for name, value in labels.items()]
        times = {"startsAt": "2020-01-01T00:00:00Z", "endsAt": "2100-01-01T00:00:00Z"}
        silence = {"matchers": matchers, "createdBy": "on call", "comment": "I know", **times}
        self.client.post("/api/v2/silences", json=silence).raise_for_status()

    def _post(self, alerts):
        self.client.post("/api/v2/alerts", json=alerts).raise_for_status()
        return alerts

    def storm(self):
        """A loss of power and its effect a second later, once both are hidden."""
        alerts = self.fire("PowerLoss 0", ago=1) + self.fire("LinkDown 1")
        self.until(lambda: self.hidden() == ["LinkDown 1", "PowerLoss 0"])
        return alerts

    def hidden(self):
        query = {"active": False, "filter": f'device=~"{self.name}-."'}
        return sorted(map(self._short, self.client.get("/api/v2/alerts", params=query).json()))

    def paged(self, receiver="people"):
        """The firing alerts that the receiver has been told of, each once."""
        told = [message for *_, message, _ in self.pager.requests if message["receiver"] == receiver]
        alerts = [alert for message in told for alert in message["alerts"] if alert["status"] == "firing"]
        ours = [alert for alert in alerts if alert["labels"]["device"][:-2] == self.name]
        return list({(alert["fingerprint"], alert["startsAt"]): alert for alert in ours}.values())

    def pages(self, count, receiver="people"):
        """Those that it has once there are `count`."""
        self.until(lambda: len(self.paged(receiver)) >= count)
        return sorted(map(self._short, self.paged(receiver)))

    def events(self):
        kept = self.service.loop.read(lambda engine: list(engine.reports())).result()
        return sorted(f"{kind} {place[-1]}" for place, kind, _ in kept if place[:-2] == self.name)

    def until(self, condition):
        return eventually(lambda: time.sleep(0.25) or condition(), 25)

    def _short(self, alert):
        return f"{alert['labels']['alertname']} {alert['labels']['device'][-1]}"


@contextmanager
def monitored(folder, names, routes=ROUTES, inhibit=INHIBIT):
    """Sites that share an Alertmanager, and a service that has learned the example log."""
    links = [*faults.links(), *((f"{name}-0", f"{name}-{n}") for name in names for n in (1, 2, 3))]
    (folder / "links.csv").write_text("source,target\n" + "".join(f"{a},{b}\n" for a, b in links))
    port, settings = free_port(), shipped()
    flags = ["--topology", folder / "links.csv", *faults.COLUMNS, "--model", "events", "--alert-warm-up", 0]
    flags += ["--alertmanager", f"http://127.0.0.1:{port}", "--alert-inhibit", "--alert-on", "storms"]
    flags += ["--alert-never-hide", "tier=gold"]
    with (
        Hook() as pager,
        Hook() as hook,
        Hook() as chat,
        running(folder / "state", *flags, "--alert-webhook", hook.url) as service,
    ):
        service.post(faults.records(faults.events()))
        service.loop.settled().result()
        service.loop._settler.poll = lambda engine: None  # Or it would learn edges from the scenarios.
        settings["route"] |= {"group_wait": f"{WAIT}s", "group_interval": "500ms", "routes": routes}
        settings["time_intervals"] = [{"name": "always", "time_intervals": [{"years": ["2000:2999"]}]}]
        settings["inhibit_rules"] = [inhibit | {"equal": ["device"]}]
        receivers = dict.fromkeys(["people", *(route["receiver"] for route in ROUTES)])
        settings["receivers"] = [{"name": n, "webhook_configs": [{"url": pager.url}]} for n in receivers]
        channel = {"api_url": chat.url, "channel": "#{{ .CommonLabels.squad }}"}
        settings["receivers"][2]["slack_configs"] = [channel]
        netcover = {"name": "netcover", "webhook_configs": [{"url": f"{service.url}/alertmanager"}]}
        settings["receivers"].append(netcover)
        with alertmanager(folder, port, settings) as client:
            client.post("/api/v2/alerts", json=[{"labels": {"alertname": "Hello", "device": "hello-0"}}])
            eventually(lambda: service.metric("netcover_seq") > len(faults.events()))
            yield {name: Site(name, service, client, pager, hook) for name in names}


@TOGETHER.append
def a_storm_of_two_alarms_is_one_page(site):
    site.storm()
    assert site.pages(1) == [f"{STORM} 0"]
    (page,) = site.paged()
    assert (page["labels"]["severity"], page["labels"]["root"]) == ("critical", "PowerLoss")
    assert f"It explains LinkDown on {site.name}-1." in page["annotations"]["summary"]
    assert site.events() == ["LinkDown 1", "PowerLoss 0"]
    told = [alert["labels"] for alert in site.hook.alerts() if alert["labels"]["place"] == f"{site.name}-0"]
    assert [labels["storm"] for labels in told] == [page["labels"]["storm"]], "a webhook gets the storm once"


@TOGETHER.append
def an_effect_on_the_device_that_has_paged_costs_no_second_page(site):
    site.fire("FanStopped 0", ago=30)
    effect = site.fire("Overheating 0")
    site.until(site.hidden)
    site.fire("ClockDrift 3")  # It pages when the effect would have.
    assert site.pages(2) == ["ClockDrift 3", "FanStopped 0"]
    site.resolve(effect)
    site.until(lambda: not _silences(site))


@TOGETHER.append
def an_alarm_on_another_port_pages_after_the_storm_has_resolved(site):
    alerts = site.fire("PowerLoss 0", ago=1) + site.fire("LinkDown 1", port="1")
    site.until(lambda: len(site.hidden()) == 2)
    site.resolve(alerts)
    site.fire("LinkDown 1", port="2")
    site.until(lambda: any(alert["labels"].get("port") == "2" for alert in site.paged()))
    assert site.events() == ["LinkDown 1", "LinkDown 1", "PowerLoss 0"]
    assert not _silences(site)


@TOGETHER.append
def a_silence_hides_no_other_alert_and_one_that_is_listed_is_never_hidden(site):
    site.storm()
    site.fire("LinkDown 1", tier="gold")  # It has all the labels of the hidden one.
    assert site.pages(2) == ["LinkDown 1", f"{STORM} 0"]
    assert [alert["labels"].get("tier") for alert in site.paged()].count("gold") == 1


@TOGETHER.append
def a_storm_has_the_highest_severity_of_its_alarms(site):
    site.fire("FanStopped 0", ago=4, severity="warning")
    site.fire("Overheating 0")
    assert (site.pages(1), site.pages(1, "chat")) == ([f"{STORM} 0"], ["FanStopped 0"])
    assert site.paged()[0]["labels"].items() > {"severity": "critical", "root": "FanStopped"}.items()


@TOGETHER.append
def a_storm_reaches_each_team_whose_alarms_it_hides(site):
    site.fire("PowerLoss 0", ago=1)
    site.fire("LinkDown 1")
    site.fire("LinkDown 2", "LinkDown 3", team="facilities")
    assert (site.pages(1), site.pages(1, "facilities")) == ([f"{STORM} 0"], [f"{STORM} 2"])
    assert len(site.hidden()) == 4


@TOGETHER.append
def an_alarm_is_not_hidden_if_the_storm_cannot_reach_its_people(site):
    site.fire("LinkDown 1", ago=30, severity="warning")
    site.fire("BgpDown 1")  # Its route goes by its name, which the storm has not.
    assert site.pages(1, "routing") == ["BgpDown 1"]
    assert _was_a_storm(site)
    site.fire("ClockDrift 3")
    assert site.pages(1) == ["ClockDrift 3"], "the page that missed its people was withdrawn"


@TOGETHER.append
def the_pager_hears_of_a_further_device(site):
    site.storm()
    site.pages(1)
    site.fire("LinkDown 2", "LinkDown 3")
    assert site.pages(2) == [f"{STORM} 0", f"{STORM} 2"]
    first, second = site.paged()
    assert second["labels"]["storm"] == first["labels"]["storm"]
    assert f"LinkDown on {site.name}-2, LinkDown on {site.name}-3" in second["annotations"]["summary"]


@TOGETHER.append
def a_cause_that_has_resolved_hides_nothing(site):
    causes = site.fire("DiskFull 0", ago=3 * 3600) + site.fire("FanStopped 1", ago=30)
    site.until(lambda: len(site.events()) == 2)
    site.pages(2)
    site.resolve(causes)
    site.fire("BackupFailed 0", "Overheating 1")
    assert site.pages(4) == ["BackupFailed 0", "DiskFull 0", "FanStopped 1", "Overheating 1"]
    assert _was_a_storm(site)


@TOGETHER.append
def a_cause_that_is_not_sure_hides_nothing(site):
    site.fire("PowerLoss 1", "PowerLoss 2", ago=1)  # Either may have done it.
    site.fire("LinkDown 0")
    assert site.pages(3) == ["LinkDown 0", "PowerLoss 1", "PowerLoss 2"]
    assert _was_a_storm(site)


@TOGETHER.append
def a_storm_whose_page_is_silenced_in_advance_hides_nothing(site):
    site.silence(place=f"{site.name}-0")
    site.fire("PowerLoss 0", "LinkDown 1")
    assert site.pages(2) == ["LinkDown 1", "PowerLoss 0"]
    assert _was_a_storm(site)


@TOGETHER.append
def silencing_a_page_that_has_come_lets_no_flood_loose(site):
    site.storm()
    site.pages(1)
    time.sleep(1)  # Only after group_interval too can netcover know that the page was sent.
    site.silence(place=f"{site.name}-0")
    site.fire("ClockDrift 3", ago=WAIT - 3)
    assert site.pages(2) == ["ClockDrift 3", f"{STORM} 0"]


@TOGETHER.append
def an_effect_that_outlasts_its_cause_pages(site):
    site.resolve(site.storm()[:1])
    site.until(lambda: "LinkDown 1" in site.pages(0))


@TOGETHER.append
def a_storm_that_ends_root_first_costs_no_further_page(site):
    root, effect = site.storm()
    site.pages(1)
    site.resolve([root])
    site.fire("ClockDrift 3", ago=WAIT - 3)
    assert site.pages(2) == ["ClockDrift 3", f"{STORM} 0"]
    site.resolve([effect])


@TOGETHER.append
def a_root_that_outlasts_its_effects_costs_no_further_page(site):
    site.resolve(site.storm()[1:])
    site.pages(1)
    site.fire("ClockDrift 3", ago=WAIT - 3)
    assert site.pages(2) == ["ClockDrift 3", f"{STORM} 0"]


@TOGETHER.append
def a_page_does_not_go_on_inhibiting_for_an_alarm_that_has_resolved(site):
    site.fire("PowerLoss 0", ago=1, severity="major")
    lead = site.fire("LinkDown 1")
    site.fire("LinkDown 2", severity="major")
    site.until(lambda: len(site.hidden()) == 3)
    site.resolve(lead)
    site.fire("ClockDrift 1", severity="info")
    site.until(lambda: "ClockDrift 1" in site.pages(0))


@TOGETHER.append
def a_page_may_inhibit_what_its_alarm_does(site):
    site.storm()
    site.fire("ClockDrift 0", severity="info")
    site.fire("ClockDrift 3", ago=-1)
    assert site.pages(2) == ["ClockDrift 3", f"{STORM} 0"]


@TOGETHER.append
def labels_by_which_the_pager_itself_chooses_keep_alarms_apart(site):
    site.fire("FanStopped 0", ago=30, priority="P4")
    site.fire("Overheating 0", priority="P1")
    site.until(lambda: any(alert["labels"]["priority"] == "P1" for alert in site.paged()))


@TOGETHER.append
def so_do_labels_that_name_a_channel(site):
    site.fire("FanStopped 0", ago=30, severity="warning", squad="a")
    site.fire("Overheating 0", severity="warning", squad="b")
    site.until(lambda: any(alert["labels"]["squad"] == "b" for alert in site.paged("chat")))


@TOGETHER.append
def alarms_on_a_route_that_does_not_wait_cost_no_further_page(site):
    site.fire("PowerLoss 0", ago=1, lane="fast")
    site.fire("LinkDown 1", lane="fast")
    site.fire("ClockDrift 3")
    assert site.pages(3) == ["ClockDrift 3", "LinkDown 1", "PowerLoss 0"]
    assert _was_a_storm(site)


@TOGETHER.append
def an_alarm_is_not_hidden_behind_a_page_on_a_slower_route(site):
    site.fire("FanStopped 0", ago=30, severity="info")
    site.fire("Overheating 0", lane="hot")
    site.until(lambda: "Overheating 0" in site.pages(0))


@TOGETHER.append
def odd_characters_in_labels_are_matched_as_text(site):
    site.fire("PowerLoss 0", "LinkDown 1", note='a.*"b",c=~{d}\\\n é✓ ')
    site.until(lambda: len(site.hidden()) == 2)
    site.fire("ClockDrift 3", ago=-1)
    assert site.pages(2) == ["ClockDrift 3", f"{STORM} 0"]


@TOGETHER.append
def a_root_and_effects_with_one_start_are_one_storm(site):
    site.fire("LinkDown 1", "PowerLoss 0", "LinkDown 2")
    assert site.pages(1) == [f"{STORM} 0"]
    assert site.paged()[0]["annotations"]["size"] == "3"


@TOGETHER.append
def an_alarm_that_fires_three_times_is_three_events(site):
    for count in (1, 2, 3):
        alert = site.fire("LinkDown 1")
        site.until(lambda count=count: len(site.events()) == count)
        site.resolve(alert)
    assert site.events() == ["LinkDown 1"] * 3


@TOGETHER.append
def a_muted_root_is_an_event_and_its_effects_still_page(site):
    site.silence(device=f"{site.name}-0")
    site.fire("PowerLoss 0", ago=1)
    site.fire("LinkDown 1")
    assert site.pages(1) == [f"{STORM} 1"]
    assert site.events() == ["LinkDown 1", "PowerLoss 0"]


@TOGETHER.append
def a_storm_of_events_that_came_another_way_pages_too(site):
    steps = [(f"{site.name}-0", "PowerLoss", time.time() - 4), (f"{site.name}-1", "LinkDown", time.time())]
    site.service.post(faults.records(steps))
    assert site.pages(1, "chat") == [f"{STORM} 0"]


@APART.append
def alerts_page_when_netcover_stops(site):
    site.storm()
    site.service.server.stop()
    assert site.hidden() == []
    assert site.pages(3) == ["LinkDown 1", f"{STORM} 0", "PowerLoss 0"]


@APART.append
def alerts_page_when_netcover_hangs_or_dies(site):
    (watch,), released = site.service.loop.sources, threading.Event()
    watch.lease = 3
    site.storm()
    site.service.loop.read(lambda engine: released.wait(60))
    try:
        assert site.pages(3) == ["LinkDown 1", f"{STORM} 0", "PowerLoss 0"]
    finally:
        released.set()


@APART.append
def alerts_page_when_the_disk_is_full(site):
    def full(*_):
        raise Unavailable("the disk is full")

    site.storm()
    site.service.loop._store.commit = full
    site.fire("LinkDown 2")
    assert site.pages(4) == ["LinkDown 1", "LinkDown 2", f"{STORM} 0", "PowerLoss 0"]


def with_the_webhook_s_routes_from_the_docs_alerts_page_as_before_and_count_once(site):
    site.fire("ClockDrift 1")
    site.fire("ClockDrift 2", team="facilities")
    assert (site.pages(1), site.pages(1, "facilities")) == (["ClockDrift 1"], ["ClockDrift 2"])
    assert site.service.metric("netcover_reports_total", source="alertmanager", outcome="skipped") >= 2
    assert site.service.metric("netcover_reports_total", source="alertmanager", outcome="accepted") == 3


def a_route_that_is_closed_at_this_hour_speaks_for_no_other(site):
    site.fire("PowerLoss 0", ago=1, team="day")
    site.fire("LinkDown 1")
    assert site.pages(1) == [f"{STORM} 1"]


def the_inhibit_rule_of_an_earlier_manual_loses_no_page(site):
    site.fire("PowerLoss 0", ago=1)
    site.fire("LinkDown 1")
    site.until(site.hidden)
    site.fire("ClockDrift 0")
    site.until(lambda: {"ClockDrift 0", "PowerLoss 0", "LinkDown 1"} <= set(site.pages(0)))


def _documented_routes():
    (block,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "alerts.md").read_text(), re.DOTALL)
    first, last = yaml.safe_load(block)["route"]["routes"]
    return [first, *ROUTES, last]


def _silences(site):
    listed = site.client.get("/api/v2/silences").json()
    active = (silence for silence in listed if silence["status"]["state"] == "active")
    return [one for one in active if any(m["value"][:-2] == site.name for m in one["matchers"])]


def _was_a_storm(site):
    """Whether the model saw one, so that the scenario did put the rules to the test."""
    return any(alert["labels"]["place"][:-2] == site.name for alert in site.hook.alerts())


ROUTED = with_the_webhook_s_routes_from_the_docs_alerts_page_as_before_and_count_once
TIMED = a_route_that_is_closed_at_this_hour_speaks_for_no_other
UPGRADED = the_inhibit_rule_of_an_earlier_manual_loses_no_page
SCENARIOS = [*TOGETHER, *APART, ROUTED, TIMED, UPGRADED]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    names = {scenario: f"site{number}" for number, scenario in enumerate(SCENARIOS)}
    plans = [(TOGETHER, ROUTES), *(([one], ROUTES) for one in APART), ([ROUTED], _documented_routes())]
    plans.append(([TIMED], [{"matchers": ['team="day"'], "mute_time_intervals": ["always"]}]))
    earlier = {"source_matchers": [f'alertname="{STORM}"'], "target_matchers": ['generator!="netcover"']}
    plans.append(([UPGRADED], _documented_routes(), earlier))
    with ExitStack() as stack, ThreadPoolExecutor(len(SCENARIOS)) as pool:
        sites = {}
        for scenarios, *settings in plans:
            folder = tmp_path_factory.mktemp("site")
            sites |= stack.enter_context(monitored(folder, [names[one] for one in scenarios], *settings))
        return {scenario: pool.submit(scenario, sites[name]) for scenario, name in names.items()}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_scenario(outcomes, scenario):
    outcomes[scenario].result()
