"""A picture of the network, or of its strongest part where all of it could not be read."""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from . import NO_MATPLOTLIB, printable, standing
from ._layout import arc, bends, layout

try:
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.font_manager import fontManager
    from matplotlib.patches import FancyArrowPatch
except ModuleNotFoundError:
    raise ValueError(NO_MATPLOTLIB) from None

MOST_NODES = 80
MOST_EDGES = 120
_NUMBERED_EDGES = 30  # Up to this many, each edge shows its gain.
_LONGEST_LABEL = 28
_MARGIN, _TITLE, _LINE, _LETTER = 0.35, 0.3, 0.19, 0.072  # Inches, as are all lengths here.
_INK, _EDGE, _BOX, _SOURCE_BOX = "#1c2733", "#2b5d8a", "#eef3f8", "#ffe7b8"
_NOTE, _DOUBT = "#55636f", "#b3261e"
# For the scripts that matplotlib's own font lacks, where they are installed.
_FALLBACK_FONTS = {
    "Noto Sans CJK JP",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "WenQuanYi Zen Hei",
    "Nirmala UI",
}


class Weighted(Protocol):
    """What a picture reads of an edge."""

    @property
    def source(self) -> str: ...
    @property
    def target(self) -> str: ...
    @property
    def gain(self) -> int: ...


def strongest(edges: Sequence[Weighted]) -> list[Weighted]:
    """The first edges of the ranking, as many as a picture can show."""
    names: set[str] = set()
    for count, edge in enumerate(edges[:MOST_EDGES]):
        names |= {edge.source, edge.target}
        if len(names) > MOST_NODES:
            return list(edges[:count])
    return list(edges[:MOST_EDGES])


class NetworkFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def draw(network: Any, origin: str, format: str, tell: Callable[[str], None]) -> bytes:
    """The picture of a `Network` as `png` or `svg`."""
    file = io.BytesIO()
    with rc_context(_style()), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = _figure(network, origin)
        figure.savefig(file, format=format, dpi=150, metadata={"Date": None} if format == "svg" else None)
    if format == "png" and any("missing from font" in str(warning.message) for warning in caught):
        tell("no font at hand has all the letters of these names; an SVG picture leaves them to its viewer")
    return file.getvalue()


def figure_of(network: Any, origin: str = "") -> Figure:
    """`origin` ends the heading, and says where the edges come from."""
    with rc_context(_style()):
        return _figure(network, origin)


def _style() -> Any:
    fonts = ["DejaVu Sans", *sorted(_FALLBACK_FONTS & {font.name for font in fontManager.ttflist})]
    return {
        "font.family": [*fonts, "sans-serif"],
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "netcover",
    }


def _figure(network: Any, origin: str) -> Figure:
    ranked = network.edges
    edges = strongest(ranked)
    figure = NetworkFigure(facecolor="white")
    renderer = FigureCanvasAgg(figure).get_renderer()
    axes = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    names = sorted({name for edge in edges for name in (edge.source, edge.target)})
    targets = {edge.target for edge in ranked}
    labels = {name: _label(axes, name, _BOX if name in targets else _SOURCE_BOX) for name in names}
    low, high = np.zeros(2), np.zeros(2)
    if edges:
        sizes = (
            np.array([label.get_window_extent(renderer).size for label in labels.values()]) / figure.dpi
            + 0.12
        )
        pairs = [(names.index(edge.source), names.index(edge.target)) for edge in edges]
        centres = layout(pairs, sizes, length=0.75 + float(np.quantile(sizes[:, 0], 0.9)), gap=0.28)
        low, high = (centres - sizes / 2).min(axis=0), (centres + sizes / 2).max(axis=0)
        for label, centre in zip(labels.values(), centres, strict=True):
            label.set_position(centre)
        for edge, (source, target), bend in zip(edges, pairs, bends(pairs, centres, sizes), strict=True):
            _arrow(axes, edge.gain / max(edges[0].gain, 1), bend, (labels[edge.source], labels[edge.target]))
            points = arc(centres[source], centres[target], bend)
            low, high = np.minimum(low, points.min(axis=0)), np.maximum(high, points.max(axis=0))
            if len(edges) <= _NUMBERED_EDGES:
                # Off the middle where an opposite edge has its own number there.
                _gain(axes, edge, points[len(points) * (4 if (target, source) in pairs else 5) // 10])
    spare = np.array([max(0, 6.5 - high[0] + low[0]) / 2, 0])
    low, high = low - spare - _MARGIN, high + spare + _MARGIN
    notes = _notes(network, not targets.issuperset(names), high[0] - low[0] - 2 * _MARGIN)
    high[1] += _TITLE + _LINE * (len(notes) + bool(edges))
    figure.set_size_inches(*(high - low))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    left, top = low[0] + _MARGIN, high[1] - _MARGIN
    axes.text(left, top, _title(network, len(edges)) + origin, va="top", size=13, color=_INK, weight="bold")
    for number, (line, colour) in enumerate(notes):
        axes.text(left, top - _TITLE - _LINE * number, line, va="top", size=9, color=colour)
    return figure


def _label(axes: Any, name: str, colour: str) -> Any:
    text = printable(name)
    if len(text) > _LONGEST_LABEL:  # Long names, such as addresses, often differ only at their ends.
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"
    box = {"boxstyle": "round,pad=0.35", "facecolor": colour, "edgecolor": "#8a99a8", "linewidth": 0.7}
    return axes.text(0, 0, text, ha="center", va="center", size=10, color=_INK, bbox=box, zorder=3)


def _arrow(axes: Any, strength: float, bend: float, ends: tuple[Any, Any]) -> None:
    arrow = _Arrow(
        ends[0].get_position(),
        ends[1].get_position(),
        patchA=ends[0].get_bbox_patch(),
        patchB=ends[1].get_bbox_patch(),
        connectionstyle=f"arc3,rad={bend}",
        arrowstyle="-|>",
        mutation_scale=11 + 4 * strength,
        linewidth=0.6 + 1.9 * strength,
        color=_EDGE,
        alpha=0.45 + 0.5 * strength,
    )
    arrow.labels = ends
    axes.add_patch(arrow)


def _gain(axes: Any, edge: Weighted, place: Any) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
    axes.text(*place, f"{edge.gain:,}", ha="center", va="center", size=8, color=_EDGE, bbox=box, zorder=2)


class _Arrow(FancyArrowPatch):
    """An arrow that ends at two labels' boxes, which matplotlib would place only after it is drawn."""

    labels: tuple[Any, ...] = ()

    def draw(self, renderer: Any) -> None:
        for label in self.labels:
            label.update_bbox_position_size(renderer)
        super().draw(renderer)


def _title(network: Any, shown: int) -> str:
    if not (count := len(network.edges)):
        return "Network withheld" if network.withheld else "No edges"
    edges = f"{count:,} edge{'s' * (count != 1)}"
    return f"The strongest {shown} of {edges}" if shown < count else edges


def _notes(network: Any, has_sources: bool, width: float) -> list[tuple[str, str]]:
    """The lines under the title, each with its colour."""
    key = "An arrow points the way markers travel; its width shows the gain." * bool(network.edges)
    key += " Amber: no edge leads in." * has_sources
    paragraphs = zip((*standing(network), key), (_INK, _DOUBT, _NOTE), strict=True)
    return [
        (line, colour) for text, colour in paragraphs for line in textwrap.wrap(text, int(width / _LETTER))
    ]
