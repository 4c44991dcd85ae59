"""A calibration, as a turntable showed it: one beam's pattern without it and with it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rfsoc_star.drawn import Drawn
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.kinds.pattern import PATTERN, MeasuredPattern
from rfsoc_star.store.runs.layout import Layout


@dataclass(frozen=True, eq=False, kw_only=True)
class VerifiedCalibration(Drawn):
    """One beam's *measured* pattern, before and after its weights were compensated.

    Attributes
    ----------
    theta_deg, phi_deg : float
        The direction in which the beam was meant to point, in degrees.
    ideal_sidelobe_db : float
        Its highest sidelobe in the same cut from isotropic elements with no errors or coupling, in
        dB against the beam.
    before : MeasuredPattern
        With the codes that would give the beam on such an array.
    after : MeasuredPattern or None
        With those that the calibration's compensation matrix gives. None if that was cut short.
    """

    theta_deg: float
    phi_deg: float
    ideal_sidelobe_db: float
    before: MeasuredPattern
    after: MeasuredPattern | None = None

    @property
    def improvement_db(self) -> float:
        """How far the highest sidelobe fell, in dB. NaN if either pattern shows none."""
        return self.before.sidelobe_db - self.after.sidelobe_db if self.after else math.nan

    def __repr__(self) -> str:
        return f"VerifiedCalibration(sidelobes {self.improvement_db:.1f} dB lower)"


def _beams(verified: VerifiedCalibration, _: object) -> list[StoredBeam]:
    if not (after := verified.after):
        return []
    return [StoredBeam(tx=after.weights, aim=aim_of(verified) | {"freq_hz": after.freq_hz})]


def _write_cuts(path: PathLike, verified: VerifiedCalibration, _: object) -> None:
    before, after = verified.before, verified.after
    after_db = after.level_db[0] if after else np.full(len(before.theta_deg), np.nan)
    levels = {"before_db": before.level_db[0], "after_db": after_db}
    write_columns(path, {"theta_deg": before.theta_deg, **levels})


VERIFIED_CALIBRATION = Kind(
    name="verified_calibration",
    noun="the verified calibration",
    type=VerifiedCalibration,
    layout=Layout(
        VerifiedCalibration,
        {"": "theta_deg phi_deg ideal_sidelobe_db"},
        {"before": PATTERN.layout, "after": PATTERN.layout},
    ),
    sources=("calibration",),
    beams=_beams,
    tables={"verified_calibration": _write_cuts},
)
