"""Who calls whom, where a parent calls its children in turn, as services do.

Each child then reports soon after the one before it, so the links run from sibling to sibling. `Calls` first
judges which nodes call others at all, by whether the report after theirs is a child's. A `CallerChoice` then
picks each target's callers, one at a time, until none is worth its edge.

Both steps add up weighted evidence. `python -m benchmarks.calls` fits the weights, to 120 simulated systems
and to calls-trainticket, which counts as 40.
"""

import numpy as np

from ._company import Company
from ._layout import Floats, Records
from ._siblings import Following

Features = dict[str, np.ndarray]

# For the log odds that a report is a child of the report just before it. An entry needs only a link.
CHILD_WEIGHTS = {
    "constant": -2.4,
    "linked": 3.9,
    "slow": -0.5,  # The gap is long for this system, so it may hold a return.
    "all_slow": -3.1,  # So are the gaps after this node, whoever follows.
    "swapped": -1.5,
    "all_swapped": -2.8,
    "confirmed": 1.5,
    "refuted": -1.9,
    "one_parent": -1.4,
}

# For the score of a node as the target's next caller. The choice ends when no score is positive.
CALLER_WEIGHTS = {
    "constant": -4.0,
    "first": 2.2,  # The target has no caller yet.
    "chosen": 1.4,  # The node is a caller already, in other rows.
    "linked": 0.8,
    "linked_at_once": 0.2,  # Links are surer where children are called together.
    "as_child": 1.4,  # It comes just before the target, as a parent would,
    "as_sibling": -1.9,  # or as a sibling would.
    "calls": 1.6,  # It calls some node,
    "children": 0.5,  # and many.
    "entry": -2.1,
    "passing": 0.8,  # How surely the target follows it, if others come between.
    "refuted": -0.8,
    "callers_between": -0.6,
    "as_sure_above": -1.6,  # An earlier caller predicts the target as well, and may be the parent of both.
    "unexplained": 4.3,  # The share of its rows that no caller explains yet,
    "not_lost": 0.6,  # which are more than lost reports would leave,
    "sooner": 0.3,  # and in which the target comes sooner than through those callers.
    "leaves_rest": -0.2,  # The rows that would still lack a caller.
}


def weighted(evidence: Features, weights: dict[str, float]) -> Floats:
    return np.sum([weight * evidence[name] for name, weight in weights.items()], axis=0)


def may_be_child(signs: Records) -> Records:
    """The pairs in which the target often reports next after the source."""
    return signs[(signs["adjacent"] >= 3) & (signs["adjacent"] > 0.1 * signs["count"])]


class Calls:
    """What the whole system shows, given `may_be_child` of every target and which nodes are entries."""

    def __init__(self, signs: Records, entry: np.ndarray, loss: float) -> None:
        self.signs, self.entry, self.loss = signs, entry, loss
        source, size, inner = signs["source"], len(entry), ~entry[signs["source"]]
        # The gaps of children and of siblings are mixed, so a gap is slow if it is above their centre.
        links = np.maximum(np.bincount(source, signs["linked"], size), 1)
        weight = np.minimum(signs["adjacent"] / 20, 1) * np.minimum(3 * signs["passing"], 1)
        weight = signs["linked"] * weight / np.sqrt(links[source]) + 1e-9
        quick = np.quantile(signs["gap"], 0.25, weights=weight, method="inverted_cdf")
        centre = np.average(np.clip(signs["gap"], quick - 0.2, quick + 1.5), weights=weight)
        # Children that are called together race: their gaps are short and scattered, and their order varies.
        usual = np.median(signs["scatter"][~inner]) if not inner.all() else 0.4
        races = (signs["swapped"] > 0.02) & (signs["gap"] < centre + 0.2)
        races = races * np.clip((signs["scatter"] - usual) / 0.3, 0, 1)
        self.at_once = min(float(np.average(races, weights=weight)) / 0.2, 1.0)

        share = signs["weight"] / np.bincount(source, signs["weight"], size)[source]
        slow, swapped = (
            (1 - self.at_once) * np.clip(signs["gap"] - centre, -0.6, 0.8),
            signs["swapped"] ** 0.5,
        )
        self.evidence: Features = {
            "constant": np.ones(len(signs)),
            "linked": 1.0 * signs["linked"],
            "slow": inner * slow,
            "all_slow": inner * np.bincount(source, share * slow, size)[source],
            "swapped": inner * swapped,
            "all_swapped": inner * np.bincount(source, share * swapped, size)[source],
            **{name: inner * signs[name] for name in ("confirmed", "refuted", "one_parent")},
        }
        self.is_child = 1 / (1 + np.exp(-weighted(self.evidence, CHILD_WEIGHTS)))
        # A node that is seldom followed may have been next to the target by chance.
        self.belief = self.is_child * np.where(inner, np.minimum(4 * signs["passing"], 1), 1)
        self.children, self.calls = np.bincount(source, self.belief, size), 1.0 * entry
        np.maximum.at(self.calls, source, self.belief)


