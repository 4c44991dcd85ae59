"""What lets a result draw itself, while the data types stay free of plotting."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The one call against the direction of imports, so it is made by name and only when asked.
_DISPLAY = "rfsoc_star.view.display"


class Drawn:
    """Shows its figures and pictures in Jupyter."""

    def plot(self, name: str | None = None, *, ax: Axes | Iterable[Axes] | None = None) -> Figure:
        """Draw one of this result's pictures.

        Parameters
        ----------
        name : str, optional
            Which picture, such as ``"receivers"`` or ``"pattern"``; by default the main one.
            An unknown name raises an error that lists this result's own.
        ax : matplotlib.axes.Axes or a sequence of them, optional
            Where to draw: one Axes for each panel of the picture, left to right. By default a new
            figure is made, without pyplot.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on. Its ``savefig`` writes it to a file.

        Raises
        ------
        InputError
            If there is no such picture, or `ax` is not one Axes for each panel. The message says
            how many are needed.
        """
        return import_module(_DISPLAY).plot(self, name, ax)

    def _repr_html_(self) -> str:
        return import_module(_DISPLAY).as_html(self)
