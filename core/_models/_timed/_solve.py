"""The timed network of a set of reports: the fit, the choice of mechanisms, and each edge's evidence."""

import numpy as np

from ..._interrupts import beside
from ..._network import MECHANISMS, Edge, Network
from ..._settings import Settings
from ..._traces import Traces
from .._evidence import count_evidence, interval, three_digits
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
        edges = _edges(traces, np.zeros(0, LINK), given, {}, 0.0, 0.0, 0.0)
        return Network(edges, origin_bits(np.bincount(traces.node)), None), None
    waiting, from_origins = beside(prerequisites, data), origin_edges(data)
    with on_workers(connect) if connect else on_threads() as sweep:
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
    counted = dict(zip(pair_keys(found).tolist(), np.transpose(counts).tolist(), strict=True))
    edges = _edges(
        traces, links, given, counted, loss.fitted, shown_loss(loss, data.sample, links), data.unit
    )
    return Network(edges, bits, None), fit


def _edges(
    traces: Traces, links: Records, given: Records, counted: dict[int, list[int]],
    fitted: float, shown: float, unit: float,
) -> tuple[Edge, ...]:  # fmt: skip
    """A given edge that explains no report has no link, and so gets a gain of 0 and no delay.

    `counted` has the evidence that is already known, by `pair_keys`.
    """
    missing = given[~np.isin(pair_keys(given), pair_keys(links))]
    links = np.concatenate([links, new_edges(missing["source"], missing["target"], ANY_OF)])
    gains = np.where(links["gain"] > 0, np.maximum(links["gain"].round(), 1), 0).astype(np.int64)
    order = np.lexsort((links["target"], links["source"], -gains))  # By `rank`: nodes compare as names do.
    links, gains = links[order], gains[order].tolist()
    if len(new := links[~np.isin(pair_keys(links), list(counted))]):
        counts = count_evidence(traces, new["source"], new["target"])
        counted = counted | dict(zip(pair_keys(new).tolist(), np.transpose(counts).tolist(), strict=True))
    evidence = [counted[key] for key in pair_keys(links).tolist()]
    columns = np.reshape(evidence, (-1, 3)).T
    figures = _probabilities(links, columns[0], columns[1], fitted, shown).T.tolist()
    rows = links[["source", "target", "median", "mechanism"]].tolist()
    yes = np.isin(pair_keys(links), pair_keys(given)).tolist()
    edges = []
    for at, (source, target, median, how) in enumerate(rows):
        probability, low, high = map(three_digits, figures[at])
        gain, delay = gains[at], three_digits(delay_at(median, unit)) if gains[at] else None
        ends, (chances, followed, backwards) = (traces.nodes[source], traces.nodes[target]), evidence[at]
        stated = chances, followed, backwards, (low, high)
        edges.append(Edge(*ends, gain, probability, delay, None, yes[at], *stated, mechanism=MECHANISMS[how]))
    return tuple(edges)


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
