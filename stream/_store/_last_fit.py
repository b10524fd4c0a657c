"""The last fit of many reports, which the store keeps so that a start need not make it again.

The reports alone are the truth. A fit of another release or other settings is passed over.
"""

import hashlib
import io
import zlib
from base64 import b64decode
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from ... import core
from ...core import Engine
from ...core._driver import Review
from ...core._engine import driver_of, model_of, settings_of
from ...core._models import MODELS
from ...core._models._fitted import FittedModel
from ...core._network import Verdict
from ...core._settings import Settings

F = TypeVar("F")

FIT = "last fit"  # The owner of its state, and its key.
# Fewer reports are fitted in about the time that a start takes anyway, and too often to store each fit.
FEWEST_STORED = 20_000
# Releases may share a version number, so the source tells them apart. It is read before an upgrade can land.
_SOURCE = hashlib.sha256(
    b"".join(map(Path.read_bytes, sorted(Path(core.__file__).parent.resolve().rglob("*.py"))))
).hexdigest()


class _StoredFit(msgspec.Struct, Generic[F]):
    made_by: str
    seen: int
    verdict: Verdict | None
    fit: F


def encoder_of_fit(engine: Engine) -> Callable[[], bytes] | None:
    """Read the engine now, and leave the encoding to any thread. None if there is no fit worth storing."""
    model, driver, settings = model_of(engine), driver_of(engine), settings_of(engine)
    if not isinstance(model, FittedModel) or model.counts().reports < FEWEST_STORED:
        return None
    fields = (
        engine.seq - driver.status(engine.seq).pending,
        driver.verdict if driver.judged else None,
        model.found,
    )
    encode = msgspec.msgpack.Encoder(enc_hook=_from_numpy).encode
    return lambda: zlib.compress(encode(_StoredFit(_made_by(settings), *fields)), 1)


def stored_review(state: Mapping[str, Any], settings: Settings) -> tuple[Review, int] | None:
    """With the number of the last report that it has seen."""
    if FIT not in state or not (spec := MODELS[settings.model]).fitted:
        return None
    kind = _StoredFit[type(spec.load(str(spec.live))(settings).found)]
    try:
        stored = msgspec.msgpack.decode(zlib.decompress(b64decode(state[FIT])), type=kind, dec_hook=_to_numpy)
    except msgspec.ValidationError:
        return None
    return (Review(stored.fit, stored.verdict), stored.seen) if stored.made_by == _made_by(settings) else None


def _made_by(settings: Settings) -> str:
    return hashlib.sha256(msgspec.json.encode((_SOURCE, settings))).hexdigest()


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    np.save(file := io.BytesIO(), value, allow_pickle=False)
    return file.getvalue()


def _to_numpy(kind: type, data: bytes) -> Any:
    return np.load(io.BytesIO(data), allow_pickle=False)
