"""Learns which places are linked, from where the effects of the linked edges land.

A link from `p` gets some share of the effects of `p`'s events, and at most one from each event, however many
a hub has. It saves the log-likelihood that this adds, averaged over a few shares, in each direction.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._delays import BOUNDS, TIE
from ._log import Codes, Floats, Ints, Links, links_of
from ._pairs import LINKED, Vicinity, rated_pairs, spans_in, spreads
from ._prior import Term

_SHARES = 3.0 ** -np.arange(5)
_MOST_RIVALS = 32  # A term tells little of links if more of its source's events fall within one delay.
_FAINT = 0.1  # A pair that would raise its effect's rate by less than this share is not noted.


class LinkEvidence(NamedTuple):
    """One target's part. Parts add up."""

    pair: Ints  # The source's place * places + the effect's place, each once.
    saving: NDArray[np.float32]  # [pair, share] Before the effects that did not come are charged.
    origin: Codes  # The places of its sources' events,
    expected: Floats  # and the effects that those should have had on all their links.


def link_evidence(
    near: Vicinity, dilution: float, events: Codes, terms: Sequence[Term], rates: Floats
) -> LinkEvidence:
    """`rates` are those of the target's `events` under the present links."""
    log, laws, places = near.log, near.laws(LINKED), len(near.log.places)
    target = log.kind[events[0]]
    expected, keys, lifts, present = np.zeros(places), [], [], []
    spread, into = spreads(dilution)[near.degree], (np.arange(len(log.kinds) + 1) > target).astype(np.int64)
    for term in terms:
        if term.scope != LINKED or term.law == TIE:
            continue
        density, origin = (
            laws.density[term.law],
            log.by_kind.place[slice(*log.by_kind.start[term.source : term.source + 2])],
        )
        last = int(np.searchsorted(np.cumsum(density * laws.width), 0.98))
        reach = min(int(BOUNDS[last + 1]) - 1, near.reach[LINKED])
        lane = np.full(len(events), term.source, np.int32)
        spans = spans_in(log, events, LINKED, log.by_kind, np.arange(len(events)), lane, reach, near.most)
        if spans.size > _MOST_RIVALS * len(events):
            continue
        row, cause, rate = rated_pairs(spans, into, lane[:1], density[None], np.ones(places))
        keys.append(row * places + log.place[cause])
        lifts.append((strength := min(term.strength, 1.0)) * rate)
        reached = (spread[origin] * near.audience[origin]).sum()
        present.append(term.weight * rate * spread[log.place[cause]] / reached)
        expected += strength * np.bincount(origin, minlength=places)
    origin = np.flatnonzero(expected > 0).astype(np.int32)
    expected = expected[origin]
    if not keys:
        return LinkEvidence(np.zeros(0, np.int64), np.zeros((0, len(_SHARES)), np.float32), origin, expected)
    key, group = np.unique(np.concatenate(keys), return_inverse=True)
    row, pair = key // places, key % places * places + log.place[events][key // places]
    own = np.bincount(group, np.concatenate(present), len(key))
    if near.links is not None:
        own = own * (np.searchsorted(near.links.keys, pair, "right") - np.searchsorted(near.links.keys, pair))
    lift = np.bincount(group, np.concatenate(lifts), len(key)) / np.maximum(
        rates[row] - own, 1e-9 * rates[row]
    )
    noted = lift > _FAINT
    pair, group = np.unique(pair[noted], return_inverse=True)
    saving = [np.bincount(group, np.log1p(lift[noted] * share), len(pair)) for share in _SHARES]
    return LinkEvidence(pair.astype(np.int64), np.column_stack(saving).astype(np.float32), origin, expected)


def cost_of_links(links: Links) -> float:
    """In nats. They are named among all pairs or, if that is shorter, by the end that has more links."""
    places, (one, other) = len(links.degree), links.pairs().T
    named = np.bincount(np.where(links.degree[one] >= links.degree[other], one, other)).tolist()
    by_hubs = sum(math.log(places**2 * math.comb(places - 1, count)) for count in named if count)
    return min(float(_link_costs(places, len(one))[-1]), by_hubs)


def _link_costs(places: int, most: int) -> Floats:
    """The nats that say how many links there are and which, for each number up to `most`."""
    count = np.arange(most)
    choices = np.log((places * (places - 1) / 2 - count) / (count + 1))
    return np.concatenate(([0], np.cumsum(np.maximum(choices, 0)))) + np.log1p(np.arange(most + 1))


def learn_links(parts: Sequence[LinkEvidence], places: int) -> Links:
    """As many of the best links as make the code shortest."""
    expected = np.zeros(places)
    for part in parts:
        expected[part.origin] += part.expected
    pair, group = np.unique(np.concatenate([part.pair for part in parts]), return_inverse=True)
    source, effect = np.divmod(pair, places)
    saving, silent = np.full(len(pair), -np.inf), np.full(places, -np.inf)
    for at, share in enumerate(_SHARES):
        seen = np.bincount(group, np.concatenate([part.saving[:, at] for part in parts]), len(pair))
        saving = np.logaddexp(saving, seen - share * expected[source] - math.log(len(_SHARES)))
        silent = np.logaddexp(silent, -share * expected - math.log(len(_SHARES)))
    link, group = np.unique(
        np.minimum(source, effect) * places + np.maximum(source, effect), return_inverse=True
    )
    ends = np.column_stack(np.divmod(link, places))
    total = np.bincount(group, saving - silent[source], len(link)) + silent[ends].sum(axis=1)
    order = np.argsort(-total, kind="stable")
    count = np.argmax(np.concatenate(([0], np.cumsum(total[order]))) - _link_costs(places, len(order)))
    return links_of(ends[order[:count]], places)
