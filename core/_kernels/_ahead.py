"""Compiling in a second process what the first will need soon. The two meet in the cache.

The first compiles for itself whatever it does not find there, so nothing depends on the second.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from . import _cache
from ._functions import Kernel, Subroutine, TupleKind
from ._guesses import Call, calls_below, first_guess, is_known

_POLL_SECONDS = 0.005


class Claims:
    """A folder with a file for each function that one of the two processes has begun, or has done.

    `other_is_needed` says whether to wait for a function that the other has begun.
    """

    def __init__(self, folder: Path, other_is_needed: Callable[[], bool] = lambda: False) -> None:
        self._folder, self._other_is_needed = folder, other_is_needed
        self._held: set[Subroutine] = set()

    @contextmanager
    def hold(self, function: Subroutine) -> Iterator[None]:
        taken = False
        while function not in self._held and not (taken := self._take(function)):
            if not (self._path(function, "begun").exists() and self._other_is_needed()):
                break
            threading.Event().wait(_POLL_SECONDS)
        try:
            yield
        finally:
            if taken:
                self._held.remove(function)
                with suppress(OSError):
                    self._path(function, "begun").replace(self._path(function, "done"))

    def names(self, state: str) -> set[str]:
        """The functions that are `begun`, or those that are `done`, as `name_of` gives them."""
        try:
            files = os.listdir(self._folder)
        except OSError:
            return set()
        return {file.removesuffix(f".{state}") for file in files if file.endswith(f".{state}")}

    def _take(self, function: Subroutine) -> bool:
        try:
            self._path(function, "begun").touch(exist_ok=False)
        except OSError:
            return False
        self._held.add(function)
        return True

    def _path(self, function: Subroutine, state: str) -> Path:
        return self._folder / f"{name_of(function)}.{state}"


def name_of(function: Subroutine) -> str:
    return f"{function.py_func.__module__}.{function.py_func.__name__}"


class Lookahead:
    """The second process's work. It starts at the far end of the kernel that the first is waiting for."""

    def __init__(self, claims: Claims, expected: Sequence[Subroutine]) -> None:
        self._claims, self._expected = claims, list(expected)
        self._heard: list[Call] = []
        self._tried: set[Call] = set()
        self._tuples: dict[type, TupleKind] = {}

    def hear(self, call: Call) -> None:
        """The first process has come to this kernel."""
        self._heard.insert(0, call)
        self._tried.add(call)
        self._tuples |= {kind.sort: kind for kind in call.kinds if isinstance(kind, TupleKind)}
        if call.function in self._expected:
            # Those that stand before it in its module belong to a branch that may not be taken at all.
            earlier = self._expected[: self._expected.index(call.function)]
            passed = [kernel for kernel in earlier if kernel.__module__ == call.function.__module__]
            self._expected.remove(call.function)
            self._expected.sort(key=passed.__contains__)

    def step(self) -> bool:
        """Compile one function, and say whether there was one that need not wait for the first process."""
        begun, done = self._claims.names("begun"), self._claims.names("done")
        for top in [*self._heard, *(first_guess(kernel, self._tuples) for kernel in self._expected)]:
            for call in calls_below(top):
                if call in self._tried or name_of(call.function) in done or not is_known(call.kinds):
                    continue
                if begun.isdisjoint(name_of(below.function) for below in calls_below(call)):
                    self._tried.add(call)
                    with suppress(Exception):
                        call.function.compile(call.kinds)
                    return True
        return False


def can_share(kernel: Kernel) -> bool:
    """Whether there is a cache in which another process could leave this kernel."""
    try:
        return bool(_cache.path_of(kernel.py_func, ()))
    except OSError:
        return False
