"""The models `cover` and `mdl`: a greedy set cover for each node, and the cut with the fewest bits."""

from ._bulk import cover_edges, curve_of, solve
from ._model import CoverModel

__all__ = ["CoverModel", "cover_edges", "curve_of", "solve"]
