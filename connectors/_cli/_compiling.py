"""A first run: a second process compiles beside the command, and a terminal shows how far they are.

Only a command does this. A program that imports netcover gets no process that it did not ask for.
"""

import gc
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from ...core._kernels import _ahead, _functions, cores
from ...core._kernels._functions import Kernel, Subroutine, Watcher
from ...core._kernels._guesses import Call, calls_below, first_guess, kernels_reached
from .._terminal import can_show_bar, interlude

_OBJECTS_A_COLLECTION = 200_000  # The compiler makes millions, and keeps most of them.
_IDLE_SECONDS = 15.0  # After this long without work the second process ends, and frees its memory.


class FirstRun(Watcher):
    """`starts` are the functions that the command will call, as `module:name`. `cleanup` ends with it."""

    def __init__(self, starts: Sequence[str], cleanup: ExitStack) -> None:
        self._starts, self._cleanup = starts, cleanup
        self._folder = ""
        self._claims: _ahead.Claims | None = None
        self._second: subprocess.Popen[bytes] | None = None
        self._expected: set[str] = set()

    @contextmanager
    def compiling(self, kernel: Kernel, kinds: tuple[Any, ...]) -> Iterator[None]:
        with suppress(OSError):  # The command can do all of it alone.
            self._tell(kernel, kinds)
        usual = gc.get_threshold()
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        try:
            with self._bar(kernel) if can_show_bar() else super().compiling(kernel, kinds):
                yield
        finally:
            gc.set_threshold(*usual)

    def _bar(self, kernel: Kernel) -> AbstractContextManager[Any]:
        for expected in [kernel] if self._expected else [kernel, *kernels_reached(self._starts)]:
            calls = calls_below(first_guess(expected, {}))
            self._expected = self._expected | {_ahead.name_of(call.function) for call in calls}
        return interlude("Compiling the kernels, which is needed only once", self._share_done)

    def hold(self, function: Subroutine) -> AbstractContextManager[Any]:
        return self._claims.hold(function) if self._claims else nullcontext()

    def _share_done(self) -> float:
        return len(self._claims.names("done") & self._expected) / len(self._expected) if self._claims else 0.0

    def _tell(self, kernel: Kernel, kinds: tuple[Any, ...]) -> None:
        if self._claims is None:
            self._folder = tempfile.mkdtemp(prefix="netcover-compiling-")
            self._cleanup.callback(shutil.rmtree, self._folder, ignore_errors=True)
            self._cleanup.callback(self._end_second)
            self._claims = _ahead.Claims(Path(self._folder), self._second_runs)
        if not self._second_runs():
            if self._second is not None and self._second.returncode:  # Its claims stand for good.
                return
            if (
                cores() < 2
                or getattr(sys, "frozen", False)
                or not sys.executable
                or not _ahead.can_share(kernel)
            ):
                return
            self._end_second()
            self._second = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._folder, *self._starts],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            )
        assert self._second is not None
        assert self._second.stdin is not None
        self._second.stdin.write(pickle.dumps(Call(kernel, kinds)))

    def _second_runs(self) -> bool:
        return self._second is not None and self._second.poll() is None

    def _end_second(self) -> None:
        if self._second is not None:
            with self._second:
                self._second.kill()


class _Second(Watcher):
    def __init__(self, claims: _ahead.Claims) -> None:
        self._claims = claims

    def hold(self, function: Subroutine) -> AbstractContextManager[Any]:
        return self._claims.hold(function)


def _compile_ahead(folder: str, *starts: str) -> None:
    """The second process. It hears of each kernel that the command comes to, and ends with the command."""
    gc.disable()
    heard: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                heard.put(pickle.load(sys.stdin.buffer))
        except EOFError:  # The command was killed.
            shutil.rmtree(folder, ignore_errors=True)
        finally:
            os._exit(1)

    claims = _ahead.Claims(Path(folder))
    lookahead = _ahead.Lookahead(claims, kernels_reached(starts))
    _functions.WATCHERS.append(_Second(claims))
    threading.Thread(target=listen, daemon=True).start()
    _functions.start_compiler()
    worked = time.monotonic()
    while time.monotonic() < worked + _IDLE_SECONDS:
        while not heard.empty():
            lookahead.hear(heard.get())
        if lookahead.step():
            worked = time.monotonic()
        else:
            time.sleep(0.02)
    os._exit(0)


if __name__ == "__main__":
    try:
        _compile_ahead(*sys.argv[1:])
    finally:  # Python's own exit would abort, and dump core, because a thread is reading standard input.
        os._exit(1)
