"""An alert, the thresholds for raising one, and what a receiver is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from msgspec import Struct

SPREADING = "NetcoverIncidentSpreading"
STORM = "NetcoverStorm"
CONSEQUENCE = "NetcoverConsequence"  # It is there only to inhibit the alert whose labels it has.
APPEARED = "NetcoverPathAppeared"
GONE = "NetcoverPathGone"

# Every alert carries this label, and an alert that comes in with it is ignored.
OWN_LABEL, OWN_VALUE = "generator", "netcover"

# One effect of an event is seldom as likely as not, so a storm names smaller risks than an incident does.
STORM_RISK = 0.05


class Alert(Struct, frozen=True):
    """`labels` never change while it fires. `ends` is None until it is resolved.

    `version` rises with each change to any alert, so one number says how far a receiver has come.
    """

    labels: dict[str, str]
    annotations: dict[str, str]
    starts: float
    ends: float | None
    version: int


@dataclass(frozen=True)
class AlertRules:
    """What an operator sets; docs/alerts.md explains each. Durations are seconds of the wall clock."""

    spreading: bool = True
    paths: bool = True
    size: int = 2
    risk: float = 0.5
    gain: int = 5
    hold: float = 300.0
    warm_up: int = 1000
    max_age: float = 900.0
    labels: Mapping[str, str] = field(default_factory=dict)
    inhibit: bool = False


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

    inhibits: bool = False
    """Whether it gets the alerts that mark a storm's consequences."""

    def connect(self) -> None:
        """Get ready to `send`, unless it is. The first call is at the start, so that a fault shows early."""

    def send(self, alerts: Sequence[Alert]) -> None:
        """Return once the receiver has them."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the connection, after a failure and at the end."""
