"""The timed model: a hazard for each edge, and an edge only where it saves more bits than it costs."""

from ._fit import solve
from ._model import TimedModel

__all__ = ["TimedModel", "solve"]
