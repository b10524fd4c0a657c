"""What has changed: the beginnings and ends of edges."""

from .._models import FITTED_MODELS, MODELS
from .._network import EdgeChange, Network, Status
from ._lookup import Listing


class ChangeList(Listing, frozen=True):
    """The `changes` in time order."""

    _rows = "changes"

    changes: tuple[EdgeChange, ...]


def changes_of(network: Network) -> ChangeList:
    require_history(str(network.model))
    status = Status(str(network.model), network.verdict, network.withheld, network.pending)
    return ChangeList(network.changes).under(status)


def require_history(model: str) -> None:
    if not MODELS[model].fitted:
        raise ValueError(
            f"only the models {' and '.join(FITTED_MODELS)} date their edges, and they need times; "
            f"{model} follows change by a window"
        )
