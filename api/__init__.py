"""Reconstruct who passes what to whom, from who reported what and when.

>>> from netcover import reconstruct
>>> reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover").edges
(Edge(source='wire', target='blog', gain=1),)
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from netcover.connectors import DaskCluster, read_network, read_posts, read_reports, submit_posts
    from netcover.core import (
        Bounds,
        Cut,
        Edge,
        Engine,
        Evaluation,
        Network,
        ReportError,
        Simulator,
        UnknownNameError,
        Update,
        check,
        description_lengths,
        evaluate,
        find_causes,
        is_globally_consistent,
        is_locally_consistent,
        reconstruct,
        verdict,
    )
    from netcover.stream import Delivery, Receipt, Rejection, Service, Sink, Source

    __version__: str
else:  # Hidden from type checkers, which would otherwise accept a misspelt name.

    def __getattr__(name: str) -> object:
        """Each name is imported when first used, because `netcover --help` passes through this module."""
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _LAYERS:
            return import_module(f"{__name__}.{name}")
        if name in __all__:
            layer = next(layer for layer in map(__getattr__, _LAYERS) if name in layer.__all__)
            return globals().setdefault(name, getattr(layer, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_LAYERS]


_LAYERS = ("core", "stream", "connectors")

__all__ = [
    "Bounds",
    "Cut",
    "DaskCluster",
    "Delivery",
    "Edge",
    "Engine",
    "Evaluation",
    "Network",
    "Receipt",
    "Rejection",
    "ReportError",
    "Service",
    "Simulator",
    "Sink",
    "Source",
    "UnknownNameError",
    "Update",
    "__version__",
    "check",
    "description_lengths",
    "evaluate",
    "find_causes",
    "is_globally_consistent",
    "is_locally_consistent",
    "read_network",
    "read_posts",
    "read_reports",
    "reconstruct",
    "submit_posts",
    "verdict",
]

if "ipykernel" in sys.modules:
    import_module("netcover.connectors._terminal").show_progress_in_notebook()
