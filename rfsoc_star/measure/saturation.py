"""The one check of the receivers' saturation, for weights that are sent and for campaigns."""

from __future__ import annotations

import warnings

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.reflections import Scan
from rfsoc_star.bench.bench import Bench
from rfsoc_star.store.runs.run import at_measured_power
from rfsoc_star.units import amplitude_db, from_db, parse_ports, port_index

# How far a reading may pass the saturation level before the user is told.
_TOLERANCE_DB = 1.0
_LARGEST_RISE_DB = 6.5  # which is 6 once the back-off is rounded up


class SaturationCheck:
    """Lowers the drive where the hardware can, and otherwise says so, once.

    A *level* is the amplitude at the worst of the job's receivers at full drive, on the coupling's
    scale: 1 is what one element sends at code 0.

    Attributes
    ----------
    limit : the level that saturates.
    can_back_off : whether the hardware can lower its drive.
    """

    def __init__(self, spec: StarSpec, can_back_off: bool, least_backoff_db: float = 0.0) -> None:
        """`least_backoff_db` is the lowered drive that came with some stored weights."""
        self._spec, self._least_db, self._warned = spec, least_backoff_db, False
        self.limit = float(from_db(spec.saturation_dbm - spec.element_dbm))
        self.can_back_off = can_back_off
        if least_backoff_db and not can_back_off:
            warnings.warn(
                f"these weights need the drive {least_backoff_db:g} dB lower to keep the receivers "
                "from saturating, and this hardware cannot lower its drive",
                stacklevel=3,
            )

    def backoff_for(self, level: float) -> float:
        """The dB by which the drive is lowered for codes that may give this level."""
        needed_db = float(np.ceil(max(amplitude_db(level / self.limit), 0)))
        return max(needed_db, self._least_db) * self.can_back_off

    def allowing_for_noise(self, level: float, backoff_db: float) -> float:
        """The level to plan for, after one was read at this drive.

        A reading far under saturation may be mostly noise, and low by chance, so the drive is
        raised only a step at a time.
        """
        return max(level, self.limit * from_db(backoff_db - _LARGEST_RISE_DB))

    def dbm(self, level: float, backoff_db: float = 0.0) -> float:
        return float(self._spec.element_dbm + amplitude_db(level) - backoff_db)

    def expect(self, what: str, level: float, backoff_db: float | None = None) -> None:
        """Before RF is on, with the level that is predicted. By default, at the drive for it."""
        backoff_db = self.backoff_for(level) if backoff_db is None else backoff_db
        self._warn(self.excess(f"{what} would put", level, backoff_db))

    def heard(self, level: float, backoff_db: float) -> None:
        self._warn(self.excess("a reading put", level, backoff_db, _TOLERANCE_DB))

    def excess(self, cause: str, level: float, backoff_db: float, spare_db: float = 0.0) -> str:
        """In words, if the level is over saturation; otherwise empty."""
        if (level_dbm := self.dbm(level, backoff_db)) <= self._spec.saturation_dbm + spare_db:
            return ""
        return (
            f"{cause} {round(level_dbm)} dBm on a receiver, over the saturation level of "
            f"{self._spec.saturation_dbm:g} dBm"
        )

    def _warn(self, excess: str) -> None:
        if excess and not self._warned:
            self._warned = True
            remedy = "" if self.can_back_off else ", and this hardware cannot lower its drive"
            warnings.warn(
                f"{excess}{remedy}. RF is not stopped; if the receivers cannot take that, transmit "
                "less or pad them",
                stacklevel=4,
            )


def loudest_reading(
    bench: Bench, coupling: Coupling, scan: Scan | None, levels: dict[str, float], backoff_db: float
) -> str:
    """A line for a campaign's log, if its readings passed the saturation level.

    A campaign cannot know its levels beforehand, and needs the full drive for its faint pairs.
    """
    if coupling.plane != "antenna" or not bench.parts.beamformer:
        return ""
    spec, rx = bench.spec, port_index(parse_ports(bench.spec.rx))
    channels = 1 if coupling.channels is None else coupling.channels[:, None]
    waves = [coupling.with_leakage().s[:, rx] * channels]
    if scan is not None:
        is_polar = bench.table(bench.wiring.transmit_ports).is_polar  # or else take the largest
        sizes = spec.quantizer.nominal(0, scan.atten_codes * is_polar)
        waves.append((scan.reflection * sizes)[..., rx])
    level = max(np.abs(np.nan_to_num(each)).max() for each in waves)
    spec = at_measured_power(spec, levels)
    excess = SaturationCheck(spec, False).excess("measuring the coupling put", level, backoff_db)
    return excess and f"note: {excess}"
