"""The kept reports as traces: arranged once for finished data, or kept current for a stream."""

from ._arrange import arrange
from ._live import LiveTraces
from ._table import Traces

__all__ = ["LiveTraces", "Traces", "arrange"]
