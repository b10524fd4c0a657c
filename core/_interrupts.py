"""Work that Ctrl-C cannot tear.

Python raises KeyboardInterrupt in the main thread, between any two steps of whatever it does. A model
changes several tables for one report, and cannot be left between them. So the work runs on another thread,
and the interrupt only asks it to stop where it can.
"""

import _thread
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.1  # On Windows a wait without end cannot be interrupted.


def interruptible() -> bool:
    """Whether Ctrl-C can land in the calling thread."""
    return _thread.get_ident() == threading.main_thread().ident


def beside(work: Callable[..., T], *arguments: Any) -> Future[T]:
    """Start work that changes nothing on another thread. An interrupt does not wait for it."""
    pool = ThreadPoolExecutor(1)
    started = pool.submit(work, *arguments)
    pool.shutdown(wait=False)
    return started


def shielded(work: Callable[[list[bool]], T]) -> T:
    """Call `work(stop)`. An interrupt fills `stop`, and is raised once `work` has returned."""
    stop: list[bool] = []
    outcome: list[Any] = []
    # `threading` waits on conditions written in Python, whose locks an interrupt can leave held.
    running, done = _thread.allocate_lock(), _thread.allocate_lock()

    def run() -> None:
        with running:
            try:
                outcome.append((None if stop else work(stop), None))
            except BaseException as error:
                outcome.append((None, error))
        done.release()

    done.acquire()
    try:
        try:
            _thread.start_new_thread(run, ())
        except RuntimeError:  # The interpreter is shutting down, and starts no more threads.
            run()
        while not done.acquire(timeout=_POLL_SECONDS):
            pass
    finally:
        stop.append(True)
        running.acquire()
        running.release()
    result, error = outcome.pop()
    if error is not None:
        raise error
    return result
