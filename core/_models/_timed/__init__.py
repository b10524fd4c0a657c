"""The timed model: a hazard for each edge, and an edge only where it saves more bits than it costs.

    bits = Σ origins        -log2 (the node's share of origins)
         + Σ other reports  -log2 (the hazard at its time * the width of its delay's bin)
         + Σ hazards        the hazard that ran out before its target reported, or in silence, * log2 e
         + Σ links          -log2 P(link) - log2 P(its scale) + ½ log2 (1 + its expected reports)

The shared laws and the nodes' curves are not charged for, and an echo's condition looks at the whole trace.
So this is no complete code, and cannot be compared with that of another model.
"""

from ._history import solve
from ._model import TimedModel

__all__ = ["TimedModel", "solve"]
