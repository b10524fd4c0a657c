"""The signs that tell a node's child from its next sibling, where a parent calls its children in turn.

Both report soon after the node. But a child follows it promptly, under any parent, and when a marker starts
at the node. A sibling waits for the node to return, and follows it only under the parent that they share.
"""

import math

import numpy as np

from ._company import Company
from ._layout import Floats, Graph, Records, record_type

# How a target follows one node. Counts are rows of a `Company`, and a tie counts as following.
SIGNS = record_type(
    [
        ("source", np.int32),
        ("target", np.int32),
        ("linked", np.bool_),
        ("count", np.float64),
        ("adjacent", np.float64),  # the rows in which no other report lies between them
        ("weight", np.float64),  # those rows, in reports of the whole data
        ("passing", np.float64),  # the share of its reports that the target follows, of those where it can
        ("gap", np.float64),  # the mean logarithm of the delay in the adjacent rows
        ("scatter", np.float64),  # the deviation of the logarithm of the delay
        ("swapped", np.float64),  # the share of their traces in which the target comes just before it instead
        ("confirmed", np.float64),  # from 0 to 1: markers that start at it go on to the target
        ("refuted", np.float64),  # the logarithm of how many times too seldom they do
        ("one_parent", np.float64),  # from 0 to 1: the target follows it under one of its parents only
        ("in_its_place", np.float64),  # from 0 to 1: where it is not called, the target is called as early
    ]
)


class Following:
    """How a target follows each node of its company: by row and column, and summed up in `signs`."""

    def __init__(self, company: Company, nodes: Records, graph: Graph, shortest: float) -> None:
        """A tie, or a delay whose logarithm is under `shortest`, counts as that long."""
        lead = company.lead
        self.follows = follows = lead >= 0
        self.adjacent = adjacent = follows & (lead <= np.where(company.before, lead, np.inf).min(1)[:, None])
        self.log_lead: Floats = np.zeros_like(lead)
        self.log_lead[company.before] = np.maximum(np.log(lead[company.before]) - shortest, 0.0)

        self.signs = signs = np.zeros(len(company.nodes), SIGNS)
        signs["source"], signs["target"] = company.nodes, company.target
        signs["linked"][: len(company.links)] = True
        signs["count"] = count = follows.sum(axis=0)
        signs["adjacent"] = adjacent.sum(axis=0)
        signs["weight"] = signs["adjacent"] / company.fraction
        signs["passing"] = passing = (count + 0.5) / (count + company.silent + 2)
        signs["gap"] = (self.log_lead * adjacent).sum(axis=0) / np.maximum(signs["adjacent"], 1)
        mean, square = ((self.log_lead**power).sum(axis=0) / np.maximum(count, 1) for power in (1, 2))
        signs["scatter"] = np.sqrt(np.maximum(square - mean**2, 0.0))
        just_after = (lead < 0) & (lead > -3 * np.exp(np.minimum(mean + shortest, 700.0)))
        signs["swapped"] = just_after.sum(axis=0) / np.maximum(company.shared, 1)
        passed = company.opened_before
        tried = np.maximum(company.fraction * nodes["origins"][company.nodes] - company.opened, 0) + passed
        signs["confirmed"] = np.minimum(passed / (0.05 * count + 2), 1.0)
        signs["refuted"] = np.clip(np.log((tried * passing + 1) / (passed + 1)), 0.0, 3.0)

        column_of = {node: column for column, node in enumerate(company.nodes.tolist())}
        for column, source in enumerate(company.links["source"].tolist()):
            parents = graph.links[graph.into[source] : graph.into[source + 1]]
            for parent, both in parents[["source", "both"]].tolist():
                if parent in column_of:
                    self._compare(company, column, column_of[parent], company.fraction * both)

    def _compare(self, company: Company, column: int, parent: int, both: float) -> None:
        """Compare the traces in which a node follows this parent, which are about `both`, with the rest."""
        signs, own, above = self.signs[column], company.lead[:, column], company.lead[:, parent]
        under = self.follows[:, column] & (above > own)
        passed = np.count_nonzero(under)
        tried = max(both - np.count_nonzero((own < 0) & ~np.isnan(above)), passed, 1)
        expected = max(signs["count"] + company.silent[column] - tried, 0.0) * passed / tried
        missing = (expected - (signs["count"] - passed)) / (expected + 5 + 0.1 * signs["count"])
        signs["one_parent"] = max(signs["one_parent"], missing)

        # If the node's report was only lost, the target comes no sooner than usual.
        instead = np.log(above[(above > 0) & np.isnan(own)])
        if min(passed, len(instead)) >= 5:
            usual, place = np.log(above[under]), np.log(above[under] - own[under])
            error = math.sqrt(usual.var() / passed + instead.var() / len(instead))
            sooner = (usual.mean() - instead.mean() - 2 * error) / max(usual.mean() - place.mean(), 0.2)
            signs["in_its_place"] = max(signs["in_its_place"], min(sooner, 1.0))
