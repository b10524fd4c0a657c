"""An alert, the thresholds for raising one, and what a receiver is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

SPREADING = "NetcoverIncidentSpreading"
GROWING = "NetcoverMarkerGrowing"
STORM = "NetcoverStorm"
APPEARED = "NetcoverPathAppeared"
GONE = "NetcoverPathGone"

# These name keys of the outbox, and no alerts. Only Alertmanager gets them.
PAGE = "NetcoverStormPage"  # A `STORM` that pages in place of hidden alarms.
MARK = "NetcoverConsequence"  # Found in the stores of earlier releases, and then resolved.
PAGE_LABEL = "storm_page"

Event = tuple[str, str, float]  # The place, the kind and the time.

# Every alert carries this label, and an alert that comes in with it is ignored.
OWN_LABEL, OWN_VALUE = "generator", "netcover"
STORM_LABELS = ("storm", "root", "place")
PAGE_LABELS = ("alertname", *STORM_LABELS, PAGE_LABEL, OWN_LABEL)  # A page has the rest from an alarm.

# One effect of an event is seldom as likely as not, so a storm names smaller risks than an incident does.
STORM_RISK = 0.05


class Alert(Struct, frozen=True):
    """`labels` never change while it fires. `ends` is None until it is resolved.

    `version` rises with each change to any alert, so one number says how far a receiver has come.
    A storm is `paged` if all its events are Alertmanager's own alerts, which therefore does not get it.
    """

    labels: dict[str, str]
    annotations: dict[str, str]
    starts: float
    ends: float | None
    version: int
    paged: bool = False


@dataclass(frozen=True)
class AlertRules:
    """What an operator sets; docs/alerts.md explains each. Durations are seconds of the wall clock."""

    spreading: bool = True
    paths: bool = True
    size: int = 2
    risk: float = 0.5
    growth: int | None = None
    within: float | None = None  # On the clock of the reports.
    gain: int = 5
    hold: float = 300.0
    warm_up: int = 1000
    max_age: float = 900.0
    labels: Mapping[str, str] = field(default_factory=dict)
    never_hide: Sequence[tuple[str, str]] = ()


class Refused(Exception):
    """The receiver will never take these alerts, so trying again would only hold up later ones."""


class Receiver:
    """Where alerts go. Each has a thread of its own, and is tried again after a pause if a call raises."""

    name: str = "receiver"
    """Its label in the metrics and the log."""

    identity: str = "receiver"
    """The key of its progress in the store, which must not depend on the order of the flags."""

    repeat: float | None = None
    """The seconds after which it must hear of a firing alert again."""

    pages: bool = False
    """Whether it is an Alertmanager, and so gets the pages that stand in for its own alerts."""

    def connect(self) -> None:
        """Get ready to `send`, unless it is. The first call is at the start, so that a fault shows early."""

    def send(self, alerts: Sequence[Alert]) -> None:
        """Return once the receiver has them."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the connection, after a failure and at the end."""