class CallerChoice:
    """The choice of one target's callers, among options that are each a column of its company.

    A node that is sometimes just before the target, and sometimes not, is an option for each kind of row.
    """

    def __init__(self, calls: Calls, company: Company, following: Following) -> None:
        signs, self._loss = following.signs, max(calls.loss, 0.02)
        share = signs["adjacent"] / np.maximum(signs["count"], 1)
        whole = np.flatnonzero(signs["count"] >= 2)
        split = (share[whole] > 0.1) & (share[whole] < 0.9) & (signs["count"][whole] >= 10)
        self.columns = columns = np.concatenate([whole, whole[split]])
        self.covers, adjacent = following.follows[:, columns], following.adjacent[:, columns]
        self.covers[:, np.flatnonzero(split)] &= adjacent[:, np.flatnonzero(split)]
        self.covers[:, len(whole) :] &= ~adjacent[:, len(whole) :]
        self._log_lead = following.log_lead[:, columns] * self.covers
        self._count = count = self.covers.sum(axis=0)
        self.left = company.before.any(axis=1)  # The rows that have no caller yet.
        self.chosen: list[int] = []

        signs, lead = signs[columns], np.where(self.covers, company.lead[:, columns], np.nan)
        node, passing = signs["source"], signs["passing"]
        near = (adjacent & self.covers).sum(axis=0) / count
        own = slice(*np.searchsorted(calls.signs["target"], (company.target, company.target + 1)))
        same = node[:, None] == calls.signs["source"][own]
        is_child, between, above = same @ calls.is_child[own], np.zeros(len(node)), np.zeros(len(node))
        for option in np.flatnonzero(calls.calls[node] > 0.05).tolist():
            belief, its_lead = calls.calls[node[option]], lead[:, option, None]
            between += belief * (its_lead < lead).sum(axis=0) / count
            as_sure = np.clip(1 + np.log(passing[option] / passing) / 0.2, 0, 1)
            above = np.maximum(above, belief * as_sure * (its_lead > lead).sum(axis=0) / count)
        self._fixed: Features = {
            "constant": np.ones(len(node)),
            "linked": 1.0 * signs["linked"],
            "linked_at_once": calls.at_once * signs["linked"],
            "as_child": near * is_child,
            "as_sibling": near * (1 - is_child),
            "calls": calls.calls[node],
            "children": np.log(calls.children[node] - same @ calls.belief[own] + 0.3),
            "entry": 1.0 * calls.entry[node],
            "passing": (1 - near) * np.log(passing),
            "refuted": signs["refuted"],
            "callers_between": np.log1p(between),
            "as_sure_above": above,
        }

    def evidence(self) -> tuple[np.ndarray, Features]:
        """The options that would explain two more rows at least, and the evidence for each."""
        left = self.covers[self.left].sum(axis=0)
        done, lead_left = self._count - left, self._log_lead[self.left].sum(axis=0)
        sooner = (self._log_lead.sum(axis=0) - lead_left) / np.maximum(done, 1) - lead_left / np.maximum(
            left, 1
        )
        evidence = self._fixed | {
            "first": np.full(len(left), float(not self.chosen)),
            "chosen": 1.0 * (self.columns[:, None] == self.columns[self.chosen]).any(axis=1),
            "unexplained": left / self._count,
            "not_lost": np.clip(np.log((left + 1) / (done * self._loss + 1)), 0, 3),
            "sooner": np.clip(sooner, 0, 1) * (np.minimum(done, left) > 3),
            "leaves_rest": np.log(1.02 - left / max(self.left.sum(), 1)),
        }
        options = np.flatnonzero(left >= 2)
        return options, {name: values[options] for name, values in evidence.items()}

    def take(self, option: int) -> None:
        self.chosen.append(option)
        self.left &= ~self.covers[:, option]


def callers(calls: Calls, company: Company, following: Following) -> Records:
    """The edges into the company's target. A given caller is taken before any is chosen."""
    choice = CallerChoice(calls, company, following)
    for option in np.flatnonzero(company.given[choice.columns]).tolist():
        choice.take(option)
    while choice.left.any():
        options, evidence = choice.evidence()
        score = weighted(evidence, CALLER_WEIGHTS)
        if not (score > 0).any():
            break
        choice.take(int(options[score.argmax()]))
    edges = company.edges(sorted(set(choice.columns[choice.chosen].tolist())))
    return edges[edges["gain"] > 0]
