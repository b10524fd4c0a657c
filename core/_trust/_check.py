"""`check`: fit each model on halves of the data, compare the fits, and recommend one or none."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from .._models import LIVE_MODELS, MODELS, require_times
from .._models._events import fit_events
from .._network import Edge
from .._reports import Batch
from .._settings import Settings
from .._traces import Traces, arrange
from ._findings import BaselineScore, Check, CheckedEdge, ModelScore
from ._holdout import Holdout, side_by_side
from ._limits import A_LOG, data_limits, log_limits
from ._log_holdout import LogHoldout
from ._rotation import judge_log
from ._sample import Floats, Ints, in_random_order
from ._verdict import FEWEST_FOLLOWERS, judge

# A network must save this many bits a held-out report, and this many standard errors.
_LEAST_SAVING, _ERRORS = 0.05, 3.0
# A shortcut past a lost report predicts well though it is false, and it is seldom found twice. So among the
# models within this share of the best saving, or within two standard errors, the most stable wins.
_AS_GOOD = 0.03
_FIRM = 0.75
# Two ways to halve four quarters of the data. All models are fitted on the first, and are scored there.
_SCORED, _FURTHER = ((0, 2), (1, 3)), ((0, 1), (2, 3))

_USE_NO_LOG = {
    "better": "The log differs from a rotated one, but no network helps to predict the stretches that it did "
    "not learn from. Do not rely on one yet; gather a longer log, and check again.",
    "too_few": "There are too few events to tell a network from noise. Gather a longer log, and check again.",
    "chance": "No model beats chance: no kind comes before another clearly more often than when the log is "
    "rotated in time. Do not rely on a network, and see that the right columns were read.",
}


class ModelTrial(NamedTuple):
    """One model's `score`, its networks on the scored halves, and the `bits` of each held-out report."""

    score: ModelScore
    networks: list[tuple[Edge, ...]]
    bits: Floats
    sound: bool


def compare_models(batch: Batch, settings: Settings, done: Callable[[float], object]) -> Check:
    """A model that was named chooses whose edges are given. `done` is told the share of the fits made."""
    require_times(settings, batch.time is not None or not len(batch))
    if MODELS[settings.model].repeats:
        return _check_log(batch, settings, done)
    names, model = _models_for(batch, settings), None if settings.auto else settings.model
    if model is not None and model not in names:
        raise ValueError(f"for these reports the model must be one of {', '.join(names)}, not {model!r}")
    traces, settings = arrange(batch, settings), replace(settings, window=None, auto=False)
    markers = in_random_order(traces, np.random.default_rng(1))
    made, fits = 0, 2 * len(names) + 3

    def solve(name: str, parts: Sequence[Traces]) -> list[tuple[Edge, ...]]:
        """Only the edges of the whole are shown, so only those are dated."""
        nonlocal made
        spec, own = MODELS[name], replace(settings, model=name)
        solvers = [spec.load(spec.solver if part is traces else spec.undated) for part in parts]
        networks = side_by_side(lambda solver, part: solver(part, own).edges, solvers, parts)
        done(min((made := made + len(parts)) / fits, 1.0))
        return networks

    def halve(quarters: Sequence[tuple[int, int]]) -> tuple[list[Ints], list[Traces]]:
        halves = [markers[np.isin(np.arange(len(markers)) % 4, two)] for two in quarters]
        return halves, [traces.only(np.bincount(half, minlength=len(markers)) > 0) for half in halves]

    halves, parts = halve(_SCORED)
    holdout = Holdout(traces, halves, parts)
    baselines = holdout.baselines() if 2 * holdout.followers >= FEWEST_FOLLOWERS else {}
    verdicts, trials = {}, {}
    for name in names:
        if (timed := MODELS[name].needs_times) not in verdicts:
            verdicts[timed] = judge(traces, replace(settings, model=name)).outcome
        networks = solve(name, parts)
        score = ModelScore(name, None, None, None, _agreement(*networks), verdicts[timed])
        trials[name] = _scored(ModelTrial(score, networks, np.zeros(0), False), holdout, baselines)

    def with_stability(name: str | None) -> tuple[CheckedEdge, ...]:
        if name is None:
            return ()
        whole, *further = solve(name, [traces, *halve(_FURTHER)[1]])
        return _checked(whole, [*trials[name].networks, *further])

    scores = tuple(trial.score for trial in trials.values())
    best = _best([trial for trial in trials.values() if trial.sound], holdout)
    trusted = with_stability(name := best and best.name)
    limits = data_limits(batch, traces, markers, trusted)
    return Check(
        name,
        _use(best, trusted, "markers", "a report")
        if best
        else A_LOG
        if A_LOG in limits.notes
        else _use_none(scores),
        len(traces.node),
        len(traces.markers),
        len(traces.nodes),
        tuple(BaselineScore(name, _rounded(each.mean())) for name, each in baselines.items()),
        scores,
        limits,
        model or name,
        trusted if model in (None, name) else with_stability(model),
    )


