"""The timed network of a set of reports: the fit's links, reviewed, and each edge with its evidence."""

import numpy as np

from ..._network import Edge, Network, rank
from ..._settings import Settings
from ..._traces import Traces
from .._evidence import count_evidence, interval, three_digits
from .._workers import Connect
from ._bins import delay_at
from ._fit import converge, origin_bits, pair_keys, paying
from ._index import index, known_pairs
from ._layout import LINK, Records
from ._learn import NO_LOSS, Loss
from ._remote import converge_on
from ._review import reviewed

# All links share one law of delays and one rate of loss, so even endless data gives a probability only to
# within about 0.05. That is the doubt of this many trials.
_MOST_TRIALS = 500.0


def solve(traces: Traces, settings: Settings, connect: Connect | None = None) -> Network:
    """The edges that save more bits than they cost, and those that the user has given."""
    known = known_pairs(traces, settings)
    given = known[known["given"]]
    if (data := index(traces, settings)) is None:
        edges = _edges(traces, np.zeros(0, LINK), given, NO_LOSS, 0.0)
        return Network(edges, origin_bits(np.bincount(traces.node)), None)
    fit = converge(data) if connect is None else converge_on(connect, data)
    links = reviewed(data, paying(fit.links), fit.learned.loss.fitted)
    return Network(_edges(traces, links, given, fit.learned.loss, data.unit), fit.bits, None)


def _edges(traces: Traces, links: Records, given: Records, loss: Loss, unit: float) -> tuple[Edge, ...]:
    """A given edge that explains no report has no link, and so gets a gain of 0 and no delay."""
    missing = given[~np.isin(pair_keys(given), pair_keys(links))]
    idle = np.zeros(len(missing), LINK)
    idle["source"], idle["target"] = missing["source"], missing["target"]
    links = np.concatenate([links, idle])
    counts = count_evidence(traces, links["source"], links["target"])
    figures = np.minimum(_probabilities(links, counts.chances, counts.followed, loss), 1.0)
    columns = links["source"], links["target"], links["gain"], links["median"], figures.T
    rows = zip(
        *(c.tolist() for c in (*columns, np.isin(pair_keys(links), pair_keys(given)), *counts)), strict=True
    )
    edges = (
        Edge(
            traces.nodes[source],
            traces.nodes[target],
            max(round(gain), 1) if gain else 0,
            three_digits(probability),
            three_digits(delay_at(median, unit)) if gain else None,
            given=is_given,
            chances=chances,
            followed=followed,
            reversed=backwards,
            interval=(three_digits(low), three_digits(high)),
        )
        for source, target, gain, median, (
            probability,
            low,
            high,
        ), is_given, chances, followed, backwards in rows
    )
    return tuple(sorted(edges, key=rank))


def _probabilities(links: Records, chances: np.ndarray, followed: np.ndarray, loss: Loss) -> np.ndarray:
    """Three rows: each link's probability, corrected for the loss that shows, and the ends of its interval.

    A chance is a whole trial only if the link had time to act, and if a report that followed is surely its
    own. So the trials are those that the gain implies, times the link's share of the reports that followed.
    The upper end allows for all the loss that was fitted, since the data does not rule it out.
    """
    chance, gain = links["chance"], links["gain"]
    trials = np.minimum(np.divide(gain, chance, out=1.0 * chances, where=chance > 0), chances)
    trials *= np.minimum((gain + 1) / (followed + 1), 1.0)
    low, high = interval(chance, trials * _MOST_TRIALS / (trials + _MOST_TRIALS))
    least, most = interval(loss.shown, loss.paths)[0], interval(loss.fitted, loss.paths)[1]
    return np.array([chance / (1 - loss.shown), low / (1 - least), high / (1 - most)])
