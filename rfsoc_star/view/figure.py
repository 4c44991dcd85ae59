"""The one module that loads matplotlib, so that a command which draws nothing starts quickly."""

from __future__ import annotations

import io

from matplotlib.axes import Axes as Axes
from matplotlib.figure import Figure as Figure
from matplotlib.ticker import EngFormatter as EngFormatter


class NotebookFigure(Figure):
    """Jupyter shows a figure by itself only once pyplot is loaded."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, dpi: int = 130) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    return image.getvalue()
