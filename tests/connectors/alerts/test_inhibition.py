"""A real Alertmanager tells netcover of alarms, and pages for the storm and not for its consequences."""

from datetime import UTC, datetime

from tests import faults
from tests.alerting import Hook, alertmanager
from tests.programs import eventually, free_port
from tests.services import running

OTHERS = 'generator!="netcover"'
BY_MARKS = {"source_matchers": ['consequence_of=~".+"'], "equal": ["alertname", "device"]}
ON_THE_ROOT_S_DEVICE = {"source_matchers": ['alertname="NetcoverStorm"'], "equal": ["device"]}


def test_one_alert_for_a_storm_and_its_consequences_inhibited(tmp_path):
    port, (power, *effects) = free_port(), faults.storm()
    unrelated = [("sw-1", "DiskFull", power[2] + 6), ("sw-6", "LinkDown", power[2] + 7)]
    flags = ["--model", "events", "--topology", faults.TOPOLOGY, *faults.COLUMNS, "--alert-warm-up", 0]
    flags += ["--alertmanager", f"http://127.0.0.1:{port}", "--alert-inhibit", "--alert-on", "storms"]

    def fire(events):
        alerts = [
            {
                "labels": {"alertname": alarm, "device": device},
                "startsAt": datetime.fromtimestamp(at, UTC).isoformat(),
            }
            for device, alarm, at in events
        ]
        client.post("/api/v2/alerts", json=alerts).raise_for_status()

    def listed(*matchers, **states):
        return client.get("/api/v2/alerts", params={"filter": matchers, **states}).raise_for_status().json()

    def names(alerts):
        return {(alert["labels"]["device"], alert["labels"]["alertname"]) for alert in alerts}

    def storm_sizes():
        return [alert["annotations"]["size"] for alert in listed('alertname="NetcoverStorm"')]

    with (
        Hook() as pager,
        Hook() as hook,
        running(tmp_path / "state", *flags, "--alert-webhook", hook.url) as service,
    ):
        service.post(faults.records(faults.events()))
        rules = [rule | {"target_matchers": [OTHERS]} for rule in (BY_MARKS, ON_THE_ROOT_S_DEVICE)]
        routes = [
            {"receiver": "nobody", "matchers": ['consequence_of=~".+"']},
            {"receiver": "all", "continue": True},
            {"receiver": "pager"},
        ]
        receivers = [{"name": "nobody"}, {"name": "pager", "webhook_configs": [{"url": pager.url}]}]
        webhook = {"url": f"{service.url}/alertmanager"}
        with alertmanager(tmp_path, port, webhook, routes, receivers, rules) as client:
            fire([power])
            eventually(lambda: service.network()["seq"] == len(faults.events()) + 1)
            fire(effects[:1])
            eventually(lambda: storm_sizes() == ["2"])
            fire([*effects[1:], *unrelated])
            eventually(lambda: storm_sizes() == ["4"])
            eventually(lambda: names(listed(OTHERS, inhibited=False)) == {event[:2] for event in unrelated})
            assert names(listed(OTHERS, active=False)) == {event[:2] for event in (power, *effects)}

            # Every alert that is not inhibited is repeated twice a second. Some may still be on their way.
            pager.requests.clear()
            eventually(lambda: len(pager.requests) >= 6)
            pager.requests.clear()
            eventually(lambda: len(pager.requests) >= 9)
            assert names(pager.alerts()) == {("agg-1", "NetcoverStorm"), *(event[:2] for event in unrelated)}
        assert service.network()["seq"] == len(faults.events()) + 6  # None of our own came back as an event.
    assert {alert["labels"]["storm"] for alert in hook.alerts()} == {f"agg-1/PowerLoss@{power[2]:.0f}"}
