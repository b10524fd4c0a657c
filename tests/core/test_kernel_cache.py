"""Compiled kernels on disk: never stale, never another user's, and no obstacle to Ctrl-C."""

import os
import subprocess
import sys
import tempfile
import time
from types import ModuleType

import pytest

from netcover.core._kernels import COMPILING, _cache

pytestmark = pytest.mark.skipif(not COMPILING, reason="nothing is compiled")

CALLEE = """
from netcover.core._kernels import subroutine

@subroutine
def one():
    return 1
"""
CALLER = """
import numpy as np
from netcover.core._kernels import allocating_kernel
import callee

@allocating_kernel
def total(count):
    if count < 0:
        raise ValueError("too few")
    numbers = np.empty(count)
    numbers[0] = callee.one()
    return numbers[0]
"""
RUN = """
import caller
{meanwhile}
print(int(caller.total(3)))
try:
    caller.total(-1)
except ValueError as error:
    print(error)
"""


@pytest.fixture
def run(tmp_path):
    """Calls a kernel in a new process. Returns its result, and whether it had to be compiled."""
    (tmp_path / "callee.py").write_text(CALLEE)
    (tmp_path / "caller.py").write_text(CALLER)

    def run(meanwhile=""):
        done = subprocess.run(
            [sys.executable, "-B", "-c", RUN.format(meanwhile=meanwhile)],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        result, error = done.stdout.splitlines()
        assert error == "too few"
        return int(result), "compiling" in done.stderr

    return run


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_for_the_new_version(run, tmp_path):
    (tmp_path / "new.py").write_text(CALLEE.replace("1", "2"))
    assert run("import os; os.replace('new.py', 'callee.py')") == (1, True)
    assert run() == (2, True)
    (tmp_path / "callee.py").write_text("def unrelated(): pass\n" + CALLEE)
    assert run() == (1, False)
    assert {entry.parent.name for entry in tmp_path.rglob("*.nb?")} == {"cache"}


INTERRUPT = """
import signal, threading, time
from numba.core import event

class Interrupter(event.Listener):
    def on_start(self, _):
        event.unregister("numba:compile", self)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        while not heard:
            time.sleep(0.01)
        time.sleep(0.1)

    def on_end(self, _): pass

def interrupt(*_):
    heard.append(True)
    raise KeyboardInterrupt

heard = []
signal.signal(signal.SIGINT, interrupt)
event.register("numba:compile", Interrupter())
try:
    caller.total(3)
except KeyboardInterrupt:
    assert not caller.total.dispatcher.signatures, "it went on compiling"
else:
    raise SystemExit("the interrupt was lost")
"""


def test_ctrl_c_stops_the_compiler_and_the_next_call_works(run):
    assert run(INTERRUPT) == (1, True)


def test_help_does_not_wait_for_numba():
    program = """
import sys
from netcover.connectors._cli import COMMANDS, netcover
for command in COMMANDS:
    netcover.main([command, "--help"], standalone_mode=False)
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.DEVNULL)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The three places for a cache, best first, none of which exists yet."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(_cache, "user_cache_dir", lambda *_, **__: str(tmp_path / "own"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    start_anew()
    yield tmp_path / "chosen", tmp_path / "own", tmp_path / f"netcover-kernels-{os.geteuid()}"
    start_anew()


def start_anew():
    for remembered in (_cache._folders, _cache._warn_once, _cache._drop_unused):
        remembered.cache_clear()


VERSION = """
from typing import NamedTuple
import numpy as np
from netcover.core._kernels import I32, Arena, Row, Table, arena_at, kernel

TABLE, step = np.array([1]), 10

class Cell(Row): x: I32; y: I32
class Grid(Arena): cells: Table[Cell]
class Pair(NamedTuple): a: int; b: int

@kernel
def total(address, pair):
    return TABLE[0] + step + arena_at(Grid, address).cells[0].x + pair.a

grid = Grid()
grid.view("cells", 1)["x"] = 100
result = total(grid.address, Pair(a=1000, b=0))
"""


def test_code_is_compiled_anew_when_a_constant_or_a_layout_that_it_uses_changes(folders, monkeypatch):
    for old, new, result in [
        ("", "", 1111),
        ("[1]", "[2]", 1112),
        (", 10\n", ", 20\n", 1121),
        ("x: I32; y: I32", "y: I32; x: I32", 1111),
        ("a: int; b: int", "b: int; a: int", 1111),
    ]:
        monkeypatch.setitem(sys.modules, "version", version := ModuleType("version"))
        exec(VERSION.replace(old, new), vars(version))
        assert version.result == result
    assert len(list(folders[0].iterdir())) == 5


def test_a_damaged_or_renamed_entry_is_not_read(folders):
    for name in ("a-1", "b-1"):
        _cache.write(name, b"code")
    first, second = sorted(folders[0].iterdir())
    assert _cache.read("a-1") == _cache.read("b-1") == b"code"
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-1])
    assert (_cache.read("a-1"), _cache.read("b-1")) == (None, None)


def give_away(path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    os.chown(path, 12345, -1)


def share_with_a_group(path):
    give_away(path)
    os.chown(path, 0, 12345)
    path.chmod(0o775)


unsafe = pytest.mark.parametrize("expose", [give_away, share_with_a_group, lambda path: path.chmod(0o1777)])


@unsafe
def test_a_folder_that_another_user_can_write_is_passed_over(expose, folders, caplog):
    for folder in folders:
        _cache.write("a-1", b"code")
        assert (len(list(folder.iterdir())), _cache.read("a-1")) == (1, b"code")
        expose(folder)
        start_anew()
        assert _cache.read("a-1") is None
        assert f"{folder} is not used" in caplog.text
    _cache.write("b-1", b"code")
    assert "could not cache" in caplog.text
    assert [len(list(folder.iterdir())) for folder in folders] == [1, 1, 1]


@unsafe
def test_a_file_that_another_user_can_write_is_not_read(expose, folders):
    _cache.write("a-1", b"code")
    expose(*folders[0].iterdir())
    assert _cache.read("a-1") is None


def test_a_warm_folder_that_is_read_only_is_used_and_the_next_takes_what_it_lacks(folders, monkeypatch):
    _cache.write("a-1", b"old")
    monkeypatch.setattr(os, "access", lambda path, _: path != folders[0])  # No mode would stop root.
    start_anew()
    _cache.write("b-1", b"new")
    assert (_cache.read("a-1"), _cache.read("b-1")) == (b"old", b"new")
    assert [len(list(folder.glob("*"))) for folder in folders] == [1, 1, 0]


def test_only_our_entries_are_dropped_and_only_after_a_month_without_use(folders):
    for name in ("stale-1", "recent-1", "used-1"):
        _cache.write(name, b"code")
    (folders[0] / "other-1").touch()
    (folders[0] / "netcover.core.module-1").mkdir()
    for entry in folders[0].iterdir():
        os.utime(entry, (time.time() - (29 if "recent" in entry.name else 31) * 86400,) * 2)
    start_anew()
    _cache.read("used-1")
    _cache.write("new-1", b"code")
    left = {entry.name.removeprefix("netcover.").removesuffix(".nbc") for entry in folders[0].iterdir()}
    assert left == {"recent-1", "used-1", "new-1", "other-1"}
