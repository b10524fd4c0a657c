"""Work on a thread that the program's exit does not wait for, as it would for an executor's."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

T = TypeVar("T")


def aside(work: Callable[[], T]) -> Future[T]:
    result: Future[T] = Future()
    Thread(target=fulfil, args=(result, work), name="netcover-aside", daemon=True).start()
    return result


def fulfil(result: Future[T], work: Callable[[], T]) -> Future[T]:
    """Do the work now, unless whoever wanted it has given up."""
    if result.set_running_or_notify_cancel():
        try:
            result.set_result(work())
        except BaseException as error:
            result.set_exception(error)
    return result
