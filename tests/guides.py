"""Runs the commands of a docs page as a reader would, so that the page cannot go stale.

Each ```sh block is run in order by one bash, which stops at the first failure. A ```text block
straight after one, with or without prose between, is what that block prints. Blocks fenced in any
other way, ```bash included, are only shown.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess
from typing import NamedTuple

from tests.programs import NETCOVER, ROOT, free_port

_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Step(NamedTuple):
    commands: str
    shown: str | None
    output: str = ""
    errors: str = ""


def steps(page):
    """The ```sh blocks of the page, which is a path from the top of the repository."""
    blocks = [*_FENCE.findall((ROOT / page).read_text(encoding="utf-8")), ("", "")]
    return [
        Step(text, blocks[index + 1][1] if blocks[index + 1][0] == "text" else None)
        for index, (kind, text) in enumerate(blocks)
        if kind == "sh"
    ]


def follow(page, folder, ports=(), replace=None, seconds=240):
    """Run the page in `folder`, which gets a link to `examples/`, and return its steps with their output.

    Each of `ports` becomes a free port, and each key of `replace` its value. A server on the default
    port moves too, if 8642 is among `ports`. Every line that the page shows must be printed, in
    order, on standard output or error; `…` in a shown line stands for any text. Whatever the page
    starts in the background is ended afterwards.
    """
    swaps = {**{str(port): str(free_port()) for port in ports}, **(replace or {})}
    found = [
        Step(_swap(step.commands, swaps), step.shown and _swap(step.shown, swaps)) for step in steps(page)
    ]
    assert found, f"{page} has no commands"
    logs = folder / ".guide"
    logs.mkdir()
    status = _run(_script(found, logs), folder, _environment(logs, swaps), seconds)
    done = [
        step._replace(output=_read(logs / f"{index}.out"), errors=_read(logs / f"{index}.err"))
        for index, step in enumerate(found)
        if (logs / f"{index}.out").exists()
    ]
    transcript = "\n".join(f"$ {step.commands}{step.output}{step.errors}" for step in done)
    assert status == 0, f"{page} stopped with status {status}:\n{transcript}"
    for step in done:
        _check(step)
    return done


def _swap(text, swaps):
    if not swaps:
        return text
    patterns = (rf"\b{old}\b" if old.isdigit() else re.escape(old) for old in swaps)
    return re.sub("|".join(patterns), lambda match: swaps[match[0]], text)


def _script(found, logs):
    place = shlex.quote(str(logs))
    blocks = (f"{{\n{step.commands}}} >{place}/{n}.out 2>{place}/{n}.err" for n, step in enumerate(found))
    # Standard input closes when the test ends in any way, a kill too, and then so does all that it started.
    guard = "exec 9<&0 </dev/null; ( (read -r -u 9 || kill -KILL 0) & ); exec 9<&-"
    return "\n".join([guard, "set -eo pipefail", *blocks])


def _environment(logs, swaps):
    """With `netcover` as the code under test, and the `python` that runs it, first on the path."""
    launcher = logs / "netcover"
    launcher.write_text(f'#!/bin/sh\nexec {shlex.join(NETCOVER)} "$@"\n')
    launcher.chmod(0o755)
    path = os.pathsep.join([str(logs), os.path.dirname(NETCOVER[0]), os.environ["PATH"]])
    moved = {"NETCOVER_PORT": swaps["8642"]} if "8642" in swaps else {}
    return {**os.environ, "PATH": path, **moved}


def _run(script, folder, environment, seconds):
    if not (folder / "examples").exists():
        (folder / "examples").symlink_to(ROOT / "examples")
    shell = subprocess.Popen(
        ["bash", "-c", script], cwd=folder, env=environment, stdin=subprocess.PIPE, start_new_session=True
    )
    try:
        return shell.wait(seconds)
    except subprocess.TimeoutExpired:
        return f"none, still running after {seconds} s"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.communicate()


def _read(path):
    return path.read_text(encoding="utf-8", errors="replace")


def _check(step):
    printed = [iter(step.output.splitlines()), iter(step.errors.splitlines())]
    whole = [step.output.splitlines(), step.errors.splitlines()]
    for line in (step.shown or "").splitlines():
        pattern = re.compile(".*".join(map(re.escape, line.rstrip().split("…"))) + r"\s*")
        if line.strip() not in ("", "…"):
            stream = 0 if any(map(pattern.fullmatch, whole[0])) else 1
            assert any(map(pattern.fullmatch, printed[stream])), (
                f"the page shows {line!r} after\n{step.commands}but it printed\n{step.output}{step.errors}"
            )
