"""A first run: what is expected to be needed, the second process that compiles it, and what a person sees."""

import json
import os
import subprocess
import sys

import pytest

from netcover.core._kernels import COMPILING, cores
from tests.programs import ROOT

pytestmark = pytest.mark.skipif(not COMPILING, reason="nothing is compiled")

WORK = """
from typing import Any, NamedTuple
import numpy as np
from numpy.typing import NDArray
from netcover.core._kernels import kernel, subroutine

class Grid(NamedTuple):
    cells: Any

@subroutine
def head(row: Any) -> float:
    return row[0]

@kernel
def first(grid: Grid) -> float:
    return grid.cells[0, 0]

@kernel
def second(grid: Grid, more: NDArray[np.float64], row: int) -> float:
    cells = grid.cells
    return head(cells[row]) + head(more[0])

@kernel
def unused(number: int) -> int:
    return number

class Job:
    def run(self):
        return first(GRID), second(GRID, GRID.cells, 1)
    def other(self):
        return unused(1)

GRID = Grid(np.arange(4.0).reshape(2, 2))
"""
RUN = """
import contextlib, os, pathlib, sys, psutil, work
from netcover.connectors._cli._compiling import FirstRun
from netcover.core._kernels._functions import WATCHERS
from tests.programs import eventually

def cached():
    return sorted(path.name.partition("-")[0] for path in pathlib.Path("cache").rglob("*.nbc"))

with contextlib.ExitStack() as cleanup:
    WATCHERS.append(run := FirstRun(["work:Job.run"], cleanup))
    work.first(work.GRID)
    {meanwhile}
    print(work.second(work.GRID, work.GRID.cells, 1), len(psutil.Process().children()))
print(cached(), psutil.Process().children(), os.listdir("temporary"))
"""


@pytest.fixture
def first_run(tmp_path):
    (tmp_path / "work.py").write_text(WORK)
    (tmp_path / "temporary").mkdir()
    places = {"NUMBA_CACHE_DIR": tmp_path / "cache", "TMPDIR": tmp_path / "temporary", "TERM": "xterm"}
    environment = os.environ | {name: str(place) for name, place in places.items()}

    def run(script, before=""):
        command = [sys.executable, "-c", f"import sys; sys.path.append({str(ROOT)!r}); {before}\n{script}"]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines(), done.stderr

    return run


needs_two_cores = pytest.mark.skipif(cores() < 2, reason="one core gets no second process")
ALL_OF_IT = "['first', 'head', 'second'] [] []"


@needs_two_cores
def test_a_second_process_compiles_what_comes_next_and_leaves_nothing_behind(first_run):
    output, errors = first_run(RUN.format(meanwhile="eventually(lambda: 'second' in cached())"))
    assert output == ["2.0 1", ALL_OF_IT]
    assert errors == "netcover: compiling its kernels; this is needed once, please wait\n"


@needs_two_cores
def test_the_command_goes_on_when_the_second_process_dies_in_the_middle_of_a_function(first_run):
    dying = "run._second.kill(); run._second.wait(); pathlib.Path(run._folder, 'work.head.begun').touch()"
    assert first_run(RUN.format(meanwhile=dying))[0] == ["2.0 0", ALL_OF_IT]


@needs_two_cores
def test_ctrl_c_ends_the_second_process_without_a_crash(first_run):
    interrupt = (
        "eventually(lambda: 'second' in cached()); run._second.send_signal(2); print(run._second.wait())"
    )
    # A process that a shell starts in the background ignores the signal, and so would its children.
    heeding = "import signal; signal.signal(2, signal.default_int_handler)"
    assert first_run(RUN.format(meanwhile=interrupt), heeding)[0] == ["1", "2.0 0", ALL_OF_IT]


def test_a_terminal_gets_a_bar_and_a_frozen_program_no_process(first_run):
    output, errors = first_run(
        RUN.format(meanwhile=""), "sys.frozen = True; sys.stderr.isatty = lambda: True"
    )
    assert output == ["2.0 0", ALL_OF_IT]
    assert "Compiling the kernels" in errors
    assert "33%" in errors
    assert "please wait" not in errors


WATCHED = """
import gc, json, sys
from netcover.connectors._cli import _preload, netcover
from netcover.core._kernels._functions import Kernel
from netcover.core._kernels._guesses import kernels_reached

starts, first_run = [], _preload._first_run
_preload._first_run = lambda given: starts.extend(given) or first_run(given)
netcover.main(sys.argv[1:], standalone_mode=False)
used = [each for each in gc.get_objects() if type(each) is Kernel and each.loaded]
print(json.dumps([[each.__name__ for each in kernels] for kernels in (used, kernels_reached(starts))]))
"""


@pytest.mark.parametrize(
    "line",
    [
        "demo --markers 20",
        "infer examples/reports.csv",
        "stream examples/reports.csv",
        "infer examples/reports.csv --model timed",
        "infer examples/faults.csv --model events --node alarm --group-by device",
    ],
)
def test_every_kernel_that_a_command_uses_is_expected(line):
    output = subprocess.check_output([sys.executable, "-c", WATCHED, *line.split()], cwd=ROOT, text=True)
    used, expected = map(set, json.loads(output.splitlines()[-1]))
    assert used
    assert used <= expected