def _check_log(batch: Batch, settings: Settings, done: Callable[[float], object]) -> Check:
    """One model reads a log, so the only question is whether to use it."""
    holdout, fits = LogHoldout(batch.within(settings.window).stamped(0)), []
    for quarters in *_SCORED, *_FURTHER, range(4):
        fits.append(fit_events(holdout.part(quarters), settings))
        done(len(fits) / 6)  # The last is twice as long.
    *halves, whole = (fit.edges for fit in fits)
    score = ModelScore(
        settings.model, None, None, None, _agreement(*halves[:2]), judge_log(batch, settings).outcome
    )
    baselines, sound = holdout.bits(_SCORED, fits[:2]), False
    if baselines:
        bits = baselines.pop("edges")
        saved = min(baselines.values(), key=np.mean) - bits
        score = _with_figures(score, bits, saved, error := holdout.error(saved))
        # Most events of a log have no cause, so a sound network may save little on the average one.
        sound = bool(whole) and score.verdict == "better" and saved.mean() > _ERRORS * error
    edges = _checked(whole, halves) if sound or not settings.auto else ()
    return Check(
        settings.model if sound else None,
        _use(score, edges, "stretches of the log", "an event") if sound else _USE_NO_LOG[score.verdict],
        len(holdout.log),
        len(holdout.log.places),
        len(holdout.log.kinds),
        tuple(BaselineScore(name, _rounded(each.mean())) for name, each in baselines.items()),
        (score,),
        log_limits(holdout.log),
        settings.model if sound or not settings.auto else None,
        edges,
    )


def _models_for(batch: Batch, settings: Settings) -> list[str]:
    """The models of cascades that can read these reports and use what is known, without the baselines."""
    timed, specs = batch.time is not None or not len(batch), ((name, MODELS[name]) for name in LIVE_MODELS)
    return [
        name
        for name, spec in specs
        if not spec.repeats and (timed or not spec.needs_times) and (spec.fitted or not settings.known)
    ]


def _found_in(networks: Sequence[Sequence[Edge]]) -> Counter[tuple[str, str]]:
    return Counter((edge.source, edge.target) for edges in networks for edge in edges)


def _agreement(*two: Sequence[Edge]) -> float | None:
    """The F1 of either network against the other."""
    found = _found_in(two)
    return _rounded(2 - 2 * len(found) / found.total()) if found else None


def _checked(edges: Sequence[Edge], halves: Sequence[Sequence[Edge]]) -> tuple[CheckedEdge, ...]:
    found = _found_in(halves)
    return tuple(
        CheckedEdge(*structs.astuple(edge), stability=found[edge.source, edge.target] / len(halves))
        for edge in edges
    )


def _with_figures(score: ModelScore, bits: Floats, saved: Floats, error: float) -> ModelScore:
    figures = {"bits": bits.mean(), "saved": saved.mean(), "error": error}
    return structs.replace(score, **{field: _rounded(figure) for field, figure in figures.items()})


def _scored(trial: ModelTrial, holdout: Holdout, baselines: dict[str, Floats]) -> ModelTrial:
    if not baselines:
        return trial

    def saves(bits: Floats) -> bool:
        return bits.mean() >= max(_LEAST_SAVING, _ERRORS * holdout.error(bits))

    *_, unpaired, paired = baselines.values()
    bits = holdout.with_networks(trial.networks)
    saved = paired - bits
    sound = trial.score.verdict == "better"
    if sound and not saves(saved):
        # Counting shared markers finds a star too. Its few edges then need only do as well as all pairs.
        alone = holdout.with_networks(trial.networks, shared_markers=False)
        sound = saves(unpaired - alone) and (alone - paired).mean() <= _AS_GOOD * (unpaired - paired).mean()
    score = _with_figures(trial.score, bits, saved, holdout.error(saved))
    return ModelTrial(score, trial.networks, bits, bool(sound))


def _best(sound: Sequence[ModelTrial], holdout: Holdout) -> ModelScore | None:
    if not sound:
        return None
    top = min(sound, key=lambda trial: trial.bits.mean())

    def as_good(trial: ModelTrial) -> bool:
        behind = trial.bits - top.bits
        return behind.mean() <= max(_AS_GOOD * (top.score.saved or 0), 2 * holdout.error(behind))

    return max((trial.score for trial in sound if as_good(trial)), key=lambda score: score.stability or 0)


def _use(best: ModelScore, edges: Sequence[CheckedEdge], held_out: str, each: str) -> str:
    firm = sum(edge.stability >= _FIRM for edge in edges)
    plain = (best.saved or 0) >= _LEAST_SAVING
    merit = (
        f"it saves {best.saved:.{2 if plain else 3}f} bits {each} over the best baseline"
        if plain or MODELS[best.name].repeats
        else "its edges alone do as well as the best baseline"
    )
    return (
        f"Use the model {best.name}: on held-out {held_out} {merit}. "
        f"Of its {len(edges):,} edges, {firm:,} are firm: at least three of four halves have them."
    )


def _use_none(scores: Sequence[ModelScore]) -> str:
    outcomes = {score.verdict for score in scores}
    if "better" in outcomes:
        return (
            "The reports differ from shuffled ones, but no network helps to predict the markers that it did "
            "not learn from. Do not rely on one yet; gather more markers, and check again."
        )
    if "too_few" in outcomes:
        return "There are too few reports to tell a network from noise. Gather more markers, and check again."
    if "topics" in outcomes:
        return (
            "No model beats chance: the same nodes report the same markers, as with shared topics, but "
            "their order shows no passing on. Read an edge as something shared, not as a direction."
        )
    return (
        "No model beats chance: a network does about as well on shuffled reports, which keep only each "
        "node's rate and speed. Do not rely on one, and see that the right columns were read."
    )


def _rounded(number: float) -> float:
    return round(float(number), 3) + 0.0
