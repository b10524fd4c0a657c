"""The envelopes that pipelines put around a record: Kafka Connect's, Debezium's and CloudEvents'."""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

_DEEPEST = 4  # Envelopes within each other.
# The envelope's fields that can stand in for a role, by the key of its content.
_STAND_INS = {
    "after": {"time": ("source.ts_ms", "ts_ms")},
    "data": {"marker": ("marker",), "node": ("node", "source"), "time": ("time",)},
}


class Opened(NamedTuple):
    """Every field by its dotted path. Those of the record itself start with `prefix`.

    `stand_ins` names the envelope's field for a role, where it has one. If they are `weak`, they tell when
    the record was copied, which need not be when its event happened.
    """

    fields: Mapping[str, Any]
    prefix: str = ""
    stand_ins: tuple[tuple[str, str], ...] = ()
    weak: bool = False


def flatten(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is no object, with its dotted path."""
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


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


def open_envelope(record: Mapping[str, Any]) -> Opened | None:
    """The record's fields, or None if it only says that a row was deleted.

    >>> open_envelope({"schema": None, "payload": {"op": "c", "after": {"user": 7}}}).prefix
    'payload.after.'
    >>> open_envelope({"op": "d", "before": {"user": 7}, "after": None})
    """
    key = _content_key(record)
    if key is None:
        if record.get("__deleted") in ("true", True):
            return None
        return Opened(dict(flatten(record)) if dict in map(type, record.values()) else record)
    fields: dict[str, Any] = {}
    prefix, stand_ins, weak = "", {}, False
    for _ in range(_DEEPEST):
        if key is None:
            break
        content = record.get(key)
        if content is None or (key == "after" and record.get("op") in ("d", "t", "m")):
            return None
        if not isinstance(content := _decoded(content, key), dict):
            break
        around = dict(flatten({k: v for k, v in record.items() if k not in (key, "schema")}, prefix))
        for role, paths in _STAND_INS.get(key.removesuffix("_base64"), {}).items():
            if path := next((prefix + p for p in paths if around.get(prefix + p) is not None), None):
                stand_ins[role] = path
        fields |= around
        prefix, weak, record = f"{prefix}{key}.", weak or key == "after", content
        key = _content_key(record)
    if record.get("__deleted") in ("true", True):
        return None
    return Opened(fields | dict(flatten(record, prefix)), prefix, tuple(stand_ins.items()), weak)


def _decoded(content: Any, key: str) -> Any:
    """Some writers put the record into a string."""
    if isinstance(content, str):
        with suppress(ValueError, RecursionError):
            decoded = json.loads(base64.b64decode(content) if key == "data_base64" else content)
            return dict(flatten(decoded)) if isinstance(decoded, dict) else content
    return content
