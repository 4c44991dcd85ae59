"""Which elements are neighbours, on any geometry."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import BoolArray, FloatArray
from rfsoc_star.units import require_number

_WITNESSES = 12
# A little over 1, so that a grid's diagonals do not come and go with rounding.
_DISC = 1.15


def distances_m(geometry: Geometry) -> FloatArray:
    return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in geometry.positions_m.T))


def within_tier(geometry: Geometry, tier: int | None) -> BoolArray:
    """The pairs at most `tier` steps apart, each port with itself included; None is every pair.

    Two elements are one step apart if no other lies in the disc between them. That gives six
    on a hexagon and four on a grid, and leaves no element of any layout cut off.
    """
    count = geometry.n_ports
    if tier is None:
        return np.ones((count, count), dtype=bool)
    require_number("the tier", tier, 1)
    # The polarisations of one element share its place, and so its neighbours.
    places, place_of = np.unique(geometry.positions_m, axis=0, return_inverse=True)
    squared, count = distances_m(Geometry(places)) ** 2, len(places)
    blocked = np.zeros((count, count), dtype=bool)
    for witness in np.argsort(squared, axis=1)[:, 1 : 1 + _WITNESSES].T:
        near, far = squared[np.arange(count), witness][:, None], squared[witness]
        blocked |= (near + far < _DISC * squared) & (np.maximum(near, far) < 0.99 * squared)
    step = (~(blocked | blocked.T)).astype(np.float32)
    reached = step
    for _ in range(min(int(tier), count) - 1):
        reached = np.minimum(reached @ step, 1)
    return reached[np.ix_(place_of.ravel(), place_of.ravel())] > 0
