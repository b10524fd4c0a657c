"""The envelopes that pipelines put around a record: Kafka Connect's, Debezium's and CloudEvents'."""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from ._exports import ExportFields
from ._paths import flatten, reach
from ._selection import DELETED, UPDATED, LeftOut
from ._times import as_date

_DEEPEST = 4  # Envelopes within each other.
# The envelope's fields that can stand in for a role, by the key of its content.
_STAND_INS = {
    "after": {"time": ("source.ts_ms", "ts_ms")},
    "data": {"marker": ("marker",), "node": ("node", "source"), "time": ("time",)},
}
_CHANGES = {"d": DELETED, "t": DELETED, "m": DELETED, "u": UPDATED}  # By Debezium's `op`.
CHANGE_FIELDS = ("__deleted", "__op")  # What Debezium adds to a record that it has unwrapped itself.
ENVELOPE_SIGNS = {"payload", "after", "op", "specversion", *CHANGE_FIELDS}  # Each envelope has one.
# What a number counts, by the name of its type in a schema of Kafka Connect.
_SCHEMA_UNITS = {
    "io.debezium.time.Date": "days",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
    "org.apache.kafka.connect.data.Date": "days",
    "org.apache.kafka.connect.data.Timestamp": "ms",
}


class Opened(NamedTuple):
    """Every field by its dotted path. Those of the record itself start with `prefix`.

    `stand_ins` names the envelope's field for a role, where it has one. If they are `weak`, they tell when
    the record was copied, which need not be when its event happened. A `snapshot`'s surely is not.
    """

    fields: Mapping[str, Any]
    prefix: str = ""
    stand_ins: tuple[tuple[str, str], ...] = ()
    weak: bool = False
    snapshot: bool = False
    known: ExportFields | None = None


def is_envelope(record: Mapping[str, Any]) -> bool:
    return _content_key(record) is not None


def _content_key(record: Mapping[str, Any]) -> str | None:
    if "marker" in record and "node" in record:
        return None
    if "payload" in record and len(record) == 1 + ("schema" in record):
        return "payload" if "schema" in record or isinstance(record["payload"], dict) else None
    if "before" in record and "after" in record and isinstance(record["before"] or record["after"], dict):
        return "after"
    if "op" in record and ("after" in record or "before" in record or "source" in record):
        removes = record["op"] in ("d", "t", "m")
        return "after" if "after" in record or "before" in record or (removes and "ts_ms" in record) else None
    if "specversion" in record:
        return next((key for key in ("data", "data_base64") if record.get(key) is not None), None)
    return None


def open_envelope(record: Mapping[str, Any]) -> Opened | LeftOut:
    """The record's fields, or why it is no new event.

    >>> open_envelope({"schema": None, "payload": {"op": "c", "after": {"user": 7}}}).prefix
    'payload.after.'
    >>> open_envelope({"op": "d", "before": {"user": 7}, "after": None})
    'says that a row was deleted'
    """
    key = _content_key(record)
    if key is None:
        return _change(record) or Opened(
            dict(flatten(record)) if dict in map(type, record.values()) else record
        )
    fields: dict[str, Any] = {}
    prefix, stand_ins, units, weak, snapshot = "", {}, {}, False, False
    for _ in range(_DEEPEST):
        if key is None:
            break
        if (content := record.get(key)) is None:
            return DELETED
        if key == "after":
            if change := _CHANGES.get(str(record.get("op", "u" if record.get("before") else "c"))):
                return change
            # MySQL's connector has also marked a snapshot's rows as created.
            copied = str(reach(record, "source.snapshot")).lower() not in ("none", "false")
            weak, snapshot = True, copied or record.get("op") == "r"
            units |= {prefix + path: "ms" for path in _STAND_INS[key]["time"]}
        if not isinstance(content := _decoded(content, key), dict):
            break
        around = dict(flatten({k: v for k, v in record.items() if k not in (key, "schema")}, prefix))
        for role, paths in _STAND_INS.get(key.removesuffix("_base64"), {}).items():
            if path := next((prefix + p for p in paths if around.get(prefix + p) is not None), None):
                stand_ins[role] = path
        fields |= around
        units |= _units(record.get("schema"), prefix + key)
        prefix, record = f"{prefix}{key}.", content
        key = _content_key(record)
    fields |= dict(flatten(record, prefix))
    fields |= {path: as_date(fields[path], unit) for path, unit in units.items() if path in fields}
    return _change(record) or Opened(fields, prefix, tuple(stand_ins.items()), weak, snapshot)


def _change(record: Mapping[str, Any]) -> LeftOut | None:
    return DELETED if record.get("__deleted") in ("true", True) else _CHANGES.get(str(record.get("__op")))


def _units(schema: Any, path: str) -> dict[str, str]:
    """The unit of each field to which the schema gives one."""
    if not isinstance(schema, dict):
        return {}
    units = {path: unit} if (unit := _SCHEMA_UNITS.get(str(schema.get("name")))) else {}
    for field in fields if isinstance(fields := schema.get("fields"), list) else ():
        units |= _units(field, f"{path}.{field.get('field')}") if isinstance(field, dict) else {}
    return units


def _decoded(content: Any, key: str) -> Any:
    """Some writers put the record into a string."""
    if isinstance(content, str):
        with suppress(ValueError, RecursionError):
            decoded = json.loads(base64.b64decode(content) if key == "data_base64" else content)
            return dict(flatten(decoded)) if isinstance(decoded, dict) else content
    return content
