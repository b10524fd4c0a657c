"""The timed network of a set of reports: the fit, the choice of mechanisms, and each edge's evidence."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..._network import MECHANISMS, Edge, Network, rank
from ..._settings import Settings
from ..._traces import Traces
from .._evidence import Evidence, count_evidence, interval, three_digits
from .._workers import Connect
from ._all_of import prerequisites
from ._bins import delay_at
from ._fit import Fit, on_threads, origin_bits, pair_keys, paying
from ._index import index, known_pairs, with_known
from ._kinds import with_background
from ._layout import ANY_OF, LINK, Records, new_edges
from ._loss import shown_loss
from ._mechanisms import choose
from ._origin import origin_edges
from ._remote import on_workers

# All links share one law of delays and one rate of loss, so even endless data gives a probability only to
# within about 0.05. That is the doubt of this many trials.
_MOST_TRIALS = 500.0


def solve(traces: Traces, settings: Settings) -> Network:
    return solve_with_fit(traces, settings)[0]


def solve_with_fit(
    traces: Traces,
    settings: Settings,
    connect: Connect | None = None,
    draft: bool = False,
    fit: Fit | None = None,
) -> tuple[Network, Fit | None]:
    """The edges that save more bits than they cost, and those that the user has given.

    A `draft` is rougher, and takes a fraction of the time. An earlier `fit` of these traces is carried on.
    """
    known = known_pairs(traces, settings)
    given = known[known["given"]]
    if (data := with_known(fit.data, known) if fit else index(traces, settings)) is None:
        links = _with_given(np.zeros(0, LINK), given)
        edges = _edges(traces, links, count_evidence(traces, links["source"], links["target"]), given)
        return Network(edges, origin_bits(np.bincount(traces.node)), None), None
    with ThreadPoolExecutor(1) as beside, on_workers(connect) if connect else on_threads() as sweep:
        waiting, from_origins = beside.submit(prerequisites, data), origin_edges(data)
        if fit:
            fit.reopen(data)
        elif len(from_origins):  # Each origin's markers would make a kind.
            fit = Fit(data, draft)
        else:
            fit = with_background(Fit(data, draft), sweep)
        fit.converge(sweep)
    found, loss = paying(fit.links), fit.learned.loss
    counts = count_evidence(traces, found["source"], found["target"])
    links, bits = choose(fit, counts, from_origins, waiting.result())
    shown, links = shown_loss(loss, data.sample, links), _with_given(links, given)
    counted = np.isin(pair_keys(links), pair_keys(found))
    evidence, others = np.empty((3, len(links)), np.int64), links[~counted]
    evidence[:, counted] = np.array(counts)[:, pair_keys(found).searchsorted(pair_keys(links)[counted])]
    if len(others):
        evidence[:, ~counted] = count_evidence(traces, others["source"], others["target"])
    edges = _edges(traces, links, Evidence(*evidence), given, loss.fitted, shown, data.unit)
    return Network(edges, bits, None), fit


def _with_given(links: Records, given: Records) -> Records:
    """A given edge that explains no report has no link, and so gets a gain of 0 and no delay."""
    missing = given[~np.isin(pair_keys(given), pair_keys(links))]
    return np.concatenate([links, new_edges(missing["source"], missing["target"], ANY_OF)])


def _edges(
    traces: Traces, links: Records, counts: Evidence, given: Records,
    fitted: float = 0.0, shown: float = 0.0, unit: float = 0.0,
) -> tuple[Edge, ...]:  # fmt: skip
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
