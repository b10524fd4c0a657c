"""Pictures of the paper's experiments and of the description length."""

from collections import defaultdict
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np

from .._display import NO_MATPLOTLIB
from .._models._interface import Cut
from ._experiments import Row

try:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter
except ModuleNotFoundError:
    raise ValueError(NO_MATPLOTLIB) from None

_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "lines.linewidth": 1.3,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
    "svg.hashsalt": "netcover",
}
_WIDTH = 7.2  # Inches: the two columns of a page.
_SCORES = {"jaccard_distance": "Jaccard distance", "tpr": "True positive rate", "fpr": "False positive rate"}

# The colours are Okabe and Ito's, which the colour-blind can tell apart; the shapes serve in grey print.
_MODELS = {
    "cover": {"label": "Set cover", "color": "#0072B2", "marker": "o"},
    "naive1": {"label": "Naive 1", "color": "#D55E00", "marker": "s"},
    "naive2": {"label": "Naive 2", "color": "#009E73", "marker": "^"},
    "bound": {"label": "Bound on the set cover", "color": "black", "linestyle": (0, (3, 2)), "linewidth": 1},
}
_LOSS_LOOKS = (("#0072B2", "o"), ("#009E73", "^"), ("#E69F00", "s"), ("#CC79A7", "D"))


@rc_context(_STYLE)
def draw_baselines(rows: Sequence[Row], kind: str) -> bytes:
    """Experiment 1, as the bytes of a file of this `kind`: png, pdf or svg."""
    figure = Figure((_WIDTH, 2.7))
    by_model = _split(rows, "model")
    for axes, score in zip(figure.subplots(1, 3), _SCORES, strict=True):
        for model, look in _MODELS.items():
            _against_markers(axes, by_model[model], score, look)
        axes.set(xlabel="Markers", ylabel=_SCORES[score])
    _spread_small_rates(figure.axes[2])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return _render(figure, kind)


@rc_context(_STYLE)
def draw_ranking(rows: Sequence[Row], kind: str) -> bytes:
    """Experiment 2. Each seed has its own line, as their covers differ in size; the first is the bold one."""
    figure = Figure((_WIDTH, 5.0))
    labels = {"jaccard_distance": "", "bits": "Relative description length", **_SCORES}
    panels = dict(zip(labels, figure.subplots(2, 2, sharex=True).flat, strict=True))
    handles = []
    for (loss, of_loss), (colour, shape) in zip(_split(rows, "loss").items(), _LOSS_LOOKS, strict=True):
        handles.append(Line2D([], [], color=colour, marker=shape, label=_loss_label(loss)))
        for place, run in enumerate(_split(of_loss, "seed").values()):
            stop = next(row["edges"] for row in run if row["stop"])
            line = {"linewidth": 0.5, "alpha": 0.3} if place else {"zorder": 3}
            mark = (
                {"markersize": 2.5, "alpha": 0.6} if place else {"markersize": 6, "mec": "black", "zorder": 4}
            )
            for name, axes in panels.items():
                values = np.array([row[name] for row in run]) / (run[0][name] if name == "bits" else 1)
                axes.plot(values, color=colour, **line)
                axes.plot(stop, values[stop], shape, color=colour, **mark)
    for name, axes in panels.items():
        axes.set(ylabel=labels[name], xlim=(0, None))
    for name in ("tpr", "fpr"):
        panels[name].set_xlabel("Edges added, in rank order")
    handles.append(Line2D([], [], linestyle="", marker="o", ms=6, mfc="white", mec="black", label="MDL stop"))
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return _render(figure, kind)


@rc_context(_STYLE)
def draw_stopping(rows: Sequence[Row], kind: str) -> bytes:
    """Experiment 3: the whole cover above, and the MDL network below it on the same scales."""
    figure = Figure((_WIDTH, 4.8))
    titles = {"cover": "Without the MDL stop", "mdl": "With the MDL stop"}
    grid = figure.subplots(2, 3, sharex=True, sharey="col")
    for row_of_axes, (model, title) in zip(grid, titles.items(), strict=True):
        by_loss = _split(_split(rows, "model")[model], "loss")
        for axes, score in zip(row_of_axes, _SCORES, strict=True):
            for (loss, of_loss), (colour, shape) in zip(by_loss.items(), _LOSS_LOOKS, strict=True):
                look = {"label": _loss_label(loss), "color": colour, "marker": shape}
                _against_markers(axes, of_loss, score, look)
            axes.set(xlabel="Markers" if model == "mdl" else "", ylabel=_SCORES[score])
        row_of_axes[1].set_title(title, fontweight="bold")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return _render(figure, kind)


@rc_context(_STYLE)
def draw_curve(cuts: Sequence[Cut], chosen: Cut, kind: str) -> bytes:
    """The description length at each threshold, with the cut marked."""
    figure = Figure((5.0, 3.2))
    axes = figure.subplots()
    axes.plot([cut.edges for cut in cuts], [cut.bits for cut in cuts], ".-", color="#0072B2")
    label = "The cut: the empty network"
    if chosen.edges:
        label = f"The cut: threshold {chosen.threshold:,}, {chosen.edges:,} of {cuts[-1].edges:,} edges"
    axes.plot(chosen.edges, chosen.bits, "o", markersize=7, color="#D55E00", mec="black", label=label)
    axes.set(xlabel="Edges added, in rank order", ylabel="Description length (bits)")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    figure.legend(loc="outside upper center")
    return _render(figure, kind)


def _against_markers(axes: Any, rows: Sequence[Row], score: str, look: dict[str, Any]) -> None:
    """The mean over the seeds as a line, and their range as a band."""
    by_markers = _split(rows, "markers")
    markers = list(by_markers)
    values = np.array([[row[score] for row in seeds] for seeds in by_markers.values()])
    axes.plot(markers, values.mean(axis=1), **look)
    if "marker" in look:
        axes.fill_between(
            markers, values.min(axis=1), values.max(axis=1), color=look["color"], alpha=0.13, lw=0
        )
    axes.set_xscale("log")
    if score != "fpr":
        axes.set_ylim(-0.03, 1.03)


def _spread_small_rates(axes: Any) -> None:
    """A logarithmic scale that still has a zero, for rates that run from none to nearly all."""
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.8)
    axes.set_ylim(-1e-4, 1)
    axes.set_yticks([0, 0.001, 0.01, 0.1, 1], ["0", "0.001", "0.01", "0.1", "1"])


def _loss_label(loss: float) -> str:
    return f"{loss:.0%} lost" if loss else "No loss"


def _split(rows: Sequence[Row], column: str) -> dict[Any, list[Row]]:
    groups: defaultdict[Any, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def _render(figure: Figure, kind: str) -> bytes:
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    figure.savefig(file := BytesIO(), format=kind, dpi=200, metadata=undated)
    return file.getvalue()
