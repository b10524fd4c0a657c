"""The mathematics of netcover: reports in, the network out, with no I/O.

>>> from netcover.core import reconstruct
>>> reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover").edges
(Edge(source='wire', target='blog', gain=1),)
"""

import sys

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

# Pickles name a class by its module, and those of earlier releases name these.
_MOVED = {
    "_evaluate": "_paper._evaluate",
    "_explain._edge": "_questions._edge",
    "_explain._forecast": "_questions._forecast",
    "_explain._leaders": "_questions._leaders",
    "_explain._marker": "_questions._marker",
    "_explain._names": "_questions._lookup",
    "_model": "_models._interface",
    "_report": "_reports",
    "_simulate": "_paper._simulate",
}
sys.modules.update({f"{__name__}.{old}": sys.modules[f"{__name__}.{new}"] for old, new in _MOVED.items()})
