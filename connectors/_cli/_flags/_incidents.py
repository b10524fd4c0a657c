"""The flags for a plain log, which name its places or make its markers, and for Alertmanager's webhook."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from ....core._intake._times import UNITS
from ....core._models import EVENT_MODELS, MODELS
from ....core._network import Pair
from ....core._reports import Batch
from ....core._settings import Settings
from ....core._topology import check_topology, places_of
from ....stream._incidents import WHOLE_LOG, IncidentRule, LiveIncidents, cut
from ....stream._topology_watch import TopologyWatch
from ..._terminal import say
from ._engine import DURATION, Seconds

FLAGS: dict[str, dict[str, Any]] = {
    "--gap": {
        "type": DURATION,
        "help": "Make markers from a plain log: an incident is a run of events, ended by a longer silence.",
    },
    "--group-by": {
        "metavar": "COLUMN",
        "help": "The device or other place of an event, for --model events or --gap.",
    },
    "--max-incident": {"type": DURATION, "help": "With --gap: cut an incident that lasts longer."},
}


@dataclass(frozen=True)
class IncidentFlags:
    """The column that holds the group, if any, and those flags whose duration was typed with a unit.

    A model that counts repeats has no `rule`: it takes the groups as they are, for its places.
    """

    group_by: str | None
    rule: IncidentRule | None
    in_seconds: tuple[str, ...] = ()
    topology: tuple[Pair, ...] = ()

    def cut(self, events: Batch) -> Batch:
        """A finished log as the model takes it, row for row."""
        if self.rule is not None:
            return cut(events, self.rule)
        if note := check_topology(self.topology, places_of(events)):
            say(note)
        return events

    def live(self) -> LiveIncidents | TopologyWatch:
        return TopologyWatch(self.topology, say) if self.rule is None else LiveIncidents(self.rule)

    def under(self, unit: str | None) -> "IncidentFlags":
        """For `--time-unit`: a bare duration counts what a bare time counts, and those become seconds."""
        if self.rule is None:
            return self
        ticks, seconds, _ = UNITS[unit or "s"]

        def scaled(span: float, flag: str) -> float:
            return span if flag in self.in_seconds else span * seconds / ticks

        gap, longest = self.rule.gap, self.rule.longest
        rule = IncidentRule(scaled(gap, "--gap"), longest and scaled(longest, "--max-incident"))
        return replace(self, rule=rule)


def incident_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the three flags to a command, which gets them as `incidents: IncidentFlags | None`.

    They go below `engine_flags`.
    """

    @functools.wraps(command)
    def gather(*, gap: float | None, group_by: str | None, max_incident: float | None, **others: Any) -> Any:
        return command(incidents=checked(others["engine"].settings, gap, group_by, max_incident), **others)

    decorated: Callable[..., Any] = gather
    for flag, settings in reversed(FLAGS.items()):
        decorated = click.option(flag, **settings)(decorated)
    return decorated


def place_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """As `incident_flags`, for a command that only takes a model of events."""

    @click.option("--group-by", metavar="COLUMN", help="The column of the device or other place.")
    @functools.wraps(command)
    def gather(*, group_by: str | None, **others: Any) -> Any:
        return command(incidents=checked(others["engine"].settings, None, group_by, None), **others)

    return gather


def checked(
    settings: Settings, gap: float | None, group_by: str | None, longest: float | None
) -> IncidentFlags | None:
    given = click.get_current_context().params
    marker = given.get("marker_column", given.get("marker"))  # A question's --marker names no column.
    if MODELS[settings.model].repeats:
        if gap is not None or longest is not None:
            flag = "--max-incident" if gap is None else "--gap"
            raise click.UsageError(f"the model {settings.model} cuts no incidents, so leave {flag} out")
        if None not in (group_by, marker):
            raise click.UsageError("--group-by names the place, so --marker has no use")
        return IncidentFlags(group_by or marker, None, topology=settings.topology or ())
    if gap is None:
        if group_by is not None or longest is not None:
            flag = "--max-incident" if group_by is None else "--group-by"
            other = f", or --model {EVENT_MODELS[0]}, which needs no gap" * (longest is None)
            raise click.UsageError(
                f"{flag} needs --gap, the silence that ends an incident, as in --gap 60s{other}"
            )
        return None
    if not gap:
        raise click.UsageError("--gap must be above 0: events at one and the same time explain nothing")
    if marker is not None:
        raise click.UsageError("--gap makes the markers, so --marker has no use; did you mean --group-by?")
    durations = {"--gap": gap, "--max-incident": longest}
    in_seconds = tuple(flag for flag, value in durations.items() if isinstance(value, Seconds))
    return IncidentFlags(group_by, IncidentRule(float(gap), float(longest) if longest else None), in_seconds)


if TYPE_CHECKING:
    from ....stream._alerts._labels import EventLabels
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
    from ..._alerts._webhook import SOURCE, AlertmanagerRoute
    from ..._http import _causes

    loop = service.loop
    if (incidents := checked(loop.settings, gap, group_by, max_incident)) is None:
        loop.steps.append(IncidentStep(IncidentRule(DEFAULT_GAP), lambda source: source == SOURCE))
    elif (rule := incidents.under(service.flags["time_unit"]).rule) is not None:
        loop.steps.append(IncidentStep(rule, lambda source: source != "feeds", expected=True))
        loop.needs_times = "--gap cuts incidents by time, so events need one; --stamp gives them one"
        group = {"constant_marker": WHOLE_LOG} if group_by is None else {"marker": group_by}
        service.fields = replace(service.fields, marker_word="group", **group)
    elif service.flags["feeds"]:
        raise click.UsageError(f"--feeds makes markers, and the model {loop.settings.model} needs places")
    else:
        service.fields = replace(service.fields, marker_word="place", marker=incidents.group_by)
    route = service.alertmanager = AlertmanagerRoute(service, labels_of(service))
    service.routes.append(Route("/alertmanager", route.respond, methods=["POST"]))
    _causes.add_routes(service)


def labels_of(service: "ServiceContext") -> "EventLabels":
    """The labels that make an event of an alert. A place is by default in the label that --group-by names."""
    from ....stream._alerts._labels import EventLabels

    group, column = service.flags["group_label"], service.flags["group_by"]
    if not group and column not in (None, "marker") and MODELS[service.loop.settings.model].repeats:
        group = (column,)
    return EventLabels(service.flags["node_label"], group)
