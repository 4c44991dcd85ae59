"""One look for every figure. None uses pyplot, so they need no display and leave no state."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rfsoc_star.errors import InputError

if TYPE_CHECKING:
    from rfsoc_star.view.figure import Figure

GREY, BLUE, ORANGE, RED = "#777777", "#0072b2", "#e69f00", "#c1272d"
_WIDTH_IN = 9
_LETTERS_AN_INCH = 15

Canvas = Callable[[int, float], tuple["Figure", Any]]
"""Where a plot goes. Asked for so many panels, so many inches high, it gives a figure and their
axes: one alone, or several in an array."""


def new_figure(columns: int = 1, height: float = 3.6) -> tuple[Figure, Any]:
    """The usual canvas: a new figure, with its panels side by side."""
    from rfsoc_star.view.figure import NotebookFigure

    figure = NotebookFigure(figsize=(_WIDTH_IN, height), constrained_layout=True)
    return figure, figure.subplots(1, columns)


def on_axes(ax: Any, name: str) -> Canvas:
    """A canvas of the user's own axes, for the picture of this `name`."""
    from rfsoc_star.view.figure import Axes

    given = list(ax.flat if isinstance(ax, np.ndarray) else ax) if np.iterable(ax) else [ax]
    for each in given:
        if not isinstance(each, Axes):
            kind = type(each).__name__
            raise InputError(f"ax must be a matplotlib Axes or a sequence of them, not {kind}")

    def canvas(columns: int, height: float) -> tuple[Figure, Any]:
        if (count := len(set(given))) != columns or len(given) != columns:
            has, needs = ("one panel", "one Axes") if columns == 1 else (f"{columns} panels", "")
            needs = needs or f"{columns} different Axes, as from plt.subplots(1, {columns})"
            raise InputError(f"the {name!r} picture has {has}, so ax needs {needs}; got {count}")
        # The second `.figure` leads from a subfigure to the whole.
        return given[0].figure.figure, given[0] if columns == 1 else np.array(given)

    return canvas


class Tiles:
    """A canvas with a small figure for each panel, so that a narrow page can stack them."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []

    def __call__(self, columns: int, height: float) -> tuple[Figure, Any]:
        from rfsoc_star.view.figure import Figure

        size = float(np.clip(_WIDTH_IN / columns, 3, 5.8)), height
        self.figures = [Figure(figsize=size, constrained_layout=True) for _ in range(columns)]
        panels = [figure.subplots() for figure in self.figures]
        return self.figures[0], panels[0] if columns == 1 else np.array(panels)


def finish(axes: Any, x_label: str, y_label: str, legend: bool = True) -> None:
    axes.set(xlabel=_literal(x_label), ylabel=_literal(y_label))
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    handles, labels = axes.get_legend_handles_labels()
    if legend and labels:
        room = _LETTERS_AN_INCH * axes.get_position(True).width * axes.figure.bbox.width
        fitting = max(int(room / axes.figure.dpi / (max(map(len, labels)) + 5)), 1)
        rows = -(-len(labels) // fitting)
        axes.legend(
            handles,
            [_literal(label) for label in labels],
            frameon=False,
            fontsize=9,
            ncol=-(-len(labels) // rows),
            columnspacing=1.2,
            handletextpad=0.5,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
        )


def _literal(text: str) -> str:
    """A label may hold a user's text, and matplotlib takes what lies between $ signs for TeX."""
    return text.replace("$", r"\$")


def whole_ticks(axis: Any) -> None:
    axis.get_major_locator().set_params(integer=True)


def colour_bar(axes: Any, shown: Any, label: str) -> None:
    axes.figure.colorbar(shown, ax=axes, label=label, shrink=0.9)
