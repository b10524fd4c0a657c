"""The settings that decide the answer, checked once."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from ._known import Known, as_known
from ._network import as_pairs


@dataclass(frozen=True)
class Settings:
    """`window` is None or positive, `lookback` 0 means all, and `max_lag` None means any lag.

    `topology` has the links between places, each once as a sorted pair, in order; None where it is not known.
    `known` has the edges that the user vouches for (True) or rules out (False), each once, in order.
    With `auto`, the model was chosen for the user, and so a network that fails its test is withheld.
    """

    model: str = "mdl"
    window: float | None = None
    lookback: int = 1024
    max_lag: float | None = None
    topology: tuple[tuple[str, str], ...] | None = None
    known: Known | None = None
    auto: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.lookback, bool) or not isinstance(self.lookback, Integral) or self.lookback < 0:
            raise ValueError(f"lookback must be a whole number, 0 for all, not {self.lookback!r}")
        object.__setattr__(self, "lookback", int(self.lookback))
        object.__setattr__(self, "window", _span("window", self.window) or None)
        object.__setattr__(self, "max_lag", _span("max_lag", self.max_lag))
        if self.topology is not None:
            links = {(min(pair), max(pair)) for pair in as_pairs(self.topology)[0]}
            object.__setattr__(self, "topology", tuple(sorted(links)))
        if self.known is not None:
            object.__setattr__(self, "known", as_known(self.known) or None)


def _span(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number that is not negative, not {value!r}")
    return float(value)
