"""The flags for alerts out of `serve`. They are installed after those for incidents."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ....core._models import EVENT_MODELS, MODELS
from ....stream._alerts._alert import OWN_LABEL, STORM_LABELS, STORM_RISK, AlertRules, Receiver
from ._engine import DURATION
from ._kafka import TOPIC

if TYPE_CHECKING:
    from ..._http._context import ServiceContext

_LABEL = re.compile(r"(?!__)([A-Za-z_][A-Za-z0-9_]*)=(\S.*)")
_OUR_LABELS = ("alertname", "incident", "group", "source", "target", OWN_LABEL)
_NEEDS = {
    "alert_within": "alert_growth",
    "alert_read": "alertmanager",
    "alert_inhibit": "alertmanager",
    "alert_never_hide": "alert_inhibit",
}
_SERVICE_TOPICS = ("topic", "updates_topic", "network_topic", "rejected_topic")


def _rule(flag: str, type: Any, default: Any, help: str, metavar: str | None = None) -> click.Option:
    return click.Option([flag], type=type, default=default, show_default=True, help=help, metavar=metavar)


_RECEIVERS = [
    click.Option(
        ["--alertmanager"], multiple=True, metavar="URL", help="Send alerts to this one; may be repeated."
    ),
    click.Option(
        ["--alert-webhook"], multiple=True, metavar="URL", help="Post alerts here; may be repeated."
    ),
    click.Option(["--alert-topic"], type=TOPIC, help="Write alerts to this topic of --kafka."),
]
RULES = [
    _rule(
        "--alert-on",
        click.Choice(["all", "incidents", "storms", "paths"]),
        "all",
        "What to raise alerts about.",
    ),
    _rule(
        "--alert-size", click.IntRange(min=1), AlertRules.size, "The least size of an incident or storm.", "N"
    ),
    _rule(
        "--alert-risk", click.FloatRange(0, 1), AlertRules.risk, "The chance that puts a node at risk.", "P"
    ),
    _rule(
        "--alert-growth",
        click.IntRange(min=1),
        None,
        "Alert when a marker is to get so many more reports...",
        "N",
    ),
    _rule("--alert-within", DURATION, None, "...in this time, which is otherwise picked from the data."),
    _rule("--alert-gain", click.IntRange(min=1), AlertRules.gain, "The gain that makes an edge a path.", "N"),
    _rule("--alert-hold", DURATION, f"{AlertRules.hold / 60:g}m", "How long a change or a calm must last."),
    _rule("--alert-warm-up", click.IntRange(min=0), AlertRules.warm_up, "Reports before any alert.", "N"),
    _rule(
        "--alert-max-age",
        DURATION,
        f"{AlertRules.max_age / 60:g}m",
        "Older reports are history and raise no alert; 0 for no limit.",
    ),
    click.Option(
        ["--alert-label"], multiple=True, metavar="NAME=VALUE", help="Add to every alert; may be repeated."
    ),
    click.Option(["--alert-read"], is_flag=True, help="Take every alert of --alertmanager as an event."),
    click.Option(
        ["--alert-inhibit"], is_flag=True, help="Also hide its alerts that a storm's page speaks for."
    ),
    click.Option(
        ["--alert-never-hide"],
        multiple=True,
        metavar="[LABEL=]VALUE",
        help="An alertname, or the value of another label, that always pages; may be repeated.",
    ),
]
OPTIONS = _RECEIVERS + RULES


def install(service: "ServiceContext", **flags: Any) -> None:
    if not any(flags[str(option.name)] for option in _RECEIVERS):
        _refuse_idle_rules()
        return

    from ....stream._alerts._observer import AlertObserver
    from ....stream._incidents import IncidentStep
    from ..._alerts._posting import Alertmanager
    from ..._alerts._watch import AlertmanagerWatch

    loop = service.loop
    storms = MODELS[loop.settings.model].repeats
    rules, receivers = _rules(flags, storms), _receivers(service.flags)
    registry, route = loop.metrics.registry, service.alertmanager
    if storms:
        paged = route.events if flags["alert_inhibit"] else ()
        observer = AlertObserver(
            rules, receivers, rules.hold, registry, loop.caught_up, labels=route.labels, paged=paged
        )
    else:
        step = next(step for step in loop.steps if isinstance(step, IncidentStep))
        observer = AlertObserver(rules, receivers, step.rule.gap, registry, loop.caught_up, step.group_of)
    loop.observers.append(observer)
    if flags["alert_read"] or flags["alert_inhibit"]:
        urls = [receiver.url for receiver in receivers if isinstance(receiver, Alertmanager)]
        loop.sources.append(
            AlertmanagerWatch(urls, loop, route, observer if flags["alert_inhibit"] else None)
        )


def never_hidden(texts: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The label and the value in each --alert-never-hide. The value may be quoted, as in a matcher."""
    pairs = []
    for text in texts:
        match = _LABEL.fullmatch(text if "=" in text else f"alertname={text}")
        if not match or match[2].startswith("~"):
            raise click.UsageError(
                f"--alert-never-hide takes an alertname, or LABEL=VALUE such as tier=core, not {text!r}"
            )
        pairs.append((match[1], match[2].strip().removeprefix('"').removesuffix('"')))
    return tuple(pairs)


