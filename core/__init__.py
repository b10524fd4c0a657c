"""The mathematics of netcover: reports in, the network out, with no I/O.

>>> from netcover.core import reconstruct
>>> reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover").edges
(Edge(source='wire', target='blog', gain=1),)
"""

from ._engine import Engine
from ._finished import find_causes, reconstruct
from ._models._interface import Cut
from ._network import Edge, Network, Update
from ._paper._consistency import is_globally_consistent, is_locally_consistent
from ._paper._curve import description_lengths
from ._paper._evaluate import Bounds, Evaluation, evaluate
from ._paper._simulate import Simulator
from ._questions._lookup import UnknownNameError
from ._reports import ReportError
from ._trust import check, verdict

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
    "check",
    "description_lengths",
    "evaluate",
    "find_causes",
    "is_globally_consistent",
    "is_locally_consistent",
    "reconstruct",
    "verdict",
]
