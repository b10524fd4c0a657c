"""Our alerts in Alertmanager's two formats: that of its API, and that of its webhook."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from ...stream._alerts._alert import Alert

_STILL_FIRING = "0001-01-01T00:00:00Z"


def fingerprint(labels: Mapping[str, str]) -> str:
    return hashlib.sha256(json.dumps(labels, sort_keys=True).encode()).hexdigest()[:16]


def for_api(alert: Alert, lapses: float) -> dict[str, Any]:
    """A firing alert ends by itself at `lapses`, unless it is sent again."""
    ends = lapses if alert.ends is None else alert.ends
    return {
        "labels": alert.labels,
        "annotations": alert.annotations,
        "startsAt": moment(alert.starts),
        "endsAt": moment(ends),
    }


def for_webhook(alert: Alert) -> dict[str, Any]:
    return {
        "status": "firing" if alert.ends is None else "resolved",
        "labels": alert.labels,
        "annotations": alert.annotations,
        "startsAt": moment(alert.starts),
        "endsAt": _STILL_FIRING if alert.ends is None else moment(alert.ends),
        "generatorURL": "",
        "fingerprint": fingerprint(alert.labels),
    }


def webhook_message(alerts: Sequence[Alert]) -> dict[str, Any]:
    """Version 4, so that whatever takes Alertmanager's webhook takes ours."""
    return {
        "version": "4",
        "groupKey": "netcover",
        "truncatedAlerts": 0,
        "status": "firing" if any(alert.ends is None for alert in alerts) else "resolved",
        "receiver": "netcover",
        "groupLabels": {},
        "commonLabels": _common([alert.labels for alert in alerts]),
        "commonAnnotations": _common([alert.annotations for alert in alerts]),
        "externalURL": "",
        "alerts": [for_webhook(alert) for alert in alerts],
    }


def _common(tables: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {name: value for name, value in tables[0].items() if all(t.get(name) == value for t in tables)}


def moment(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
