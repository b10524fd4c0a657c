"""The events model: which kind of event causes which, learned from a plain log of (place, kind, time).

Each kind's rate on a place is a background plus the delayed effects of earlier events on that place and on
linked ones: a Hawkes process. An edge is kept only where it saves more bits than it costs.
"""

from ._causes import Causes, Risk
from ._fit import EventFit, fit_events
from ._history import fit_history, solve
from ._model import EventsModel

__all__ = ["Causes", "EventFit", "EventsModel", "Risk", "fit_events", "fit_history", "solve"]
