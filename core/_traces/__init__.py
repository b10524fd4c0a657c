"""The kept reports as traces: arranged once for finished data, or kept current for a stream."""

from ._arrange import Traces, arrange
from ._live import LiveTraces

__all__ = ["LiveTraces", "Traces", "arrange"]
