"""The bins in which delays are counted, and the delay laws from which an edge may choose.

Delays are whole ticks. Bin 0 is a tie, delays below 16 have a bin each, and each later octave has eight.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._kernels import subroutine
from ._log import Floats, Ints

LONGEST = 2**26
BOUNDS = np.concatenate([np.arange(8), *(np.arange(8, 16) << octave for octave in range(24))])
_BIN_OF = (np.searchsorted(BOUNDS, np.arange(4096), "right") - 1).astype(np.uint8)

# A law is a form stretched to a median. The forms run from wide to narrow: a positive number is the
# shape of a Weibull law, which has a light tail, and a negative one that of a log-logistic law.
_FORMS = np.array([0.6, -1.2, 1.0, -2.0, 1.5, -3.0, 2.3, -4.5, 3.5, -7.0, 6.5, -14.0, -28.0, -80.0])
FORMS, EXPONENTIAL = len(_FORMS), 2
MEDIANS_PER_OCTAVE = 8
MEDIANS = 2.0 ** (np.arange(-8, 26 * MEDIANS_PER_OCTAVE + 1) / MEDIANS_PER_OCTAVE)
TIE = -1  # In place of a law: the effect has its cause's time.
_NEGLIGIBLE = 1e-4


@subroutine
def bin_of(delay: float) -> int:
    ticks, skipped = int(delay), 0
    while ticks >= 4096:
        ticks, skipped = ticks >> 8, skipped + 64
    return int(_BIN_OF[ticks]) + skipped


@dataclass(frozen=True, eq=False)
class DelayLaws:
    """Every law over the delays from 1 up to a reach. Law `m * FORMS + f` has median `m` and form `f`."""

    width: Floats  # [bin] ticks
    density: Floats  # [law, bin] the chance of each tick; the last row, which `TIE` picks, is a tie
    log_density: Floats  # [bin, law]
    support: Ints  # [law] the first bin and the one after the last

    @property
    def count(self) -> int:
        return len(self.support) - 1


@lru_cache(maxsize=8)
def delay_laws(reach: int) -> DelayLaws:
    """The laws of delays of at most `reach` ticks, which is at least 1."""
    bounds = np.append(BOUNDS[reach >= BOUNDS], reach + 1)
    medians = MEDIANS[reach >= MEDIANS]
    power = np.abs(_FORMS)[:, None] * np.log((bounds[1:] - 0.5) / medians[:, None, None])
    power = np.exp(np.clip(power, -200, 200))
    survival = np.where(_FORMS[:, None] > 0, np.exp(-math.log(2) * power), 1 / (1 + power))
    survival = survival.reshape(-1, len(bounds) - 1)
    mass = np.zeros((len(survival) + 1, len(bounds) - 1))
    mass[:-1, 1:], mass[-1, 0] = survival[:, :-1] - survival[:, 1:], 1
    mass /= mass.sum(axis=1, keepdims=True)
    before = np.cumsum(mass, axis=1)
    mass[(before < _NEGLIGIBLE) | (before - mass > 1 - _NEGLIGIBLE)] = 0
    width = np.diff(bounds).astype(np.float64)
    density = mass / mass.sum(axis=1, keepdims=True) / width
    used = density > 0
    support = np.column_stack((used.argmax(axis=1), len(width) - used[:, ::-1].argmax(axis=1)))
    log_density = np.log(np.maximum(density[:-1], 1e-7 / width)).T.copy()
    return DelayLaws(width, density, log_density, support)
