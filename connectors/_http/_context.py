"""What a service's routes work with, and what its groups of flags add to before it starts."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.routing import BaseRoute

from ...core import Engine
from ...core._driver import STALE
from ...stream._contracts import Delivery, Receipt
from ...stream._loop import Loop

if TYPE_CHECKING:
    from .._reading._records import Fields

T = TypeVar("T")


@dataclass
class ServiceContext:
    """`routes` need the token, if there is one; `open_routes` do not, so they must tell nothing of the data.

    `fields` and `stamp` say how JSON records become reports. `flags` holds every parsed flag by its Python
    name. `cleanup` is closed when the service has stopped, or could not start.
    """

    loop: Loop
    fields: "Fields"
    stamp: bool
    flags: Mapping[str, Any]
    routes: list[BaseRoute] = field(default_factory=list)
    open_routes: list[BaseRoute] = field(default_factory=list)
    cleanup: ExitStack = field(default_factory=ExitStack)
    alertmanager: Any = field(init=False)  # The webhook's route, which the flags for incidents set.
    # Each busy thread makes a report wait for the interpreter, every time that it has let go of it.
    _working: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(3))
    _encoding: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def view(self) -> Engine:
        """The engine as it is now, to be asked `beside` it."""
        return await asyncio.wrap_future(self.loop.view())

    async def beside(self, function: Callable[..., T], *arguments: Any) -> T:
        """Do the work of a question on another thread."""
        async with self._working:
            return await run_in_threadpool(function, *arguments)

    async def encoding(self, function: Callable[..., T], *arguments: Any) -> T:
        """As `beside`, for a short step that must not wait for long ones."""
        async with self._encoding:
            return await run_in_threadpool(function, *arguments)

    async def read(self, function: Callable[[Engine], T]) -> T:
        """Run a function on the engine's thread. Reports wait for it, so it may only look something up."""
        return await asyncio.wrap_future(self.loop.read(function))

    async def settle(self, patience: float = 30.0, slack: float = STALE) -> None:
        """Wait, at most so many seconds, until all but this share of the reports are fitted and judged."""
        with suppress(Exception):  # The network then stands as it is, and `pending` says so.
            await asyncio.wait_for(asyncio.wrap_future(self.loop.settled(slack)), patience)

    async def submit(self, source: str, delivery: Delivery) -> Receipt:
        """Return once the delivery is on disk and in the network, or raise `Unavailable`."""
        return await asyncio.wrap_future(self.loop.submit(source, delivery))
