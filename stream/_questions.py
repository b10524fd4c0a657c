"""The questions that the commands and the routes share, so that both give the same JSON."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..core import Engine
from ..core._clock import Seconds
from ..core._engine import model_of, settings_of, status_of, takes_times
from ..core._intake._ids import clean_id
from ..core._intake._rules import Rules
from ..core._intake._times import UNITS, parse_time
from ..core._questions._forecast import Forecaster, GivenTrace
from ..core._questions._leaders import prepare_leaders
from ..core._questions._running import Watch, checked_horizon

# For each command and route, the sets of names that make a question.
SHAPES = {
    "explain": [("source", "target"), ("marker",), ("node",)],
    "forecast": [("marker",)],
    "running": [()],
    "leaders": [()],
}
TIMES = {"forecast": ("at",), "running": ("at", "within")}  # What each may say about time.

# A large service fits its forecasts again only when this share of its reports has changed.
_LARGE, _SLACK = 100_000, 0.01


@dataclass(frozen=True)
class Question:
    kind: str
    names: Mapping[str, str]
    top: int | None
    trace: GivenTrace | None = None  # What a forecast is of, in place of a marker.
    at: float | None = None
    within: float | None = None
    by: str = "explains"  # The order of the leaders.

    def when(self, given: Mapping[str, Any], rules: Rules) -> "Question":
        """With the `at` and `within` that were typed, read as the times of reports are."""
        at, within = (
            given.get(name) if name in TIMES.get(self.kind, ()) else None for name in ("at", "within")
        )
        if within is not None and not isinstance(within := checked_horizon(within), Seconds):
            ticks, seconds, _ = UNITS[rules.time_unit or "s"]
            within = within * seconds / ticks
        try:
            at = None if at is None else parse_time(at, rules.time_unit, rules.date_order)
        except ValueError as error:
            raise ValueError(f"at: {error}") from None
        return replace(self, at=at, within=within)


def question(kind: str, given: Mapping[str, str | None], top: int | None, spelling: str) -> Question:
    """Check the names that were given. `spelling` turns a field into a flag or a parameter, for the error."""
    names = {field: name for field, name in given.items() if name is not None}
    if not any(set(names) == set(shape) for shape in SHAPES[kind]):
        ways = (" and ".join(map(spelling.format, shape)) for shape in SHAPES[kind])
        raise ValueError(f"{kind} needs {', or '.join(ways)}")
    return Question(kind, {field: clean_id(name, field) for field, name in names.items()}, top)


class Answerer:
    """Keeps what forecasts have learned, for one engine or its views. It takes one question at a time."""

    def __init__(self) -> None:
        self._kept: tuple[Forecaster, Watch] | None = None

    def prepare(self, asked: Question, engine: Engine) -> Callable[[], Any]:
        """Read the engine now, and leave the arithmetic to the function that is returned."""
        if asked.kind == "explain":
            answer = engine.explain(**asked.names)
            return lambda: answer
        status, model, settings = status_of(engine), model_of(engine), settings_of(engine)
        if asked.kind == "leaders":
            return prepare_leaders(model, settings, status, asked.top, asked.by)
        if self._kept is None or self._kept[0].settings != settings:
            self._kept = Forecaster(model, settings), Watch(model, settings)
        forecaster, watch = self._kept
        forecaster.model = watch.model = model
        forecaster.slack = watch.slack = slack_for(engine)
        moment = asked.at, status, engine.seq, takes_times(engine)
        if asked.kind == "running":
            return watch.prepare(asked.within, asked.top or 10, *moment)
        return forecaster.prepare(asked.trace or asked.names["marker"], asked.top or 5, *moment)


def slack_for(engine: Engine) -> float:
    return _SLACK if model_of(engine).counts().reports > _LARGE else 0
