import shlex

from tests.alerting import alertmanager_program
from tests.guides import follow
from tests.programs import ROOT

# A last step: what the page says is silenced.
SILENCED = """
silenced() {
  curl -fsG http://127.0.0.1:9093/api/v2/alerts -d active=false |
    python -c 'import json, sys; print(sorted(a["labels"]["device"] for a in json.load(sys.stdin)))'
}
until silenced | grep -Fx "['agg-1', 'sw-1', 'sw-2']"; do sleep 0.2; done
"""


def test_the_guide_leads_to_a_network_to_causes_and_to_one_alert(tmp_path):
    text = (ROOT / "docs" / "faults.md").read_text(encoding="utf-8")
    (page := tmp_path / "page.md").write_text(f"{text}\n```sh{SILENCED}```\n", encoding="utf-8")
    (tmp_path / "deploy").symlink_to(ROOT / "deploy")
    program = {"alertmanager --config": f"{shlex.quote(alertmanager_program())} --config"}
    steps = follow(page, tmp_path, ports=[8642, 9093], replace=program)
    assert len(steps[0].output.splitlines()) == len(steps[0].shown.splitlines())
    assert steps[-2].output == steps[-2].shown
    assert steps[-1].output == "['agg-1', 'sw-1', 'sw-2']\n"
