"""The engine flags and the durations, which are the same on every command."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import click

from ....core._clock import Seconds, parse_duration
from ....core._known import Known, unmatched
from ....core._models import AUTO, EVENT_MODELS, FITTED_MODELS, LIVE_MODELS, MODELS, settings_for
from ....core._network import Pair
from ....core._settings import Settings
from ..._terminal import say
from .._output import check_destinations


class _Duration(click.ParamType):
    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return value if isinstance(value, float) else parse_duration(str(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


DURATION = _Duration()


@dataclass(frozen=True)
class EngineFlags:
    """The settings, and those of the flags whose duration was typed with a unit."""

    settings: Settings
    in_seconds: tuple[str, ...]


_TOPOLOGY = click.option(
    "--topology", metavar="FILE", help="For the model events: the links between places; learned without it."
)
_KNOWN = click.option(
    "--known", metavar="FILE", help="For timed and events: a table of source,target,known, with yes or no."
)


def _links(file: str, model: str, flags: Mapping[str, Any]) -> tuple[Pair, ...]:
    """The topology in the file, with its names spelt as the other `flags` have the reader spell places."""
    if model != AUTO and not MODELS[model].repeats:
        raise click.UsageError(
            f"--topology needs --model {' or '.join(EVENT_MODELS)}; {model} knows no places"
        )
    from ..._networks._reader import read_topology

    check_destinations([file], flags.get("output"))
    if not (links := read_topology(file, say)):
        say(f"{file} has no links, so every place counts as linked to no other")
    return tuple((one.lower(), other.lower()) for one, other in links) if flags.get("ignore_case") else links


def _known(file: str, model: str, flags: Mapping[str, Any]) -> Known:
    if model != AUTO and not MODELS[model].fitted:
        raise click.UsageError(f"--known needs --model {' or '.join(FITTED_MODELS)}; {model} cannot use it")
    from ..._networks._reader import read_known

    check_destinations([file], flags.get("output"))
    known = read_known(file, say)
    return (
        tuple((one.lower(), other.lower(), it) for one, other, it in known)
        if flags.get("ignore_case")
        else known
    )


def note_unmatched(settings: Settings, nodes: Collection[str]) -> None:
    if note := unmatched(settings.known, nodes):
        say(note)


def engine_flags(
    models: Sequence[str] = (AUTO, *LIVE_MODELS),
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add the engine flags to a command, which gets them as one argument, `engine: EngineFlags`.

    `auto` is resolved as for live data. A command for finished data passes the settings to `for_finished`.
    """
    only_logs = set(models) <= {AUTO, *EVENT_MODELS}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @click.option(
            "--model",
            type=click.Choice(models),
            default=models[0],
            show_default=True,
            help="How the edges are chosen."
            + " auto picks a model, and shows no network that fails its test." * (AUTO in models),
        )
        @click.option("--window", type=DURATION, help="Forget a marker, or an event, after this long.")
        @click.option(
            "--lookback",
            type=click.IntRange(min=0),
            default=1024,
            show_default=True,
            metavar="N",
            help="Only the last N nodes before a report can explain it; 0 for all.",
        )
        @click.option("--max-lag", type=DURATION, help="Only nodes at most this much earlier can explain it.")
        @(_TOPOLOGY if set(models) & set(EVENT_MODELS) else lambda unchanged: unchanged)
        @(_KNOWN if set(models) & set(FITTED_MODELS) else lambda unchanged: unchanged)
        @functools.wraps(command)
        def gather(
            *, model: str, window: float | None, lookback: int, max_lag: float | None, **others: Any
        ) -> Any:
            file = others.pop("topology", None)
            topology = None if file is None else _links(file, model, others)
            file = others.pop("known", None)
            known = None if file is None else _known(file, model, others)
            is_log = only_logs or (others.get("group_by") is not None and others.get("gap") is None)
            durations = {"--window": window, "--max-lag": max_lag}
            in_seconds = tuple(flag for flag, value in durations.items() if isinstance(value, Seconds))
            settings = settings_for(
                model,
                window,
                lookback,
                max_lag,
                topology,
                known,
                is_log=is_log,
                feeds=bool(others.get("feeds")),
            )
            return command(engine=EngineFlags(settings, in_seconds), **others)

        return gather

    return decorate
