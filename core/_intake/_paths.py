"""Dotted paths into a record."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

import numpy as np


def flatten(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is no object, with its dotted path."""
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def starts(path: str) -> list[str]:
    """What the first key of a path may be, since keys can hold dots. The longest comes first."""
    return list(accumulate(path.split("."), "{}.{}".format))[::-1]


def _keyed(item: dict[str, Any]) -> tuple[str, Any]:
    key = item.get("key", item.get("tag"))
    return (str(item.get("type")), item) if key is None else (str(key), item.get("value"))


def reach(value: Any, path: str) -> Any:
    """What stands at the path, or None.

    A step into a list is a number from 0, `*` for all of its items, an item's `type`, or the key of a pair.

    >>> record = {"hosts": [{"host": "a"}, {"host": "b"}], "tags": [{"key": "net.site", "value": "oslo"}]}
    >>> [reach(record, path) for path in ("hosts.1.host", "hosts.*.host", "tags.net.site", "hosts.2")]
    ['b', ['a', 'b'], 'oslo', None]
    """
    if not path:
        return value
    step, _, rest = path.partition(".")
    if isinstance(value, list | np.ndarray):
        if step == "*":
            found = (one for item in value if (one := reach(item, rest)) is not None)
            return [leaf for one in found for leaf in (one if isinstance(one, list) else [one])] or None
        if step.isdecimal():
            return reach(value[int(step)], rest) if int(step) < len(value) else None
        pairs = (item for item in value if isinstance(item, dict))
        value = dict(map(_keyed, pairs))
    key = next((key for key in starts(path) if key in value), None) if isinstance(value, Mapping) else None
    return None if key is None else reach(value[key], path[len(key) + 1 :])
