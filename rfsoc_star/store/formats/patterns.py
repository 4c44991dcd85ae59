"""Embedded patterns, as CSV."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, PathLike
from rfsoc_star.store.formats.csv_rows import read_rows


def read_patterns(path: PathLike) -> EmbeddedPatterns:
    """Read ``port,theta_deg,phi_deg,re,im``. Every port needs the same directions."""
    found: dict[tuple[int, float, float], complex] = {}
    for row in read_rows(path, ("port", "theta_deg", "phi_deg", "re", "im")):
        key = row.port(), row.number("theta_deg"), row.number("phi_deg")
        row.put(found, key, row.phasor(), "this port and direction")
    keys = np.array(list(found))
    angles, at = np.unique(keys[:, 1:], axis=0, return_inverse=True)
    if len(angles) * keys[:, 0].max() > MAX_ENTRIES:
        raise InputError(f"{path} describes more than {MAX_ENTRIES} samples")
    fields = np.full((len(angles), int(keys[:, 0].max())), np.nan, complex)
    fields[at.ravel(), keys[:, 0].astype(int) - 1] = list(found.values())
    if np.isnan(fields).any():
        row, port = np.argwhere(np.isnan(fields))[0]
        raise InputError(
            f"{path} lacks port {port + 1} at θ = {angles[row, 0]:g}°, φ = {angles[row, 1]:g}°"
        )
    return EmbeddedPatterns(angles[:, 0], angles[:, 1], fields)
