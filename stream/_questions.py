"""The questions that the commands and the routes share, so that both give the same JSON."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..core import Engine
from ..core._engine import model_of, settings_of, status_of, takes_times
from ..core._intake._ids import clean_id
from ..core._questions._forecast import Forecaster, GivenTrace
from ..core._questions._leaders import prepare_leaders

# For each command and route, the sets of names that make a question.
SHAPES = {
    "explain": [("source", "target"), ("marker",), ("node",)],
    "forecast": [("marker",)],
    "leaders": [()],
}

# A large service fits its forecast again only when this share of its reports has changed.
_LARGE, _SLACK = 100_000, 0.01


@dataclass(frozen=True)
class Question:
    kind: str
    names: Mapping[str, str]
    top: int | None
    trace: GivenTrace | None = None  # What a forecast is of, in place of a marker.


def question(kind: str, given: Mapping[str, str | None], top: int | None, spelling: str) -> Question:
    """Check the names that were given. `spelling` turns a field into a flag or a parameter, for the error."""
    names = {field: name for field, name in given.items() if name is not None}
    if not any(set(names) == set(shape) for shape in SHAPES[kind]):
        ways = (" and ".join(map(spelling.format, shape)) for shape in SHAPES[kind])
        raise ValueError(f"{kind} needs {', or '.join(ways)}")
    return Question(kind, {field: clean_id(name, field) for field, name in names.items()}, top)


class Answerer:
    """Answers in two steps, so that a service's engine is held up only while it is being read."""

    def __init__(self) -> None:
        self._forecaster: Forecaster | None = None

    def prepare(self, asked: Question, engine: Engine) -> Callable[[], Any]:
        """Call this on the engine's thread, and what it returns on any."""
        if asked.kind == "explain":
            answer = engine.explain(**asked.names)
            return lambda: answer
        status, model, settings = status_of(engine), model_of(engine), settings_of(engine)
        if asked.kind == "leaders":
            return prepare_leaders(model, settings, status, asked.top)
        if self._forecaster is None or (self._forecaster.model, self._forecaster.settings) != (
            model,
            settings,
        ):
            self._forecaster = Forecaster(model, settings)
        self._forecaster.slack = _SLACK if model.counts().reports > _LARGE else 0
        subject = asked.trace or asked.names["marker"]
        return self._forecaster.prepare(subject, asked.top or 5, status, engine.seq, takes_times(engine))
