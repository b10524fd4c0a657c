"""What the page shows besides the edges: counts, the description length and recent markers."""

from typing import Any

from ...core import Engine
from ...core._engine import model_of, settings_of
from ...core._model import Cut

_MARKERS = 20
_POINTS = 200


def status(engine: Engine) -> dict[str, Any]:
    """Runs on the engine's thread once a second for each open page."""
    model = model_of(engine)
    counts = model.counts()
    traces = {marker: model.kept.trace(marker) for marker in model.kept.recent_markers(_MARKERS)}
    return {
        **counts._asdict(),
        "model": settings_of(engine).model,
        "seq": engine.seq,
        "clock": model.kept.clock(),
        "curve": thinned(model.curve(), counts.threshold),
        "recent": [
            {"marker": marker, "first": trace[0][0], "reports": len(trace)}
            for marker, trace in traces.items()
        ],
    }


def thinned(curve: list[Cut], threshold: int | None) -> list[Cut]:
    """Enough points to draw the curve: the cut, both ends, and all the low gains, which stand far apart."""
    step = len(curve) // _POINTS + 1
    return [
        cut
        for at, cut in enumerate(curve)
        if at % step == 0 or at == 1 or at >= len(curve) - _POINTS // 4 or cut.threshold == threshold
    ]
