"""Where the nodes of a picture go. The same network always gets the same places.

networkx's layouts are not used, because they place points and not boxes, so names hide each other.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

_STRESS_ROUNDS = 200
_SPREAD_ROUNDS = 300
_STRAIGHT_HOPS = 6  # A longer chain curls up, so that the picture stays in shape.
_BENDS = [0.0] + [side * step / 15 for step in range(1, 7) for side in (1, -1)]


def layout(edges: list[tuple[int, int]], sizes: Points, length: float, gap: float) -> Points:
    """The centres of boxes of these (width, height), with edges of about `length` and `gap` between boxes."""
    hops, pairs = _hops(len(sizes), edges), np.reshape(edges, (-1, 2)).astype(np.intp)
    parts = []
    for first in np.unique(np.isfinite(hops).argmax(axis=1)):
        members = np.flatnonzero(np.isfinite(hops[first]))
        inside = hops[np.ix_(members, members)]
        points = _stress(np.minimum(inside, np.sqrt(_STRAIGHT_HOPS * inside)))
        ends = np.searchsorted(members, pairs[np.isfinite(hops[first, pairs[:, 0]])])
        if (points[ends[:, 1], 0] - points[ends[:, 0], 0]).sum() < 0:
            points[:, 0] *= -1  # Markers travel from left to right.
        # Where all is near to all, edges must be longer to leave room for the boxes.
        room = np.sqrt(5 * (sizes[members] + gap).prod(axis=1).sum() / (np.ptp(points, axis=0) + 1).prod())
        parts.append((members, _spread(points * max(length, room), sizes[members] + gap)))
    return _pack(parts, sizes, gap)


def arc(start: Points, end: Points, bend: float) -> Points:
    """Points along the curve that matplotlib draws as `arc3` with this `rad`."""
    control = (start + end) / 2 + bend * np.array([end[1] - start[1], start[0] - end[0]])
    share = np.linspace(0, 1, 61)[:, None]
    return (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end


def bends(edges: list[tuple[int, int]], centres: Points, sizes: Points) -> list[float]:
    """The least bend of each edge that misses most boxes, since it would seem to start from those."""

    def boxes_hit(source: int, target: int, bend: float) -> int:
        points = arc(centres[source], centres[target], bend)
        return int((np.abs(points[:, None] - centres) < sizes / 2 + 0.04).all(axis=2).any(axis=0).sum())

    # Opposite edges that both bend to their own right cannot meet.
    choices = {False: _BENDS, True: [bend for bend in _BENDS if bend > 0.1]}
    return [min(choices[edge[::-1] in edges], key=partial(boxes_hit, *edge)) for edge in edges]


def _hops(count: int, edges: list[tuple[int, int]]) -> Points:
    """The number of edges between each two nodes, whatever their direction."""
    hops = np.full((count, count), np.inf)
    np.fill_diagonal(hops, 0)
    for one, other in edges:  # A new edge shortens only paths between the nodes nearer to either end.
        near, far = np.flatnonzero(hops[one] + 1 < hops[other]), np.flatnonzero(hops[other] + 1 < hops[one])
        shortest = np.minimum(hops[np.ix_(near, far)], hops[one, near, None] + 1 + hops[other, far])
        hops[np.ix_(near, far)], hops[np.ix_(far, near)] = shortest, shortest.T
    return hops


def _stress(hops: Points) -> Points:
    """Points whose distances are near to the hops: classical scaling, refined by stress majorisation."""
    centred = hops**2 - (hops**2).mean(axis=0)
    spreads, axes = np.linalg.eigh((centred.mean(axis=1, keepdims=True) - centred) / 2)
    points = np.random.default_rng(0).normal(0, 0.01, (len(hops), 2))  # Parts nodes with equal neighbours.
    points[:, : len(hops)] += (axes * np.sqrt(np.abs(spreads)))[:, ::-1][:, :2]
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    # Adding 1 makes it invertible, and changes nothing for pulls, which sum to 0.
    inverse, wanted = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1), weights * hops
    for _ in range(_STRESS_ROUNDS):
        place = points @ [1, 1j]
        pulls = wanted / np.maximum(np.abs(place[:, None] - place), 1e-9)
        points = inverse @ (pulls.sum(axis=1, keepdims=True) * points - pulls @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # The long side lies flat.


def _spread(points: Points, sizes: Points) -> Points:
    """Push boxes apart, each pair by the shortest way, until none overlap."""
    widths = (sizes[:, None, 0] + sizes[:, 0]) / 2 * ~np.eye(len(points), dtype=bool)
    for _ in range(_SPREAD_ROUNDS):
        one, other = np.nonzero(np.abs(points[:, None, 0] - points[:, 0]) < widths)
        offsets = points[one] - points[other]
        overlaps = (sizes[one] + sizes[other]) / 2 - np.abs(offsets)
        if not (along := (overlaps == np.minimum(*overlaps.T)[:, None]) & (overlaps > 0)).any():
            break
        pushes = along * np.sign(offsets) * (overlaps / 2 + 0.01)
        points = (points + np.transpose([np.bincount(one, push, len(points)) for push in pushes.T])) * 1.002
    return points


def _pack(parts: list[tuple[NDArray[np.intp], Points]], sizes: Points, gap: float) -> Points:
    """The unconnected parts in rows, the largest first."""
    boxes = []
    for members, points in sorted(parts, key=lambda part: -len(part[0])):
        low, high = (points - sizes[members] / 2).min(axis=0), (points + sizes[members] / 2).max(axis=0)
        boxes.append((members, points - low, high - low + 2 * gap))
    width = max(max(box[0] for *_, box in boxes), np.sqrt(1.6 * sum(box.prod() for *_, box in boxes)))
    placed = np.zeros_like(sizes)
    left = top = row_height = 0.0
    for members, points, box in boxes:
        if left + box[0] > width:
            left, top, row_height = 0.0, top + row_height, 0.0
        placed[members] = points + np.array([left, -top - box[1]])
        left, row_height = left + box[0], max(row_height, box[1])
    return placed
