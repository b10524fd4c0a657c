"""Delays are coded to half an octave, in bins that scale with the data."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._kernels import subroutine

BINS = 128
# No ratio of small whole numbers lies on an edge between bins, so rounding cannot move such a delay.
_OFFSET = BINS // 2 + 0.4137

# Added to the bits of a float, this raises its exponent if its mantissa is at least the root of 2.
_PAST_ROOT_OF_TWO = 2**53 - int(math.sqrt(2) * 2**52)

_TICKS = np.arange(1.0, 65.0)


@subroutine
def place_of(delay: float, unit: float) -> float:
    """`position_of`, kept within the bins."""
    return min(max(2.0 * (math.log2(delay) - unit) + _OFFSET, 0.0), BINS - 1.0)


@subroutine
def bin_of(delay: float, unit: float) -> int:
    return int(place_of(delay, unit))


@subroutine
def quick_bin(delay: float, factor: float, shift: int) -> int:
    """The whole part of `2 * log2(delay * factor) + shift`, kept within the bins, read from a float's bits.

    The delay must lie between 1e-300 and 1e300.
    """
    bits = int(np.float64(delay * factor).view(np.int64))
    return max(min((bits >> 52) + ((bits + _PAST_ROOT_OF_TWO) >> 52) - 2 * 1023 + shift, BINS - 1), 0)


def quick_terms(unit: float) -> tuple[float, int]:
    """The factor and the shift with which `quick_bin` is `bin_of`."""
    shift, rest = divmod(_OFFSET - 2 * unit, 1)
    return 2.0 ** (rest / 2), int(shift)


def unit_for(longest: float) -> float:
    """A unit that leaves room for 48 octaves below the longest delay, and for scales above it."""
    return math.log2(longest) - 16


def position_of(delay: float, unit: float) -> float:
    """Where a positive delay lies among the bins. `unit` is the base-2 logarithm of one in the middle."""
    return 2.0 * (math.log2(delay) - unit) + _OFFSET


def delay_at(position: float, unit: float) -> float:
    return 2.0 ** min(unit + (position - _OFFSET) / 2, 1023.0)


def durations(width: NDArray[np.float64]) -> NDArray[np.float64]:
    """How long each bin lasts, in units of the middle one, given its `widths`."""
    return np.maximum(width, 0.05) * 2.0 ** ((np.arange(BINS) - BINS // 2) / 2)


def widths(tick: float, longest: float, unit: float) -> NDArray[np.float64]:
    """The share of each bin that a delay can take, given the shortest and the longest there are.

    On a coarse clock the first few multiples of `tick` fill some bins and skip others.
    """
    low, high = (int(min(max(position_of(delay, unit), 0), BINS - 1)) for delay in (tick, longest))
    places = np.clip(position_of(tick, unit) + 2 * np.log2(_TICKS), 0, BINS - 1).astype(np.int64)
    width = np.bincount(places, 2 * np.log2((_TICKS + 0.5) / (_TICKS - 0.5)), BINS).astype(np.float64)
    width[low + 10 :] = 1.0
    width = np.clip(width, 0.05, 4.0)
    width[:low] = width[high + 1 :] = 0.0
    return width
