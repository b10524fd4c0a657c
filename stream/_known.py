"""A service's known edges: those that it was started with, and those decided since, which outrank them."""

import json
from collections.abc import Mapping
from typing import Any

from ..core._known import Known

OWNER = "known edges"  # Of their state in the store.
GIVEN = "given"  # The key of the former. Each of the latter has `key_of` its pair.


def key_of(source: str, target: str) -> str:
    return json.dumps([source, target])


def known_in(state: Mapping[str, Any]) -> Known:
    known = {(source, target): answer for source, target, answer in state.get(GIVEN, ())}
    known |= {tuple(json.loads(key)): answer for key, answer in state.items() if key != GIVEN}
    return tuple(sorted((*pair, answer) for pair, answer in known.items()))
