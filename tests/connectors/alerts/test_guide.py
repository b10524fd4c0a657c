import shlex

from tests.alerting import alertmanager_program
from tests.guides import follow


def test_the_guide_leads_to_a_network_and_to_an_alert(tmp_path):
    program = {"alertmanager --config": f"{shlex.quote(alertmanager_program())} --config"}
    steps = follow("docs/faults.md", tmp_path, ports=[8642, 9093], replace=program)
    assert steps[0].output == steps[0].shown
    assert "At risk next: Overheating" in steps[-1].output
