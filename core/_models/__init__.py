"""The table of models. A model is one package here, and one entry below.

Everything else reads what a model needs and offers from its entry, and never compares its name.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from .._reports import ReportError
from .._settings import Settings


@dataclass(frozen=True)
class ModelSpec:
    """The strings are names in `package`, which is imported on first use, as kernels load slowly."""

    package: str
    solver: str = "solve"  # From `Traces` to a `Network`; with `repeats`, from a `Batch` to a `Summary`.
    live: str | None = None  # The class that meets `Model`; None for a model of finished data only.
    needs_times: bool = False
    repeats: bool = False  # A node's later reports of a marker count too.
    edge_fields: tuple[str, ...] = ()  # The fields of `Edge` that it sets, beside `gain`.
    curve: bool = False  # Its edges are those of a cover, with a description length at each threshold.
    cut: bool = False  # Of that cover it keeps only the edges that reach the best threshold.
    workers: str | None = None  # As `live`, for a class that also takes a `Connect`, and has `close`.
    sweeps: bool = False  # Its `solver` takes a `Connect` too, and a lost worker costs it only a sweep.

    def load(self, name: str) -> Any:
        """A name in the package, or as `module.name` one in a module that the package does not import."""
        module, _, name = f"{self.package}.{name}".rpartition(".")
        return getattr(import_module(f".{module}", __name__), name)


MODELS = {
    "mdl": ModelSpec("_cover", live="CoverModel", curve=True, cut=True, workers="_coordinator.Coordinator"),
    "cover": ModelSpec("_cover", live="CoverModel", curve=True, workers="_coordinator.Coordinator"),
    "timed": ModelSpec(
        "_timed",
        live="TimedModel",
        needs_times=True,
        edge_fields=("probability", "delay"),
        workers="_remote.RemoteTimedModel",
        sweeps=True,
    ),
    "events": ModelSpec(
        "_events",
        live="EventsModel",
        needs_times=True,
        repeats=True,
        edge_fields=("probability", "delay", "scope"),
        workers="RemoteEventsModel",
        sweeps=True,
    ),
    "naive1": ModelSpec("_naive", "last_candidates"),
    "naive2": ModelSpec("_naive", "only_candidates"),
}
LIVE_MODELS = tuple(name for name, spec in MODELS.items() if spec.live)
EVENT_MODELS = tuple(name for name, spec in MODELS.items() if spec.repeats)  # They know places and causes.


def spec_of(model: str, live: bool = False, topology: object = None) -> ModelSpec:
    """The entry of a model that a user has named. It must be `live` if so asked, and use any `topology`."""
    if not isinstance(model, str) or model not in MODELS:
        raise ValueError(f"model must be one of {', '.join(MODELS)}, not {model!r}")
    if live and not MODELS[model].live:
        raise ValueError(f"the model {model} is for finished data: use reconstruct or infer")
    if topology is not None and not MODELS[model].repeats:
        raise ValueError(f"a topology needs the model {' or '.join(EVENT_MODELS)}; {model} knows no places")
    return MODELS[model]


def settings_for(
    model: str,
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    topology: Any = None,
    known: Any = None,
) -> Settings:
    """The settings that a user has given, checked."""
    spec_of(model, topology=topology)
    return Settings(model, window, lookback, max_lag, topology, known)


def require_times(settings: Settings, timed: bool) -> None:
    """Refuse reports without times where the model needs them."""
    if MODELS[settings.model].needs_times and not timed:
        others = " or ".join(name for name, spec in MODELS.items() if spec.live and not spec.needs_times)
        raise ReportError(
            f"the {settings.model} model needs times; for reports without them use the model {others}"
        )
