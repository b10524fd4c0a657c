"""The timed model: markers spread by a few mechanisms, and an edge must save more bits than it costs.

    any of           `_fit` sweeps over all targets, and gives each link a hazard
    shared interest  `_kinds` lets the background of that fit depend on the kind of marker
    all of           `_all_of` finds the nodes that a target waits for
    from the origin  `_origin` finds what nodes pass on as a marker's origin

`_mechanisms` chooses among them. A target that keeps the links of the fit is coded by their hazards:

    bits = Σ origins        -log2 (the node's share of origins)
         + Σ other reports  -log2 (the hazard at its time * the width of its delay's bin)
         + Σ hazards        the hazard that ran out before its target reported, or in silence, * log2 e
         + Σ links          -log2 P(link) - log2 P(its scale) + ½ log2 (1 + its expected reports)

Any other target is coded by `_counted`. The shared laws and the nodes' curves are not charged for, and an
echo's condition looks at the whole trace. So the bits cannot be compared with those of another model.
"""

from ._history import solve
from ._model import TimedModel

__all__ = ["TimedModel", "solve"]
