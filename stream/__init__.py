"""The engine running over time: a durable service, and the sources and sinks that it runs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._contracts import Delivery, Receipt, Rejection, Sink, Source

if TYPE_CHECKING:
    from ._service import Service

__all__ = ["Delivery", "Receipt", "Rejection", "Service", "Sink", "Source"]


def __getattr__(name: str) -> Any:
    # Commands that only cut incidents import this package too, and need no store or metrics.
    if name == "Service":
        return import_module("._service", __name__).Service
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
