"""The outside world: files, Kafka, HTTP, feeds, alerts and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._dask import DaskCluster
    from ._feeds._python import read_posts, submit_posts
    from ._networks._reader import read_network
    from ._reading._reader import read_reports

__all__ = ["DaskCluster", "read_network", "read_posts", "read_reports", "submit_posts"]

# Each is imported when first used, because `netcover --help` passes through this module.
_HOMES = {
    "DaskCluster": "._dask",
    "read_network": "._networks._reader",
    "read_posts": "._feeds._python",
    "read_reports": "._reading._reader",
    "submit_posts": "._feeds._python",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
