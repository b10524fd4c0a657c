"""The main path on Apache Kafka 0.9, which has no headers, no timestamps and no topic ids."""

import json

import pytest

from netcover.core import reconstruct
from tests.brokers import Names, OldestKafka
from tests.connectors.kafka.outputs import RECORDS, REPORTS, assert_published, wait_for_seq
from tests.programs import eventually, netcover
from tests.services import ServiceProcess

pytestmark = pytest.mark.apache_kafka


def test_send_serve_kill_and_serve_again(tmp_path):
    names, half = Names(), len(REPORTS) // 2
    with OldestKafka(tmp_path) as broker, ServiceProcess(tmp_path / "state", *names.flags(broker)) as service:
        eventually(lambda: any(f"--create --topic {names.network}" in p for p in service.problems()))
        broker.create(names.reports, 3)
        broker.create(names.updates)
        broker.create(names.rejected)
        broker.create(names.network, configs={"cleanup.policy": "compact"})
        service.wait_ready()

        target = ["--kafka", broker.address, "--topic", names.reports, "--kafka-property", "api_version=0.9"]
        sent = netcover("send", *target, stdin="\n".join(map(json.dumps, RECORDS[:half])))
        assert sent.returncode == 0, sent.stderr
        wait_for_seq(service, half)
        assert_published(broker, names, service, reconstruct(REPORTS[:half]))

        service.kill()
        place = sum(record.partition == 1 for record in broker.read(names.reports))
        broker.write(names.reports, [b"junk", None, *RECORDS[half:]], 1)
        service.start()
        wait_for_seq(service, len(REPORTS))
        assert_published(broker, names, service, reconstruct(REPORTS))
        (rejected,) = broker.read(names.rejected)
        facts = json.loads(rejected.key)
        assert (rejected.value, facts["partition"], facts["offset"]) == (b"junk", 1, place)
        assert service.metric("netcover_kafka_offset_faults_total") == 0

        with broker.consumer(group_id="netcover") as monitor:
            ends = monitor.end_offsets(broker.partitions(names.reports))
            eventually(lambda: {partition: monitor.committed(partition) for partition in ends} == ends)
        assert service.terminate() == 0
