"""Drops the edges that shorten the code only because the log does not show all that happened.

Each target is fitted alone, so these rules, which compare the edges of several, are applied afterwards.
"""

from collections import defaultdict
from collections.abc import Mapping

from ._prior import Terms
from ._target import MOSTLY_IN_NOISE, TargetFit

_CLOSING = 6.0  # An edge that closes a loop must save this many times its cost.
_BYPASSING = 0.25  # An edge beside a path must save its cost, and this share of its code more.
_ECHO = 0.15  # An edge between siblings must save this share of what their parents do, where they overlap.
# One fault that the log does not show can make a few coincidences, however exact, so an edge needs more than
# three of its source's events to have had an effect. Each counts by its chance, which is a little under 1.
FEWEST_CAUSES = 3.2


def without_shadows(fits: Mapping[int, TargetFit]) -> Terms:
    """The terms of each target, less those of the edges that are shadows. A given edge is never one."""
    edges = sorted(
        (not evidence.given, evidence.cost - evidence.saving, source, target)
        for target, fit in fits.items()
        for source, evidence in fit.edges.items()
        if evidence.given
        or (evidence.outcome.fertile > FEWEST_CAUSES and not _between_siblings(fits, source, target))
    )
    kept: dict[int, set[int]] = defaultdict(set)
    parents: dict[int, set[int]] = defaultdict(set)
    for *_, source, target in edges:
        # Kinds with a hidden common cause follow each other both ways, and so do kinds whose events are
        # sometimes stamped out of order. Either leaves a faint edge that runs against stronger ones.
        edge = fits[target].edges[source]
        against = edge.saving < _CLOSING * edge.cost and _leads(kept, parents, target, source)
        # Where events are lost, the ends of a path seem to follow each other.
        beside = edge.saving < edge.cost + _BYPASSING * edge.length and _leads(kept, parents, source, target)
        if edge.given or not (against or beside):
            kept[source].add(target)
            parents[target].add(source)
    return {
        target: [term for term in fit.terms if term.source == target or target in kept[term.source]]
        for target, fit in fits.items()
    }


def _between_siblings(fits: Mapping[int, TargetFit], source: int, target: int) -> bool:
    """Whether the edge is faint beside the common parents of its ends, and acts where they do.

    One effect shows that its cause was severe or still lasts, and so it foretells that cause's other effects.
    Noise, such as a reboot, is a parent of all kinds.
    """
    own, theirs = fits[target].edges, fits[source].edges if source in fits else {}
    edge, parents = own[source], sorted(own.keys() & theirs.keys())
    overlap = sum(edge.overlaps[parent] for parent in parents)
    saving = sum(min(own[parent].saving, theirs[parent].saving) for parent in parents)
    noise = edge.in_noise * fits[target].noise.saving if edge.in_noise > MOSTLY_IN_NOISE else 0
    return edge.saving - edge.length < _ECHO * max(overlap * saving, noise)


def _leads(children: Mapping[int, set[int]], parents: Mapping[int, set[int]], start: int, end: int) -> bool:
    """Searches from both ends, a step at a time from whichever has the fewer kinds at its front."""
    near, far = (children, {start}, {start}), (parents, {end}, {end})
    while True:
        if len(near[2]) > len(far[2]):
            near, far = far, near
        steps, seen, front = near
        front = {other for kind in front for other in steps.get(kind, ())} - seen
        if not front or not front.isdisjoint(far[1]):
            return bool(front)
        seen |= front
        near = steps, seen, front
