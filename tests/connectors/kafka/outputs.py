"""Reports to put in, and readers of what comes out, which share no code with the service."""

import json

from netcover.core import Simulator
from tests.programs import eventually
from tests.services import as_record

REPORTS = list(Simulator(nodes=15, p_infect=0.2, seed=3).reports(60))
RECORDS = [as_record(report) for report in REPORTS]


def events(caplog, name):
    return [record for record in caplog.records if getattr(record, "event", None) == name]


def edges_of(network):
    """{(source, target): gain} of a `Network`, or of the JSON of `GET /network`."""
    if isinstance(network, dict):
        return {(edge["source"], edge["target"]): edge["gain"] for edge in network["edges"]}
    return {(edge.source, edge.target): edge.gain for edge in network.edges}


def follow_updates(values):
    """The edges after these updates. It insists that each fits what came before; None without a reset."""
    edges = None
    for update in map(json.loads, values):
        if update.get("reset"):
            edges = {}
        if edges is None:
            continue
        for edge in update["removed"]:
            assert edges.pop((edge["source"], edge["target"])) == edge["gain"]
        for kind, known in (("added", False), ("changed", True)):
            for edge in update[kind]:
                assert ((edge["source"], edge["target"]) in edges) == known
                edges[edge["source"], edge["target"]] = edge["gain"]
    return edges


def from_updates(broker, topic):
    return follow_updates(record.value for record in broker.read(topic))


def from_table(broker, topic):
    table = {record.key: record.value for record in broker.read(topic)}
    edges = {tuple(json.loads(key)): json.loads(value) for key, value in table.items() if value is not None}
    assert all(key == (edge["source"], edge["target"]) for key, edge in edges.items())
    return {key: edge["gain"] for key, edge in edges.items()}


def kept(service):
    return sorted(service.loop.read(lambda engine: list(engine.reports())).result())


def wait_for_seq(service, seq):
    eventually(lambda: service.metric("netcover_seq") >= seq)
    assert service.network()["seq"] == seq


def assert_published(broker, names, service, expected):
    """The service has the expected `Network`, and readers of both topics come to hold it too."""
    edges = edges_of(expected)
    assert edges_of(service.network()) == edges
    eventually(lambda: from_table(broker, names.network) == edges)
    eventually(lambda: from_updates(broker, names.updates) == edges)
