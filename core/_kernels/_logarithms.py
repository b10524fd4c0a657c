"""Sums of logarithms that cannot drift.

A logarithm is split into two whole numbers that hold its float exactly. Their sums are whole numbers too, so
they depend only on what is in them, and not on the order in which it came and went.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ._functions import subroutine

_HIGH = 2.0**24
_LOW = 2.0**28


@subroutine
def split_log(number: int) -> tuple[int, int]:
    """The parts of log2(number). Fewer than 2**34 of them add up without overflow."""
    scaled = math.log2(number) * _HIGH
    high = int(scaled)
    return high, int((scaled - high) * _LOW)


@subroutine
def join_log(high: int, low: int) -> float:
    return (high + low / _LOW) / _HIGH


def join_logs(high: NDArray[np.int64], low: NDArray[np.int64]) -> NDArray[np.float64]:
    """`join_log` for Python, with the same rounding."""
    return (high + low / _LOW) / _HIGH
