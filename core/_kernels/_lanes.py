"""Eight floats that a kernel works on at once, with vector instructions.

Lanes take `+`, `-`, `*` and `/`, with each other or with a float. Nothing is reordered or fused, so every
processor gives the same bits. The functions here are what runs with the compiler off, and what the compiled
ones are tested against.
"""

import numpy as np
from numpy.typing import NDArray

from ._arena import Table

LANES = 8
Lanes = NDArray[np.float64]


def spread(number: float) -> Lanes:
    """This number in every lane."""
    return np.full(LANES, float(number))


def load(floats: NDArray[np.float64] | Table[float], start: int) -> Lanes:
    """The floats from `start` on, counted through all dimensions of a contiguous array."""
    assert start >= 0
    return np.asarray(floats).reshape(-1)[start + np.arange(LANES)]


def store(floats: NDArray[np.float64] | Table[float], start: int, lanes: Lanes) -> None:
    assert start >= 0
    np.asarray(floats).reshape(-1)[start + np.arange(LANES)] = lanes


def lesser(first: Lanes, second: Lanes | float) -> Lanes:
    return np.where(first < second, first, second)


def greater(first: Lanes, second: Lanes | float) -> Lanes:
    return np.where(first > second, first, second)


def at_least(first: Lanes | float, second: Lanes | float) -> Lanes:
    """1 in the lanes in which the first is at least the second, and 0 in the others."""
    return np.asarray(first >= second, np.float64)


def total(lanes: Lanes) -> float:
    return float(lanes.sum())


def largest(lanes: Lanes) -> float:
    return float(lanes.max())


def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def log(lanes: Lanes) -> Lanes:
    """To within 1e-11, of finite numbers above 1e-307."""
    return np.log(lanes)


def exp(lanes: Lanes) -> Lanes:
    """To within a share of 1e-11, of numbers between -700 and 700."""
    return np.exp(lanes)


FUNCTIONS = spread, load, store, lesser, greater, at_least, total, largest, sqrt, log, exp
