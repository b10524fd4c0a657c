"""The timed network of a set of reports: the fit, the choice of mechanisms, and each edge's evidence."""

from functools import partial

import numpy as np

from ..._network import MECHANISMS, Edge, Network, rank
from ..._settings import Settings
from ..._traces import Traces
from .._evidence import count_evidence, interval, three_digits
from .._workers import Connect
from ._bins import delay_at
from ._fit import converge, origin_bits, pair_keys
from ._index import index, known_pairs
from ._kinds import with_background
from ._layout import ANY_OF, LINK, Records, new_edges
from ._loss import shown_loss
from ._mechanisms import choose
from ._origin import origin_edges
from ._remote import converge_on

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
    fitter = converge if connect is None else partial(converge_on, connect)
    fit, from_origins = fitter(data), origin_edges(data)
    if not len(from_origins):  # Or else each origin's markers would make a kind.
        fit = with_background(fit, fitter)
    loss = fit.learned.loss
    links, bits = choose(traces, fit, from_origins)
    shown = shown_loss(loss, data.sample, links)
    return Network(_edges(traces, links, given, loss.fitted, shown, data.unit), bits, None)


def _edges(
    traces: Traces, links: Records, given: Records, fitted: float, shown: float, unit: float
) -> tuple[Edge, ...]:
    """A given edge that explains no report has no link, and so gets a gain of 0 and no delay."""
    missing = given[~np.isin(pair_keys(given), pair_keys(links))]
    links = np.concatenate([links, new_edges(missing["source"], missing["target"], ANY_OF)])
    counts = count_evidence(traces, links["source"], links["target"])
    figures = _probabilities(links, counts.chances, counts.followed, fitted, shown).T.tolist()
    rows = links[["source", "target", "gain", "median", "mechanism"]].tolist()
    yes, evidence = np.isin(pair_keys(links), pair_keys(given)).tolist(), np.transpose(counts).tolist()
    edges = []
    for at, (source, target, gain, median, how) in enumerate(rows):
        probability, low, high = map(three_digits, figures[at])
        gain, delay = (max(round(gain), 1), three_digits(delay_at(median, unit))) if gain else (0, None)
        ends, (chances, followed, backwards) = (traces.nodes[source], traces.nodes[target]), evidence[at]
        counted = chances, followed, backwards, (low, high)
        edges.append(
            Edge(*ends, gain, probability, delay, None, yes[at], *counted, mechanism=MECHANISMS[how])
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
