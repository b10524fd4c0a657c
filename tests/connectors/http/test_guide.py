"""The pages on the service say what it does."""

import re
import sqlite3
from contextlib import closing

from netcover.connectors._cli._commands import _serve
from netcover.core._settings import Settings
from netcover.stream import Service
from netcover.stream._loop import Loop
from netcover.stream._store._recovery import read_kept
from tests.guides import follow
from tests.programs import ROOT
from tests.stream.traffic import reports

SERVICE = (ROOT / "docs/service.md").read_text(encoding="utf-8")
OPERATIONS = (ROOT / "docs/operations.md").read_text(encoding="utf-8")


def test_the_commands_give_what_the_page_shows(tmp_path):
    assert (
        len(follow("docs/service.md", tmp_path, ports=[8642], replace={"--max-time 2": "--max-time 4"})) == 2
    )


def test_the_python_example_takes_each_line_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", SERVICE, re.DOTALL)
    for node in ("wire", "blog"):
        with open("reports.jsonl", "a") as file:
            file.write(f'oops\n{{"marker": "story", "node": "{node}"}}\n')
        exec(example, {})
    printed = capsys.readouterr().out
    assert "Edge(source='wire', target='blog', gain=1)" in printed
    assert printed.count("skipped: this is not JSON") == 2
    assert list(read_kept("state")) == [("story", "wire", 1.0), ("story", "blog", 2.0)]


def test_the_pages_name_every_flag_metric_and_event(tmp_path):
    of_groups = [option for group in _serve.FLAG_GROUPS for option in group.OPTIONS]
    flags = [option.opts[0] for option in _serve.command.params if option not in of_groups]
    assert [flag for flag in flags if f"`{flag}" not in SERVICE] == []
    families = Loop(tmp_path, Settings()).metrics.registry.collect()
    names = [family.name for family in families if family.name.startswith("netcover")]
    assert [name for name in names if f"`{name}" not in OPERATIONS] == []
    code = "".join((ROOT / "stream" / name).read_text() for name in ("_commit.py", "_loop.py"))
    events = re.findall(r'_log\.\w+\(\s*"(\w+)"', code)
    assert len(events) > 5
    assert [event for event in events if f"`{event}`" not in OPERATIONS] == []


def test_sqlite_s_backup_of_a_running_service_is_a_state_folder(tmp_path):
    (tmp_path / "backup").mkdir()
    with Service(tmp_path / "state") as service:
        service.submit(reports(1, 100))
        with (
            closing(sqlite3.connect(f"file:{tmp_path}/state/store.sqlite?mode=ro", uri=True)) as live,
            closing(sqlite3.connect(tmp_path / "backup/store.sqlite")) as copy,
        ):
            live.backup(copy)
        with Service(tmp_path / "backup") as restored:
            assert (restored.network(), restored.submit([]).seq) == (service.network(), 100)
