"""A picture of the network, or of its strongest part.

A small one has each name in a box, on a figure that grows to fit. Otherwise nodes are dots, and the heaviest
are named for as long as there is room.
"""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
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
    from matplotlib.patheffects import withStroke
except ModuleNotFoundError:
    raise ValueError(NO_MATPLOTLIB) from None

_BOXED_NODES, _BOXED_EDGES = 40, 80
_USUAL_EDGES = 500
_MOST_NODES = 1000  # The layout takes time with the cube of their number.
_NAMES_TRIED = 150
_NUMBERED_EDGES = 30  # Up to this many, each edge shows its gain.
_LONGEST_LABEL = 28
_MARGIN, _TITLE, _LINE, _LETTER = 0.35, 0.3, 0.19, 0.072  # Inches, as are all lengths here.
_INK, _EDGE, _BOX, _SOURCE_BOX = "#1c2733", "#2b5d8a", "#eef3f8", "#ffe7b8"
_NOTE, _DOUBT, _SOURCE_DOT = "#55636f", "#b3261e", "#e8a317"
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


def strongest(edges: Sequence[Weighted], most: int) -> list[Weighted]:
    """The first edges of the ranking, as many as a picture can show."""
    names: set[str] = set()
    for count, edge in enumerate(edges[:most]):
        names |= {edge.source, edge.target}
        if len(names) > _MOST_NODES:
            return list(edges[:count])
    return list(edges[:most])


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


def figure_of(network: Any, origin: str = "", ax: Any = None, edges: int | None = None) -> Figure:
    """`origin` ends the heading, and says where the edges come from."""
    if edges is not None and not (isinstance(edges, Integral) and edges > 0):
        raise ValueError(f"edges must be a whole number, at least 1, not {edges!r}")
    with rc_context(_style()):
        return _figure(network, origin, ax, edges or _USUAL_EDGES)


def _style() -> Any:
    fonts = ["DejaVu Sans", *sorted(_FALLBACK_FONTS & {font.name for font in fontManager.ttflist})]
    return {
        "font.family": [*fonts, "sans-serif"],
        "text.parse_math": False,
        "text.usetex": False,
        "svg.fonttype": "none",
        "svg.hashsalt": "netcover",
    }


def _figure(network: Any, origin: str, axes: Any = None, most: int = _USUAL_EDGES) -> Figure:
    edges = strongest(network.edges, most)
    names = sorted({name for edge in edges for name in (edge.source, edge.target)})
    if axes is None and len(names) <= _BOXED_NODES and len(edges) <= _BOXED_EDGES:
        return _boxes(network, origin, edges, names)
    if axes is None:
        FigureCanvasAgg(figure := NetworkFigure((12, 9), facecolor="white"))
        axes = figure.add_axes((0.02, 0.1, 0.96, 0.85))  # Five lines of notes fit below.
    _dots(axes, network, origin, edges, names)
    return axes.figure


def _dots(axes: Any, network: Any, origin: str, edges: Sequence[Weighted], names: list[str]) -> None:
    width, height = axes.get_window_extent().size / axes.figure.dpi
    targets = {edge.target for edge in network.edges}
    axes.set(frame_on=False, xticks=[], yticks=[])
    axes.set_title(_title(network, len(edges)) + origin, loc="left", color=_INK, weight="bold")
    notes = _notes(network, not targets.issuperset(names), width)
    colour = _DOUBT if any(colour == _DOUBT for _, colour in notes) else _NOTE
    axes.set_xlabel("\n".join(line for line, _ in notes), loc="left", size=9, color=colour)
    if not edges:
        return
    number = {name: at for at, name in enumerate(names)}
    pairs = [(number[edge.source], number[edge.target]) for edge in edges]
    points = layout(pairs, np.zeros((len(names), 2)), length=1, gap=0.25)
    # In inches of the axes, so that dots and arrows keep their shape.
    room = np.array([width, height]) - 2 * _MARGIN
    points = (points - points.min(0)) / np.maximum(np.ptp(points, 0), 1) * room
    points += _MARGIN + (room - points.max(0)) / 2
    axes.set(xlim=(0, width), ylim=(0, height))
    (source, target), gain = np.array(pairs).T, np.array([max(edge.gain, 1) for edge in edges])
    weight = np.bincount(source, gain, len(names)) + np.bincount(target, gain, len(names)) / 4
    radius = min(np.sqrt(width * height / len(names)) / 4, 0.11) * (
        0.3 + 0.7 * np.sqrt(weight / weight.max())
    )
    fills = [_EDGE if name in targets else _SOURCE_DOT for name in names]
    axes.scatter(*points.T, (144 * radius) ** 2, fills, edgecolors="white", linewidths=0.5, zorder=2)
    way, strength = points[target] - points[source], np.sqrt(gain / gain.max())
    way *= np.maximum(1 - radius[target] / np.maximum(np.hypot(*way.T), 1e-9), 0)[:, None]
    for level in np.unique(levels := np.ceil(4 * strength) / 4):
        own, line = levels == level, 0.003 + 0.018 * level**2
        head = {
            "headwidth": 2 + 0.035 / line,
            "headlength": 2 + 0.06 / line,
            "headaxislength": 2 + 0.05 / line,
        }
        style = {"units": "inches", "width": line, "color": _NOTE, "alpha": 0.45 + 0.35 * level, **head}
        axes.quiver(*points[source[own]].T, *way[own].T, angles="xy", scale_units="xy", scale=1, **style)
    heaviest = np.argsort(-weight, kind="stable")[:_NAMES_TRIED]
    _name_dots(axes, [(names[node], points[node], radius[node]) for node in heaviest.tolist()])


def _name_dots(axes: Any, dots: Sequence[tuple[str, Any, float]]) -> None:
    """Each name goes above its dot, unless that is too near to an earlier one. It stays within the axes."""
    taken, frame, outline = [], axes.get_window_extent(), [withStroke(linewidth=2.5, foreground="white")]
    for name, (x, y), radius in dots:
        label = axes.text(x, y + radius, _short(name), ha="center", va="bottom", size=8.5, color=_INK)
        label.set_path_effects(outline)
        box = label.get_window_extent()
        shift = max(frame.x0 - box.x0, 0) + min(frame.x1 - box.x1, 0)
        label.set_x(x + shift / axes.figure.dpi)
        if (box := box.translated(shift, 0)).padded(0.06 * axes.figure.dpi).count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)


def _boxes(network: Any, origin: str, edges: Sequence[Weighted], names: list[str]) -> Figure:
    figure = NetworkFigure(facecolor="white")
    renderer = FigureCanvasAgg(figure).get_renderer()
    axes = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    targets = {edge.target for edge in network.edges}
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


def _short(name: str) -> str:
    """Long names, such as addresses, often differ only at their ends."""
    text, half = printable(name), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def _label(axes: Any, name: str, colour: str) -> Any:
    box = {"boxstyle": "round,pad=0.35", "facecolor": colour, "edgecolor": "#8a99a8", "linewidth": 0.7}
    return axes.text(0, 0, _short(name), ha="center", va="center", size=10, color=_INK, bbox=box, zorder=3)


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
