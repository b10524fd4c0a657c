"""The table of models. A model is one package here, and one entry below.

Everything else reads what a model needs and offers from its entry, and never compares its name.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from .._reports import Batch, ReportError
from .._settings import Settings


@dataclass(frozen=True)
class ModelSpec:
    """The strings are names in `package`, which is imported on first use, as kernels load slowly."""

    package: str
    solver: str = "solve"  # From `Traces` to a `Network`; with `repeats`, from a `Batch` to a `Summary`.
    undated: str = "solve"  # The same, where nobody asks when edges began and ended.
    live: str | None = None  # The class that meets `Model`; None for a model of finished data only.
    needs_times: bool = False
    repeats: bool = False  # A node's later reports of a marker count too.
    edge_fields: tuple[str, ...] = ()  # The fields of `Edge` that it sets, beside `gain`.
    curve: bool = False  # Its edges are those of a cover, with a description length at each threshold.
    cut: bool = False  # Of that cover it keeps only the edges that reach the best threshold.
    workers: str | None = None  # As `live`, for a class that also takes a `Connect`.
    fitted: bool = False  # It is fitted, not exact. Its `solver` takes a `Connect` too, and it takes `known`.
    witness: str | None = None  # From `Traces` to a sentence on what it sees that a cover cannot, or None.

    def load(self, name: str) -> Any:
        """A name in the package, or as `module.name` one in a module that the package does not import."""
        module, _, name = f"{self.package}.{name}".rpartition(".")
        return getattr(import_module(f".{module}", __name__), name)


AUTO = "auto"
MODELS = {
    "mdl": ModelSpec("_cover", live="CoverModel", curve=True, cut=True, workers="_coordinator.Coordinator"),
    "cover": ModelSpec("_cover", live="CoverModel", curve=True, workers="_coordinator.Coordinator"),
    "timed": ModelSpec(
        "_timed",
        undated="_solve.solve",
        live="TimedModel",
        needs_times=True,
        edge_fields=("probability", "delay", "mechanism", "since", "until"),
        workers="TimedModel",
        witness="_mechanisms.witness",
        fitted=True,
    ),
    "events": ModelSpec(
        "_events",
        live="EventsModel",
        needs_times=True,
        repeats=True,
        edge_fields=("probability", "delay", "scope", "since", "until"),
        workers="EventsModel",
        fitted=True,
    ),
    "naive1": ModelSpec("_naive", "last_candidates"),
    "naive2": ModelSpec("_naive", "only_candidates"),
}
LIVE_MODELS = tuple(name for name, spec in MODELS.items() if spec.live)
EVENT_MODELS = tuple(name for name, spec in MODELS.items() if spec.repeats)  # They know places and causes.
FITTED_MODELS = tuple(name for name, spec in MODELS.items() if spec.fitted)


def spec_of(model: str, live: bool = False) -> ModelSpec:
    """The entry of a model that a user has named. It must be `live` if so asked."""
    if not isinstance(model, str) or model not in MODELS:
        raise ValueError(f"model must be one of {AUTO}, {', '.join(MODELS)}, not {model!r}")
    if live and not MODELS[model].live:
        raise ValueError(f"the model {model} is for finished data: use reconstruct or infer")
    return MODELS[model]


def settings_for(
    model: str = AUTO,
    window: float | None = None,
    lookback: int = 1024,
    max_lag: float | None = None,
    topology: Any = None,
    known: Any = None,
    *,
    is_log: bool = False,
    feeds: bool = False,
) -> Settings:
    """The settings that a user has given, checked, with `auto` resolved as for live data."""
    if auto := isinstance(model, str) and model == AUTO:
        model = (
            "events" if is_log or topology is not None else "timed" if feeds or known is not None else "mdl"
        )
    spec = spec_of(model)
    if topology is not None and not spec.repeats:
        raise ValueError(f"a topology needs the model {' or '.join(EVENT_MODELS)}; {model} knows no places")
    if known is not None and not spec.fitted:
        raise ValueError(f"known edges need the model {' or '.join(FITTED_MODELS)}; {model} cannot use them")
    return Settings(model, window, lookback, max_lag, topology, known, auto)


def for_finished(settings: Settings, reports: Batch) -> Settings:
    """Finished data need not be exact after every report, so there `auto` uses any times."""
    if settings.auto and not MODELS[settings.model].fitted and reports.time is not None:
        return replace(settings, model="timed")
    return settings


def require_times(settings: Settings, timed: bool) -> None:
    """Refuse reports without times where the model needs them."""
    if MODELS[settings.model].needs_times and not timed:
        others = " or ".join(name for name, spec in MODELS.items() if spec.live and not spec.needs_times)
        raise ReportError(
            f"the {settings.model} model needs times; for reports without them use the model {others}"
        )
