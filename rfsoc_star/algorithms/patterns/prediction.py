"""The pattern that weights should give, by the best that is known of the array."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.calibration.compensation import ELEMENTS
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError


def require_element(element: str) -> None:
    if element not in ELEMENTS:
        raise InputError(f"the element must be one of {', '.join(ELEMENTS)}")


def excitation_matrix(point: Coupling, element: str) -> tuple[ComplexArray, str]:
    """From the ports' incident waves to what each element radiates, and that model in words.

    Pairs that were not measured count as uncoupled.
    """
    s = np.where(point.mask[0], point.s[0], point.s[0].T)
    if point.channels is not None and point.leakage is None:
        # A reflection read through a circulator holds its leakage, which differs from port to port.
        known = ~np.isnan(own := np.diag(s))
        np.fill_diagonal(s, own[known].mean() if known.any() else 0)
    matrix = np.eye(point.n_ports) + ELEMENTS[element] * np.nan_to_num(s)
    coupled = f"coupled through their {element}s" if ELEMENTS[element] else "with no coupling"
    return matrix, f"isotropic elements, {coupled}"
