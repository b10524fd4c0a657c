"""Records as Kafka's own programs write them."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from netcover.core import reconstruct
from tests.brokers import Names, java, properties_file
from tests.connectors.kafka.outputs import RECORDS, REPORTS, assert_published, kept, wait_for_seq
from tests.programs import eventually, free_port, program
from tests.services import as_record, running

pytestmark = pytest.mark.apache_kafka


def test_the_console_producer(tmp_path, apache):
    names = Names()
    apache.create(names.reports, 2)
    odd = {"marker": "größe 📈", "node": "東京", "time": "2025-03-03T07:10:00Z"}
    lines = [*map(json.dumps, RECORDS), "hello", json.dumps(odd, ensure_ascii=False)]
    command = ["-Dfile.encoding=UTF-8", "org.apache.kafka.tools.ConsoleProducer", "--topic", names.reports]
    command += ["--bootstrap-server", apache.address, "--compression-codec", "lz4"]
    subprocess.run([*java(), *command], input="\r\n".join(lines).encode(), check=True)
    reports = [*REPORTS, ("größe 📈", "東京", 1740985800)]
    with running(tmp_path, *names.flags(apache)) as service:
        wait_for_seq(service, len(reports))
        assert kept(service) == sorted(reports)
        assert_published(apache, names, service, reconstruct(reports, "mdl"))
    assert [record.value for record in apache.read(names.rejected)] == [b"hello"]


def test_kafka_connect_with_its_json_converter(tmp_path, apache):
    rows = [
        (marker, node, 1_700_000_000_250 + 1000 * at) for at, (marker, node, _) in enumerate(REPORTS[:60])
    ]
    in_seconds = [(marker, node, milliseconds / 1000) for marker, node, milliseconds in rows]
    (tmp_path / "rows").write_text("".join("{}\t{}\t{}\n".format(*row) for row in rows))
    (tmp_path / "text").write_text("".join(json.dumps(as_record(row)) + "\n" for row in in_seconds))
    cases = [(Names(), "rows", "true"), (Names(), "rows", "false"), (Names(), "text", "true")]
    converter = "org.apache.kafka.connect.json.JsonConverter"
    worker = {
        "bootstrap.servers": apache.address,
        "listeners": f"http://127.0.0.1:{free_port()}",
        "key.converter": converter,
        "value.converter": converter,
        "offset.storage.file.filename": tmp_path / "offsets",
        "plugin.discovery": "service_load",
    }
    files = [properties_file(tmp_path / "worker.properties", worker)]
    for names, form, schemas in cases:
        connector = {
            "name": names.reports,
            "connector.class": "ReportConnector",
            "topic": apache.create(names.reports),
            "file": tmp_path / form,
            "as": form,
            "value.converter": converter,
            "value.converter.schemas.enable": schemas,
        }
        files.append(properties_file(tmp_path / f"{names.reports}.properties", connector))

    classes = tmp_path / "classes"
    command = [*java(classes), "org.apache.kafka.connect.cli.ConnectStandalone", *files]
    (services := classes / "META-INF" / "services").mkdir(parents=True)
    (services / "org.apache.kafka.connect.source.SourceConnector").write_text("ReportConnector\n")
    jars, source = os.environ["NETCOVER_TEST_KAFKA_LIBS"] + "/current/*", "ReportConnector.java"
    compiler = [program("javac"), "-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", jars, "-d", classes]
    subprocess.run([*compiler, Path(__file__).with_name(source)], check=True)
    with subprocess.Popen(command) as connect:

        def written():
            assert connect.poll() is None
            return all(len(apache.read(names.reports)) == len(rows) for names, *_ in cases)

        try:
            eventually(written, 240)
        finally:
            connect.kill()

    for names, form, schemas in cases:
        assert ("payload" in json.loads(apache.read(names.reports)[0].value)) == (schemas == "true")
        unit = ["--time-unit", "ms"] if form == "rows" else []
        with running(tmp_path / names.reports, *names.flags(apache), *unit) as service:
            eventually(service.loop.caught_up)
            assert [dict(record.headers)["reason"] for record in apache.read(names.rejected)] == []
            assert kept(service) == sorted(in_seconds)
