"""kill -9, at each step of a batch and at random moments, with reports flowing."""

import json
import random
import signal
import subprocess
import sys

from netcover.core import Simulator, reconstruct
from netcover.stream._store._recovery import read_engine
from tests.brokers import Names
from tests.connectors.kafka.dying import STEPS
from tests.connectors.kafka.outputs import assert_published, wait_for_seq
from tests.programs import ROOT, eventually
from tests.services import ServiceProcess, as_record


def test_nothing_is_lost_and_nothing_counts_twice(tmp_path, broker):
    chance, names = random.Random(1), Names()
    simulator, reports, bad = Simulator(nodes=30, p_infect=0.2, seed=1), [], set()
    broker.create(names.reports, 3)
    broker.create(names.updates, configs={"max.message.bytes": "1200"})
    flags = [*names.flags(broker), "--kafka-property", "max_poll_records=25"]

    def produce(markers):
        fresh = list(simulator.reports(markers))
        reports.extend(fresh)
        for partition in range(3):
            records = [as_record(report) for report in fresh[partition::3]]
            for place in range(0, len(records), 20):
                records.insert(place, junk := b"junk %d" % len(bad))
                bad.add(junk)
            broker.write(names.reports, records, partition)

    for step in chance.sample(list(STEPS), len(STEPS)):
        simulator.rewire(0.3)  # So that edges leave the network too.
        produce(8)
        count = {"reset begun": 1, "record sent": chance.randrange(5, 15)}.get(step) or chance.randrange(1, 3)
        command = [sys.executable, "-m", "tests.connectors.kafka.dying", step, str(count), "serve"]
        command += ["--state", tmp_path, "--port", "0", *flags]
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
            try:
                # Reports keep coming, since a sink that opens late has its first update only after them.
                while process.poll() is None:
                    try:
                        process.wait(4)
                    except subprocess.TimeoutExpired:
                        produce(2)
            finally:
                process.kill()
            assert process.returncode == -signal.SIGKILL, process.stderr.read()

    with ServiceProcess(tmp_path, *flags) as service:
        for _ in range(2):
            service.wait_ready()
            before = len(reports)
            produce(20)
            goal = chance.randrange(before, len(reports))
            eventually(lambda goal=goal: service.metric("netcover_seq") >= goal)
            service.kill()
            service.start()
        wait_for_seq(service, len(reports))
        assert_published(broker, names, service, reconstruct(reports, "mdl"))
        eventually(lambda: service.metric("netcover_consumer_lag") == 0)
        assert service.metric("netcover_kafka_offset_faults_total") == 0
        assert service.terminate() == 0
    engine = read_engine(tmp_path)
    assert (engine.seq, sorted(engine.reports())) == (len(reports), sorted(reports))
    assert {record.value for record in broker.read(names.rejected)} == bad
    updates = [json.loads(record.value) for record in broker.read(names.updates)]
    assert [update["seq"] for update in updates] == sorted(update["seq"] for update in updates)
    assert all(any(update.get(key) for update in updates) for key in ("more", "removed"))
