"""Three brokers, whose leaders move, restart and die while reports keep coming."""

import json
import threading
from contextlib import closing, contextmanager

import pytest

from netcover.connectors._kafka._cluster import KafkaCluster
from netcover.connectors._kafka._topics import offset_ranges
from netcover.core import Simulator, reconstruct
from netcover.stream._store._recovery import read_engine
from tests.brokers import Names, ThreeBrokers
from tests.connectors.kafka.outputs import assert_published, wait_for_seq
from tests.programs import eventually
from tests.services import ServiceProcess, as_record

pytestmark = [pytest.mark.apache_kafka, pytest.mark.timeout(900)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ThreeBrokers(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@contextmanager
def load(cluster, topic):
    """Keeps writing reports, and a bad record now and then. At the end, the broker has all in both lists."""
    reports, bad, futures, done = [], [], [], threading.Event()

    def write():
        simulator = Simulator(nodes=30, p_infect=0.2, seed=1)
        while not done.wait(0.1):
            reports.extend(fresh := list(simulator.reports(1)))
            bad.append(b"junk %d" % len(bad))
            for value in [*(json.dumps(as_record(report)).encode() for report in fresh), bad[-1]]:
                futures.append(producer.send(topic, value, partition=len(futures) % 3))

    with cluster.producer(
        linger_ms=20, delivery_timeout_ms=600_000, reconnect_backoff_max_ms=500
    ) as producer:
        (writer := threading.Thread(target=write)).start()
        try:
            yield reports, bad
        finally:
            done.set()
            writer.join()
        for future in futures:
            future.get(240)


def test_an_offset_look_up_follows_a_leader_that_has_moved(cluster):
    topic = cluster.create(Names().reports, 3)
    cluster.write(topic, [b"a", b"b"], 1)
    partitions = cluster.partitions(topic)
    with closing(KafkaCluster(cluster.address).consumer()) as consumer:
        before = offset_ranges(consumer, partitions)
        cluster.move_leaders(topic)
        assert offset_ranges(consumer, partitions) == before


def test_nothing_is_lost_or_taken_twice(tmp_path, cluster):
    names = Names()
    topics = [names.reports, names.updates, names.network, names.rejected]
    cluster.create(names.reports, 4)  # The last stays idle.
    with ServiceProcess(tmp_path, *names.flags(cluster)) as service:
        service.wait_ready()
        with load(cluster, names.reports) as (reports, bad):

            def keeps_up():
                sent = len(reports)
                eventually(lambda: service.metric("netcover_seq") > sent)

            keeps_up()
            cluster.move_leaders(*topics)
            keeps_up()

            for node in cluster.nodes.values():
                node.stop()
                keeps_up()
                node.start()
                cluster.wait_in_sync(*topics)

            cluster.move_leaders(*topics)
            (victim := cluster.nodes[cluster.leaders(names.updates)[0]]).kill()
            keeps_up()
            service.kill()  # Its next start has a dead address among the bootstrap servers.
            service.start()
            keeps_up()
            victim.start()
            cluster.wait_in_sync(*topics)
        wait_for_seq(service, len(reports))
        assert_published(cluster, names, service, reconstruct(reports, "mdl"))
        eventually(lambda: service.metric("netcover_consumer_lag") == 0)
        assert service.terminate() == 0
        assert "earliest record" not in service.log()
    engine = read_engine(tmp_path)
    assert (engine.seq, sorted(engine.reports())) == (len(reports), sorted(reports))
    assert {record.value for record in cluster.read(names.rejected)} == set(bad)
    numbers = [json.loads(record.value)["seq"] for record in cluster.read(names.updates)]
    assert numbers == sorted(numbers)
