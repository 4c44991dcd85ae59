"""One look for every figure. None uses pyplot, so they need no display and leave no state."""

from __future__ import annotations

import io
from typing import Any

from matplotlib.figure import Figure

GREY, BLUE, ORANGE, RED = "#777777", "#0072b2", "#e69f00", "#c1272d"


class NotebookFigure(Figure):
    """Jupyter shows a figure by itself only once pyplot is loaded."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, dpi: int = 130) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()


def new_figure(columns: int = 1, height: float = 3.6) -> tuple[Figure, Any]:
    figure = NotebookFigure(figsize=(9, height), constrained_layout=True)
    return figure, figure.subplots(1, columns)


def finish(axes: Any, x_label: str, y_label: str, legend: bool = True) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)
    if legend:
        axes.legend(frameon=False, fontsize=9, ncol=3, loc="lower center", bbox_to_anchor=(0.5, 1))
