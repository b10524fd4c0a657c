"""The timed model: a hazard for each edge, and an edge only where it saves more bits than it costs."""

from ._model import TimedModel
from ._solve import solve

__all__ = ["TimedModel", "solve"]