def _refuse_idle_rules() -> None:
    source_of = click.get_current_context().get_parameter_source
    for option in RULES:
        if source_of(str(option.name)) is ParameterSource.COMMANDLINE:
            raise click.UsageError(
                f"{option.opts[0]} needs a receiver: --alertmanager, --alert-webhook or --alert-topic"
            )


def _rules(flags: Mapping[str, Any], storms: bool) -> AlertRules:
    """`storms` says whether the model has those in place of incidents."""
    if not storms and (flags["alert_inhibit"] or flags["alert_on"] == "storms"):
        flag = "--alert-inhibit" if flags["alert_inhibit"] else "--alert-on storms"
        raise click.UsageError(f"{flag} needs --model {' or '.join(EVENT_MODELS)}, which knows storms")
    if storms and flags["alert_growth"]:
        raise click.UsageError("--alert-growth needs markers, and a log has none")
    if flags["alert_within"] == 0:
        raise click.UsageError("--alert-within must be above 0")
    for name, needed in _NEEDS.items():
        if flags[name] and not flags[needed]:
            raise click.UsageError(f"--{name} needs --{needed}".replace("_", "-"))
    if flags["alert_inhibit"] and flags["alert_on"] == "paths":
        raise click.UsageError("--alert-inhibit pages for storms, which --alert-on paths turns off")
    if storms and click.get_current_context().get_parameter_source("alert_risk") is ParameterSource.DEFAULT:
        flags = {**flags, "alert_risk": STORM_RISK}
    if math.isnan(flags["alert_risk"]):
        raise click.UsageError("--alert-risk must be a number from 0 to 1")
    return AlertRules(
        spreading=flags["alert_on"] != "paths",
        paths=flags["alert_on"] in ("all", "paths"),
        labels=_labels(flags["alert_label"], _OUR_LABELS + STORM_LABELS * storms),
        never_hide=never_hidden(flags["alert_never_hide"]),
        **{
            name: flags[f"alert_{name}"]
            for name in ("size", "risk", "growth", "within", "gain", "hold", "warm_up", "max_age")
        },
    )


def _labels(pairs: Sequence[str], ours: Sequence[str]) -> dict[str, str]:
    labels = {}
    for pair in pairs:
        if not (match := _LABEL.fullmatch(pair)) or not pair.isprintable():
            raise click.UsageError(f"--alert-label takes NAME=VALUE, such as team=network, not {pair!r}")
        if match[1] in ours:
            raise click.UsageError(f"--alert-label cannot set {match[1]}, which tells alerts apart")
        labels[match[1]] = match[2]
    return labels


def _receivers(flags: Mapping[str, Any]) -> list[Receiver]:
    from ..._alerts._posting import Alertmanager, Webhook, checked_url

    receivers: list[Receiver] = []
    for kind, name, flag in (
        (Alertmanager, "alertmanager", "--alertmanager"),
        (Webhook, "webhook", "--alert-webhook"),
    ):
        for number, text in enumerate(dict.fromkeys(flags[flag[2:].replace("-", "_")]), 1):
            if (url := checked_url(text)) is None:
                raise click.UsageError(f"{flag} takes a URL with http:// or https://, as in http://host:9093")
            receivers.append(kind(name if number == 1 else f"{name}-{number}", url))
    if topic := flags["alert_topic"]:
        receivers.append(_topic_receiver(topic, flags))
    return receivers


def _topic_receiver(topic: str, flags: Mapping[str, Any]) -> Receiver:
    if not flags["kafka"]:
        raise click.UsageError("--alert-topic needs --kafka")
    for name in _SERVICE_TOPICS:
        if flags[name] == topic:
            other = f"--{name.replace('_', '-')}"
            raise click.UsageError(
                f"{other} and --alert-topic both name {topic}; each needs a topic of its own"
            )

    from ..._alerts._topic import AlertTopic
    from ..._kafka._cluster import KafkaCluster

    return AlertTopic(KafkaCluster.from_flags(flags), topic)
