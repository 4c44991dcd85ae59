"""What lets a result draw itself, while the data types stay free of plotting."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The one call against the direction of imports, so it is made by name and only when asked.
_DISPLAY = "rfsoc_star.view.display"


class Drawn:
    """Shows its figures and pictures in Jupyter."""

    def plot(self, name: str | None = None) -> Figure:
        """The main picture, or the one of this `name`, as a matplotlib figure."""
        return import_module(_DISPLAY).plot(self, name)

    def _repr_html_(self) -> str:
        return import_module(_DISPLAY).as_html(self)
