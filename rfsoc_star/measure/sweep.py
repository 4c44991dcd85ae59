"""Read one tuning's pairs, and save only what the next reference reading vouches for."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import BoolArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import HardwareError
from rfsoc_star.measure.diagnosis import Miswired, find_miswiring, find_stuck_switch
from rfsoc_star.measure.plan import sequence
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.steps import read_steps
from rfsoc_star.store.runs.journal import POINT
from rfsoc_star.store.runs.run import LOW_SNR, RANGED, RETRIED
from rfsoc_star.units import format_frequency, from_db

_LEAST_SNR_DB = 10.0


class Sweep:
    """Holds one tuning's matrices and no more, so its memory does not grow with the campaign."""

    def __init__(self, bench: Bench, recorder: Recorder, pairs: BoolArray) -> None:
        assert recorder.run.campaign
        self._bench, self._recorder, self._pairs = bench, recorder, pairs
        self._earlier = recorder.run.campaign
        self.saved = sum(int((pairs & ~np.isnan(raw)).sum()) for raw in self._earlier.raw)
        self.total = int(pairs.sum()) * len(self._earlier.freq_hz)
        self._wiring_checked = False

    def read_band(self, band: list[int]) -> None:
        """Read the frequencies of one tuning. After a failure the bench is restarted, and what
        was not yet saved is read again."""
        earlier, retries = self._earlier, self._bench.config.retries
        self._band, self._freq_hz = np.array(band), earlier.freq_hz[band].tolist()
        with np.errstate(invalid="ignore"):
            self._values = earlier.raw[band] / earlier.reference[band] - earlier.background[band]
        self._sigma = earlier.sigma[band]
        failures, saved_before = 0, self.saved
        while True:
            try:
                if failures:
                    self._bench.restart()
                self._read_missing(RETRIED * bool(failures))
                return
            except HardwareError as error:
                if isinstance(error, Miswired):
                    self._retract(error.ports)
                    raise
                failures = 1 if self.saved > saved_before else failures + 1
                saved_before = self.saved
                if failures > retries:
                    raise
                at = format_frequency(self._freq_hz[0])
                self._recorder.log(f"retry {failures} of {retries} at {at}: {error}", warn=True)

    def _read_missing(self, flags: int) -> None:
        bench, config = self._bench, self._bench.config
        steps = sequence(config, bench.switches, self._pairs & np.isnan(self._values).any(axis=0))
        if not steps:
            return
        bench.ensure_tuned(*self._freq_hz)
        pending: list[np.ndarray] = []
        for (source, ports), reading in zip(steps, read_steps(bench, steps), strict=True):
            points = np.empty((len(ports), len(self._band)), POINT)
            at = points["at"]
            at[..., 0], at[..., 1], at[..., 2] = self._band, np.c_[ports] - 1, source - 1
            for name in ("raw", "reference", "background", "sigma", "dsa_db"):
                points[name] = getattr(reading, name).reshape(len(ports), -1)
            faint = np.abs(reading.value) < from_db(config.snr_db or _LEAST_SNR_DB) * reading.sigma
            points["flags"] = flags | LOW_SNR * faint.reshape(points.shape)
            points["flags"][points["dsa_db"] > 0] |= RANGED
            pending.append(points.ravel())
            if (last := (source, ports) == steps[-1]) or bench.reference_is_due:
                self._vouch_and_save(np.concatenate(pending), last)
                pending = []

    def _vouch_and_save(self, points: np.ndarray, last: bool) -> None:
        bench = self._bench
        bench.check_reference()
        values, sigma = self._values.copy(), self._sigma.copy()
        at = tuple((points["at"] - [self._band[0], 0, 0]).T)
        saved = self.saved + int(np.isnan(values[at]).sum())
        values[at] = points["raw"] / points["reference"] - points["background"]
        sigma[at] = points["sigma"]
        backgrounds = dict(zip((at[1] + 1).tolist(), points["background"], strict=True))
        find_stuck_switch(bench.switches, values[0], sigma[0], backgrounds)
        if last and not self._wiring_checked:
            for finding in find_miswiring(bench.switches, values[0], sigma[0], bench.geometry):
                self._recorder.log(finding, warn=True)
            self._wiring_checked = True
        self._recorder.save(points, saved)
        self._values, self._sigma, self.saved = values, sigma, saved

    def _retract(self, ports: list[int]) -> None:
        """Readings saved through the faulty wiring go back to unmeasured."""
        suspect = np.zeros(self._pairs.shape, dtype=bool)
        index = np.array(ports) - 1
        suspect[index], suspect[:, index] = True, True
        at = np.argwhere(suspect & ~np.isnan(self._values))
        points = np.zeros(len(at), POINT)
        points["at"] = np.add(at, [self._band[0], 0, 0])
        for name in ("raw", "reference", "background", "sigma", "dsa_db"):
            points[name] = np.nan
        self.saved -= len(points)
        self._recorder.save(points, self.saved)
