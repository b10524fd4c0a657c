"""The labels of other people's alerts: how they make an event, and the way back from one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...core._intake._ids import clean_id, tidy
from ...core._reports import ReportError
from .._incidents import WHOLE_LOG

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True)
class EventLabels:
    """The labels whose values, joined by `/`, are an alert's node and its group."""

    node: Sequence[str] = ("alertname",)
    group: Sequence[str] = ()

    def event(self, labels: Mapping[str, str], time: float) -> tuple[str, str, float]:
        group = _joined(labels, self.group, "group") if self.group else WHOLE_LOG
        return group, _joined(labels, self.node, "node"), time

    def of_group(self, group: str) -> dict[str, str]:
        """The labels that gave this group; none if a `/` in a value leaves that open.

        >>> labels = EventLabels(group=("site", "device"))
        >>> labels.of_group("oslo/sw-1"), labels.of_group("/sw-1"), labels.of_group("oslo/sw-1/2")
        ({'site': 'oslo', 'device': 'sw-1'}, {'device': 'sw-1'}, {})
        """
        values = group.split("/") if len(self.group) > 1 else [group]
        if len(values) != len(self.group) or not all(map(_NAME.fullmatch, self.group)):
            return {}
        return {name: value for name, value in zip(self.group, values, strict=True) if value}


def _joined(labels: Mapping[str, str], names: Sequence[str], role: str) -> str:
    """As in Prometheus, a label that is absent is empty. One of them must not be."""
    values = [tidy(labels.get(name, "")) for name in names]
    if not any(values):
        raise ReportError(f"the alert has no label {' or '.join(names)} (--{role}-label)")
    return clean_id("/".join(values), role)
