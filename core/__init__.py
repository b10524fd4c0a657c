"""The mathematics of netcover: reports in, the network out, with no I/O.

>>> from netcover.core import reconstruct
>>> reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover").edges
(Edge(source='wire', target='blog', gain=1),)
"""

from ._consistency import is_globally_consistent, is_locally_consistent
from ._curve import description_lengths
from ._engine import Engine
from ._evaluate import Bounds, Evaluation, evaluate
from ._explain._names import UnknownNameError
from ._model import Cut
from ._network import Edge, Network, Update
from ._reconstruct import reconstruct
from ._report import ReportError
from ._simulate import Simulator

__all__ = [
    "Bounds",
    "Cut",
    "Edge",
    "Engine",
    "Evaluation",
    "Network",
    "ReportError",
    "Simulator",
    "UnknownNameError",
    "Update",
    "description_lengths",
    "evaluate",
    "is_globally_consistent",
    "is_locally_consistent",
    "reconstruct",
]
