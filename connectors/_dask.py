"""A model's objects as actors on Dask distributed."""

import logging
import pickle
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from importlib import import_module
from importlib.metadata import version
from typing import Any, Self

from ..core._models._workers import Holder, Link
from ..stream._cluster import Cluster, WorkerLost

_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 30
_RESTART_SECONDS = 10


def require_dask() -> None:
    """Dask is imported only on use, so that `from netcover import *` works without it."""
    try:
        import_module("distributed")
    except ModuleNotFoundError as error:
        raise ValueError(
            "workers need Dask: run pip install '.[cluster]' in the clone of netcover"
        ) from error


class DaskCluster(Cluster):
    """Starts `workers` processes on loopback, or joins the cluster of the `scheduler` at an address.

    With both, it waits until that cluster has so many workers. The workers need this version of netcover.
    Local ones start by importing the main module, so a script needs `if __name__ == "__main__":`.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        require_dask()
        from distributed import Client

        if workers is None and scheduler is None:
            raise ValueError("give a number of workers, or a scheduler's address")
        if workers is not None and (type(workers) is not int or workers < 1):
            raise ValueError(f"workers must be a whole number above 0, not {workers!r}")
        self._expected = workers or 1
        with ExitStack() as resources:
            place = scheduler if scheduler is not None else resources.enter_context(_local(self._expected))
            try:
                client = Client(
                    place, set_as_default=False, direct_to_workers=True, timeout=_PATIENCE_SECONDS
                )
            except (OSError, ValueError) as error:
                raise WorkerLost(f"no Dask scheduler answers at {scheduler}: {error}") from None
            self._client: Any = client
            resources.callback(self._close_client)
            if (found := len(self._workers(_PATIENCE_SECONDS))) < self._expected:
                raise WorkerLost(f"the Dask scheduler has {found} workers, and needs {self._expected}")
            self._resources = resources.pop_all()

    def close(self) -> None:
        """Free what the workers hold, and stop the workers that this started."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _close_client(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=2)

    def _connect(self, kind: type) -> Sequence[Link]:
        if self._client.status == "closed":
            raise WorkerLost("the connection to the Dask scheduler is closed")
        if not (workers := self._workers(_RESTART_SECONDS)):
            raise WorkerLost("the Dask scheduler has no workers")
        self._expected = len(workers)
        return [_Link(self._client, worker, kind) for worker in workers]

    def _workers(self, seconds: float) -> list[str]:
        """The workers' addresses, after a wait for any that are expected and missing."""
        deadline = time.monotonic() + seconds
        while len(workers := _addresses(self._client)) < self._expected and time.monotonic() < deadline:
            time.sleep(0.1)
        return workers


def _local(workers: int) -> Any:
    import dask.config
    from distributed import LocalCluster

    # An actor cannot be spilled or recomputed by Dask, so its memory manager could only do harm.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,  # pyright: ignore[reportArgumentType]
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )


def _addresses(client: Any) -> list[str]:
    try:
        return sorted(client.nthreads())
    except (OSError, RuntimeError, AttributeError):
        return []  # The scheduler is away, and the client says so variously.


class _RemoteHolder(Holder):
    def __init__(self, wanted: str, kind: bytes) -> None:
        if (own := version("netcover")) != wanted:
            raise ValueError(f"it has netcover {own}, and needs {wanted}")
        super().__init__(pickle.loads(kind))  # Only now, as another version may not have the class.


def _release(futures: list[Any]) -> None:
    """Dropping them is not enough: a wait that timed out leaves them in one of Dask's reference cycles."""
    for future in futures:
        with suppress(AttributeError, RuntimeError):  # The client is closed, and has freed them itself.
            future.release()


class _Link(Link):
    def __init__(self, client: Any, worker: str, kind: type) -> None:
        from distributed import Actor

        self._client, self._worker = client, worker
        # The actor lives for as long as this future does. Tied to one worker, it never restarts empty.
        future = client.submit(
            _RemoteHolder, version("netcover"), pickle.dumps(kind), actor=True, workers=[worker], pure=False
        )
        held = [future]
        self._release = weakref.finalize(self, _release, held)
        if (problem := self._wait(future.exception)) is not None:
            raise ValueError(f"the Dask worker {worker} cannot take a share of the work: {problem}")
        with client.as_current():
            self._actor: Any = Actor(_RemoteHolder, worker, future.key)
        held.append(self._actor._future)

    def close(self) -> None:
        self._release()

    def _send(self, message: bytes) -> Callable[[], bytes]:
        try:
            answer = self._actor.answer(message)
        except RuntimeError:
            raise self._lost() from None
        return lambda: self._wait(answer.result)

    def _wait(self, result: Callable[[float], Any]) -> Any:
        """A call to a dead worker can hang, so the scheduler is asked whether it lives."""
        while True:
            try:
                return result(_POLL_SECONDS)
            except TimeoutError as error:
                error.__traceback__ = None  # Dask keeps it in a cycle, which would keep this link alive.
                if self._worker not in _addresses(self._client):
                    raise self._lost() from None
            except Exception as error:
                raise self._lost(f": {error}") from error

    def _lost(self, cause: str = "") -> WorkerLost:
        return WorkerLost(f"the Dask worker {self._worker} is lost{cause}")
