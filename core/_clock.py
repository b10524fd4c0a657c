"""Moments and durations, as a user types them and as a person reads them."""

import math
from datetime import UTC, datetime

SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_WORDS = [(86400, "d"), (3600, "h"), (60, "min"), (1, "s")]


class Seconds(float):
    """A duration that was typed with a unit, and so holds only for times in seconds."""


def parse_duration(text: str) -> float:
    """
    >>> parse_duration("15m"), parse_duration("2.5")
    (900.0, 2.5)
    """
    text = text.strip()
    unit = next((unit for unit in SECONDS if text.endswith(unit)), "")
    try:
        number = float(text.removesuffix(unit)) * SECONDS.get(unit, 1)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{text!r} is no duration; give a number, or one like 90s, 15m, 6h or 7d")
    if number < 0:
        raise ValueError(f"{text} is negative")
    return Seconds(number) if unit else number


def _is_date(time: float) -> bool:
    """Times have no unit of their own. Those that as seconds fall in 1990 to 2100 are taken for dates."""
    return 6.3e8 < time < 4.1e9


def _unit(duration: float, time: float) -> tuple[float, str]:
    return (
        next((unit for unit in _WORDS if duration >= unit[0]), (0.001, "ms")) if _is_date(time) else (1, "")
    )


def time_text(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}Z" if _is_date(time) else f"{time:.15g}"


def duration_text(duration: float, time: float) -> str:
    """`time` is any moment of the same clock."""
    size, unit = _unit(duration, time)
    if unit:
        return f"{float(f'{duration / size:.3g}'):,g} {unit}"
    return f"{duration:,.0f}" if 1000 <= duration < 1e15 else f"{duration:.4g}"


def rounded(duration: float, time: float) -> float:
    """To one digit, in the unit in which it is shown.

    >>> rounded(8000, 1.7e9), rounded(8200, 0)
    (7200.0, 8000.0)
    """
    size, _ = _unit(duration, time)
    return float(f"{duration / size:.1g}") * size
