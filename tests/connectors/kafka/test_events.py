"""The model of events between two topics."""

import json

from tests import faults
from tests.brokers import Names
from tests.connectors.kafka.outputs import wait_for_seq
from tests.programs import eventually
from tests.services import running


def test_a_log_comes_in_and_scoped_edges_and_a_storm_go_out(tmp_path, broker):
    names, log = Names(), [*faults.events(), *faults.storm()]
    broker.create(names.reports)
    broker.write(names.reports, [json.dumps(record).encode() for record in faults.records(log)])
    flags = ["--model", "events", "--topology", faults.TOPOLOGY, *faults.COLUMNS]
    flags += ["--alert-topic", alerts := f"{names.reports}.alerts", "--alert-warm-up", 0]

    def scopes():
        latest = {record.key: record.value for record in broker.read(names.network)}
        edges = map(json.loads, filter(None, latest.values()))
        return {(edge["source"], edge["target"]): edge["scope"] for edge in edges}

    with running(tmp_path, *names.flags(broker), *flags) as service:
        wait_for_seq(service, len(log))
        eventually(lambda: scopes() == faults.SCOPES)
        eventually(lambda: service.metric("netcover_alerts_sent_total"))
    assert {json.loads(record.value)["labels"]["root"] for record in broker.read(alerts)} == {"PowerLoss"}
