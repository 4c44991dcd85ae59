"""What a user should be told before trusting a calibration."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rfsoc_star.algorithms.calibration.estimate import Channels
from rfsoc_star.algorithms.calibration.shrinkage import centred

POOR_REFERENCE = 0.05
"""A reference does not fit if strong pairs miss it by more than this share."""

_DISAGREE = 2.5  # times the two routes' joint uncertainty
_NOTABLE_DEG = 1.0


def rms(values: ArrayLike) -> float:
    """Of the magnitudes that are not NaN."""
    return float(np.sqrt(np.nanmean(np.abs(values) ** 2)))


def poor_reference(found: Channels) -> str:
    note = f"the reference does not fit this array: strong pairs miss it by {found.model_error:.0%}"
    if found.shift_m is None:
        return f"{note}. Check that it is of this array, at this frequency, with these port numbers"
    moved_mm = 1e3 * rms(np.linalg.norm(found.shift_m, axis=1))
    return (
        f"{note}. Elements that stand {moved_mm:.1f} mm rms from their places explain all but "
        f"{found.error_left:.1%}, and were fitted too"
    )


def cautions(found: Channels, route: str) -> list[str]:
    """Where the uncertainty is only assumed, or leaves little of the correction."""
    notes, sigma_deg = [], np.degrees(rms(found.sigma[0].imag))
    if found.spare < 0.5:
        notes.append(
            f"no pair is left over to check the {route} by, so the uncertainties are only typical "
            "ones; measure more pairs, or check with a probe"
        )
    if route == "probe" and found.diagnosis is None:
        notes.append(
            "not every port was read in both directions, so each channel includes its neighbours' "
            "coupling toward the probe, the receive paths stay unknown, and the run's coupling "
            "stays as it was"
        )
    if sigma_deg > max(rms(np.angle(centred(found.t), deg=True)), _NOTABLE_DEG):
        notes.append(
            f"the phases are known only to {sigma_deg:.1f}°, which is more than they were found "
            "to differ, so calibration can do little for them"
        )
    return notes


def check_by_probe(found: Channels, by_probe: Channels, route: str) -> tuple[float, list[str]]:
    """The rms difference of the transmit phases in degrees, and a note if it is too large."""
    apart_deg = rms(np.angle(centred(found.t / by_probe.t), deg=True))
    allowed_deg = np.degrees(np.hypot(rms(found.sigma[0].imag), rms(by_probe.sigma[0].imag)))
    note = (
        f"the probe and the {route} disagree by {apart_deg:.1f}° rms, where their uncertainties "
        f"allow {allowed_deg:.1f}°; check the probe's position and the {route}"
    )
    return apart_deg, [note] * bool(apart_deg > _DISAGREE * allowed_deg)
