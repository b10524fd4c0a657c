"""The description length along the ranking, which shows why the cut is where it is."""

from typing import Any

from .._intake import as_batch
from .._models._interface import Cut
from .._settings import Settings


def description_lengths(
    reports: Any, window: float | None = None, lookback: int = 1024, max_lag: float | None = None
) -> list[Cut]:
    """The (threshold, edges, bits) of each network that the model `mdl` chooses among.

    They run from the empty network down through the gains to the whole cover. The arguments are those
    of `reconstruct`.

    >>> from netcover.core import description_lengths
    >>> traces = {"a": "ABC", "b": "ABC", "c": "BC", "d": "AC"}
    >>> cuts = description_lengths((marker, node) for marker, trace in traces.items() for node in trace)
    >>> [(cut.threshold, cut.edges, round(cut.bits, 2)) for cut in cuts]
    [(None, 0, 23.02), (3, 1, 18.26), (2, 2, 20.09), (1, 3, 18.51)]
    """
    from .._models._cover import curve_of
    from .._traces import arrange

    settings = Settings("mdl", window, lookback, max_lag)
    return curve_of(arrange(as_batch(reports), settings))
