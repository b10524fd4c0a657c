"""The plug-in for what comes in: incidents from a plain log, and Alertmanager's webhook."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ...stream._incidents import WHOLE_LOG, IncidentRule
from .._cli._incident_flags import FLAGS, checked

if TYPE_CHECKING:
    from .._assembly import Assembly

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
    service: "Assembly",
    gap: float | None,
    group_by: str | None,
    max_incident: float | None,
    node_label: tuple[str, ...],
    group_label: tuple[str, ...],
) -> None:
    from starlette.routing import Route

    from ...stream._incident_step import IncidentStep
    from ._intake import Labels
    from ._route import SOURCE, AlertmanagerRoute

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
