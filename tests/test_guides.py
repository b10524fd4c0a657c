import socket

import pytest

from tests.guides import follow
from tests.programs import eventually


def run(tmp_path, text, **options):
    (tmp_path / "page.md").write_text(text.replace("~~~", "```"), encoding="utf-8")
    return follow(tmp_path / "page.md", tmp_path, **options)


def test_blocks_share_one_shell_and_only_sh_blocks_run(tmp_path):
    page = "~~~sh\nx=12\n~~~\n~~~bash\nfalse\n~~~\n~~~sh\necho a $x b\n~~~\nGives\n~~~text\na … b\n~~~\n"
    assert [step.output for step in run(tmp_path, page)] == ["", "a 12 b\n"]


@pytest.mark.parametrize(
    "page",
    [
        "~~~sh\nfalse | cat\ntrue\n~~~\n",
        "~~~sh\necho one\n~~~\n~~~text\ntwo\n~~~\n",
        "~~~sh\necho one; echo two\n~~~\n~~~text\ntwo\none\n~~~\n",
        "No commands.\n",
    ],
)
def test_a_stale_page_fails(tmp_path, page):
    with pytest.raises(AssertionError):
        run(tmp_path, page)


def test_ports_move_and_servers_are_ended(tmp_path):
    page = (
        "~~~sh\npython -m http.server -b 127.0.0.1 8642 &\n"
        "curl -so /dev/null --retry 60 --retry-delay 1 --retry-connrefused 127.0.0.1:8642\necho 8642\n~~~\n"
    )
    port = int(run(tmp_path, page, ports=[8642])[0].output.split()[-1])
    assert port != 8642

    def refused():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) != 0

    eventually(refused, 20)
