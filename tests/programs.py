"""What tests need from outside: our own command, other programs, free ports and the public data."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
NETCOVER = [sys.executable, "-m", "netcover"]


def netcover(*arguments, stdin="", **options):
    """Run the command to its end, with text in and out."""
    command = [*NETCOVER, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, encoding="utf-8", timeout=240, **options)


def missing(what):
    """Skip the test, except in CI, which must have everything."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI may not skip")
    pytest.skip(f"{what} is not installed")


def program(*names):
    """The path of the first of these programs that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or missing(names[0])


def public_data(name):
    """The folder of a public data set, which is not part of the repository."""
    folder = Path(os.environ.get("NETCOVER_TEST_DATA", ROOT.parent / "shared" / "data"), name)
    if not folder.is_dir():
        pytest.skip(
            f"the public data set {name} is absent; NETCOVER_TEST_DATA names the folder that holds it"
        )
    return folder


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=120):
    """Wait until `condition()` gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.02)
    return result
