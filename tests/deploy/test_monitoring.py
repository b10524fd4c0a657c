"""The alert rules and the dashboard, against promtool and a Prometheus that scrapes a real service."""

import itertools
import os
import re
import shutil
import subprocess

import httpx
import pytest

from netcover.core import Simulator
from tests.brokers import Names, ProtocolBroker
from tests.deploy.manifests import COMPOSE, DASHBOARD, DEPLOY, RULES, load
from tests.programs import eventually, free_port, program
from tests.services import as_record, running

QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
TOKEN = "a $ecret %s"


def test_every_rule_passes_a_test_in_which_it_fires_and_one_in_which_it_does_not():
    subprocess.run([program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yaml"], check=True)
    cases = [case for test in load("prometheus/rules.test.yaml")["tests"] for case in test["alert_rule_test"]]
    tested = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert tested == set(itertools.product([rule["alert"] for rule in RULES], (True, False)))


def test_the_panels_of_the_dashboard_fill_their_grid_once():
    places = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(places)


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """A service with Kafka and a token, and Prometheus started as Compose starts it, but on loopback."""
    program("prometheus")
    folder, names, port = tmp_path_factory.mktemp("scraped"), Names(), free_port()
    (folder / "token").write_text(TOKEN)
    with (
        ProtocolBroker(folder) as broker,
        running(
            folder / "state", *names.flags(broker), "--token-file", folder / "token", token=TOKEN
        ) as service,
    ):
        service.wait_ready()
        swaps = {
            "/tmp/netcover-token": folder / "written-token",
            "/etc/netcover": folder / "config",
            "path=/prometheus": f"path={folder / 'series'}",
            "=:9090": f"=127.0.0.1:{port}",
            "netcover:8642": service.url.removeprefix("http://"),
            "15s": "250ms",
            "$$": "$",
        }

        def moved(text):
            return re.sub("|".join(map(re.escape, swaps)), lambda match: str(swaps[match[0]]), text)

        config = shutil.copytree(DEPLOY / "prometheus", folder / "config") / "prometheus.yaml"
        config.write_text(moved(config.read_text()))
        command = list(map(moved, COMPOSE["services"]["prometheus"]["entrypoint"]))
        assert f"127.0.0.1:{port}" in command[-1]
        with (
            subprocess.Popen(command, env=os.environ | {"NETCOVER_TOKEN": TOKEN}) as prometheus,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
        ):
            try:
                service.prometheus = client
                eventually(lambda: prometheus.poll() is None and ask(service, 'up{job="netcover"} == 1'))
                reports = list(Simulator(nodes=20, seed=1).reports(60))
                broker.write(names.reports, [b"junk", *map(as_record, reports)])
                eventually(lambda: ask(service, f"netcover_seq == {len(reports)}"))
                yield service
            finally:
                prometheus.kill()


def ask(service, query):
    """The values that Prometheus gives for the query; none while it is starting."""
    try:
        reply = service.prometheus.get("/api/v1/query", params={"query": query})
    except httpx.ConnectError:
        return []
    if reply.status_code == 503:
        return []
    assert reply.status_code == 200, reply.text
    return [float(series["value"][1]) for series in reply.json()["data"]["result"]]


def test_prometheus_holds_what_the_service_says(scraped):
    network = scraped.network()
    assert network["edges"]
    eventually(lambda: ask(scraped, "netcover_edges") == [len(network["edges"])])
    eventually(lambda: ask(scraped, "netcover_consumer_lag") == [0])
    assert ask(scraped, "netcover_description_length") == [pytest.approx(network["bits"])]
    assert ask(scraped, 'netcover_reports_total{source="kafka", outcome="rejected"}') == [1]


def test_promtool_finds_no_fault_in_the_metrics(scraped):
    text = scraped.client.get("/metrics").content
    subprocess.run([program("promtool"), "check", "metrics"], input=text, check=True)


def test_every_series_that_a_rule_or_panel_names_exists(scraped):
    variables = [
        variable["query"] for variable in DASHBOARD["templating"]["list"] if variable["type"] == "query"
    ]
    for query in (*QUERIES, *variables, *(rule["expr"] for rule in RULES)):
        selectors = re.findall(r"\b(?:up|netcover_\w+|process_\w+)\b(?:\{.*?\})?", query)
        assert selectors, query
        for selector in selectors:
            assert ask(scraped, selector.replace("$instance", ".*")), f"{selector} in {query}"


def test_every_panel_has_data(scraped):
    for query in QUERIES:
        query = query.replace("$__rate_interval", "10m").replace("$instance", ".*")
        eventually(lambda query=query: any(value >= 0 for value in ask(scraped, query)), 60)


def test_the_rules_are_loaded_and_none_fires_on_a_healthy_service(scraped):
    def loaded():
        groups = scraped.prometheus.get("/api/v1/rules").json()["data"]["groups"]
        rules = [rule for group in groups for rule in group["rules"]]
        return rules if all(rule["health"] == "ok" and rule["state"] != "firing" for rule in rules) else None

    assert [rule["name"] for rule in eventually(loaded, 60)] == [rule["alert"] for rule in RULES]
