"""The mathematics of netcover: reports in, the network out, with no I/O.

>>> from netcover.core import reconstruct
>>> reconstruct([("story", "wire", 1), ("story", "blog", 2)], model="cover").edges
(Edge(source='wire', target='blog', gain=1),)
"""

from ._engine import Engine
from ._explain._names import UnknownNameError
from ._network import Edge, Network, Update
from ._reconstruct import reconstruct
from ._report import ReportError
from ._simulate import Simulator

__all__ = ["Edge", "Engine", "Network", "ReportError", "Simulator", "UnknownNameError", "Update", "reconstruct"]
