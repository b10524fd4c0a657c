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
from ._loss import shown_loss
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
        edges = _edges(traces, np.zeros(0, LINK), given, 0.0, 0.0, 0.0)
        return Network(edges, origin_bits(np.bincount(traces.node)), None)
    fit = converge(data) if connect is None else converge_on(connect, data)
    loss = fit.learned.loss
    links = reviewed(data, paying(fit.links), loss.fitted)
    shown = shown_loss(loss, data.sample, links)
    return Network(_edges(traces, links, given, loss.fitted, shown, data.unit), fit.bits, None)


def _edges(
    traces: Traces, links: Records, given: Records, fitted: float, shown: float, unit: float
) -> tuple[Edge, ...]:
    """A given edge that explains no report has no link, and so gets a gain of 0 and no delay."""
    missing = given[~np.isin(pair_keys(given), pair_keys(links))]
    idle = np.zeros(len(missing), LINK)
    idle["source"], idle["target"] = missing["source"], missing["target"]
    links = np.concatenate([links, idle])
    counts = count_evidence(traces, links["source"], links["target"])
    figures = _probabilities(links, counts.chances, counts.followed, fitted, shown).T.tolist()
    rows = links[["source", "target", "gain", "median"]].tolist()
    yes, evidence = np.isin(pair_keys(links), pair_keys(given)).tolist(), np.transpose(counts).tolist()
    edges = []
    for at, (source, target, gain, median) in enumerate(rows):
        probability, low, high = map(three_digits, figures[at])
        gain, delay = (max(round(gain), 1), three_digits(delay_at(median, unit))) if gain else (0, None)
        ends, (chances, followed, backwards) = (traces.nodes[source], traces.nodes[target]), evidence[at]
        edges.append(
            Edge(*ends, gain, probability, delay, None, yes[at], chances, followed, backwards, (low, high))
        )
    return tuple(sorted(edges, key=rank))


def _probabilities(
    links: Records, chances: np.ndarray, followed: np.ndarray, fitted: float, shown: float
) -> np.ndarray:
    """Three rows: each link's probability, corrected for the `shown` loss, and the ends of its interval.

    A chance is a whole trial only if the link had time to act, and if a report that followed is surely its
    own. So the trials are those that the gain implies, times the link's share of the reports that followed.
    The upper end allows for all the loss that was `fitted`, since the data does not rule it out.
    """
    chance, gain = links["chance"], links["gain"]
    trials = np.minimum(np.divide(gain, chance, out=1.0 * chances, where=chance > 0), chances)
    trials *= np.minimum((gain + 1) / (followed + 1), 1.0)
    low, high = interval(chance, trials * _MOST_TRIALS / (trials + _MOST_TRIALS))
    high = np.maximum(high, gain / np.maximum(chances, 1))  # The prior keeps a certain link just under 1.
    return np.minimum([chance / (1 - shown), low / (1 - shown), high / (1 - fitted)], 1.0)
