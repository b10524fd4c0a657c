"""The flags that make markers from a plain log, and those of Alertmanager's webhook on `serve`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from ....core._intake._times import UNITS
from ....core._reports import Batch
from ....stream._incidents import WHOLE_LOG, IncidentRule, LiveIncidents, cut
from ._engine import DURATION, Seconds

FLAGS: dict[str, dict[str, Any]] = {
    "--gap": {
        "type": DURATION,
        "help": "Make markers from a plain log: an incident is a run of events, ended by a longer silence.",
    },
    "--group-by": {"metavar": "COLUMN", "help": "With --gap: each value has incidents of its own."},
    "--max-incident": {"type": DURATION, "help": "With --gap: cut an incident that lasts longer."},
}


@dataclass(frozen=True)
class IncidentFlags:
    """The column that holds the group, if any, and those flags whose duration was typed with a unit."""

    group_by: str | None
    rule: IncidentRule
    in_seconds: tuple[str, ...]

    def cut(self, events: Batch) -> Batch:
        return cut(events, self.rule)

    def live(self) -> LiveIncidents:
        return LiveIncidents(self.rule)

    def under(self, unit: str | None) -> "IncidentFlags":
        """For `--time-unit`: a bare duration counts what a bare time counts, and those become seconds."""
        ticks, seconds, _ = UNITS[unit or "s"]

        def scaled(span: float, flag: str) -> float:
            return span if flag in self.in_seconds else span * seconds / ticks

        gap, longest = self.rule.gap, self.rule.longest
        rule = IncidentRule(scaled(gap, "--gap"), longest and scaled(longest, "--max-incident"))
        return replace(self, rule=rule)


def incident_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the three flags to a command, which gets them as `incidents: IncidentFlags | None`."""

    @functools.wraps(command)
    def gather(*, gap: float | None, group_by: str | None, max_incident: float | None, **others: Any) -> Any:
        return command(incidents=checked(gap, group_by, max_incident), **others)

    decorated: Callable[..., Any] = gather
    for flag, settings in reversed(FLAGS.items()):
        decorated = click.option(flag, **settings)(decorated)
    return decorated


def checked(gap: float | None, group_by: str | None, longest: float | None) -> IncidentFlags | None:
    if gap is None:
        if group_by is not None or longest is not None:
            flag = "--max-incident" if group_by is None else "--group-by"
            raise click.UsageError(f"{flag} needs --gap, the silence that ends an incident, as in --gap 60s")
        return None
    if not gap:
        raise click.UsageError("--gap must be above 0: events at one and the same time explain nothing")
    if click.get_current_context().params.get("marker") is not None:
        raise click.UsageError("--gap makes the markers, so --marker has no use; did you mean --group-by?")
    durations = {"--gap": gap, "--max-incident": longest}
    in_seconds = tuple(flag for flag, value in durations.items() if isinstance(value, Seconds))
    return IncidentFlags(group_by, IncidentRule(float(gap), float(longest) if longest else None), in_seconds)


if TYPE_CHECKING:
    from ..._http._context import ServiceContext

DEFAULT_GAP = 300.0  # For Alertmanager's alerts, and the end of a marker's spreading, where --gap is absent.

OPTIONS = [
    *(click.Option([flag], **settings) for flag, settings in FLAGS.items()),
    click.Option(
        ["--node-label"],
        multiple=True,
        default=["alertname"],
        show_default=True,
        metavar="LABEL",
        help="On /alertmanager, the label that names the node; may be repeated.",
    ),
    click.Option(
        ["--group-label"],
        multiple=True,
        metavar="LABEL",
        help="On /alertmanager, the label that names the group; may be repeated.",
    ),
]


def install(
    service: "ServiceContext",
    gap: float | None,
    group_by: str | None,
    max_incident: float | None,
    node_label: tuple[str, ...],
    group_label: tuple[str, ...],
) -> None:
    from starlette.routing import Route

    from ....stream._incidents import IncidentStep
    from ..._alerts._webhook import SOURCE, AlertmanagerRoute, Labels

    if incidents := checked(gap, group_by, max_incident):
        rule = incidents.under(service.flags["time_unit"]).rule
        service.loop.steps.append(IncidentStep(rule, lambda source: source != "feeds"))
        service.loop.needs_times = "--gap cuts incidents by time, so events need one; --stamp gives them one"
        group = {"constant_marker": WHOLE_LOG} if group_by is None else {"marker": group_by}
        service.fields = replace(service.fields, marker_word="group", **group)
    else:
        service.loop.steps.append(IncidentStep(IncidentRule(DEFAULT_GAP), lambda source: source == SOURCE))
    route = AlertmanagerRoute(service, Labels(node_label, group_label))
    service.routes.append(Route("/alertmanager", route.respond, methods=["POST"]))
