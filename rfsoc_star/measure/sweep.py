"""Read one frequency's pairs, and save only what the next reference reading vouches for."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.records import LOW_SNR, RANGED, RETRIED
from rfsoc_star.array.types import BoolArray
from rfsoc_star.drivers.bench import Bench
from rfsoc_star.errors import HardwareError
from rfsoc_star.measure.diagnosis import Miswired, find_miswiring, find_stuck_switch
from rfsoc_star.measure.plan import sequence
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.store.journal import POINT
from rfsoc_star.units import format_frequency, from_db

_LEAST_SNR_DB = 10.0
_CODE_ZERO = np.zeros(1, int)


class Sweep:
    """Holds one frequency's matrix and no more, so its memory does not grow with the campaign."""

    def __init__(self, bench: Bench, recorder: Recorder, pairs: BoolArray) -> None:
        assert recorder.run.campaign
        self._bench, self._recorder, self._pairs = bench, recorder, pairs
        self._earlier = recorder.run.campaign
        self.saved = sum(int((pairs & ~np.isnan(raw)).sum()) for raw in self._earlier.raw)
        self.total = int(pairs.sum()) * len(self._earlier.freq_hz)
        self._wiring_checked = False

    def read_frequency(self, point: int) -> None:
        """After a failure the bench is restarted, and what was not yet saved is read again."""
        earlier, retries = self._earlier, self._bench.config.retries
        self._point, self._freq_hz = point, float(earlier.freq_hz[point])
        with np.errstate(invalid="ignore"):
            self._values = earlier.raw[point] / earlier.reference[point] - earlier.background[point]
        self._sigma = np.array(earlier.sigma[point])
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
                at = format_frequency(self._freq_hz)
                self._recorder.log(f"retry {failures} of {retries} at {at}: {error}", warn=True)

    def _read_missing(self, flags: int) -> None:
        bench, config = self._bench, self._bench.config
        steps = sequence(config, bench.switches, self._pairs & np.isnan(self._values))
        if not steps:
            return
        bench.ensure_tuned(self._freq_hz)
        pending: list[np.ndarray] = []
        for source, ports in steps:
            if pending and bench.reference_is_due:
                self._vouch_and_save(pending)
                pending = []
            bench.apply([source], _CODE_ZERO, _CODE_ZERO)
            reading = bench.measure(ports, config.averages, snr_db=config.snr_db)
            points = np.empty(len(ports), POINT)
            points["at"] = [(self._point, port - 1, source - 1) for port in ports]
            for name in ("raw", "reference", "background", "sigma", "dsa_db"):
                points[name] = getattr(reading, name)
            faint = np.abs(reading.value) < from_db(config.snr_db or _LEAST_SNR_DB) * reading.sigma
            points["flags"] = flags | LOW_SNR * faint | RANGED * (reading.dsa_db > 0)
            pending.append(points)
        self._vouch_and_save(pending, last=True)

    def _vouch_and_save(self, pending: list[np.ndarray], last: bool = False) -> None:
        self._bench.check_reference()
        points = np.concatenate(pending)
        values, sigma, at = self._values.copy(), self._sigma.copy(), tuple(points["at"].T[1:])
        values[at] = points["raw"] / points["reference"] - points["background"]
        sigma[at] = points["sigma"]
        backgrounds = dict(zip((at[0] + 1).tolist(), points["background"], strict=True))
        find_stuck_switch(self._bench.switches, values, sigma, backgrounds)
        if last and not self._wiring_checked:
            for finding in find_miswiring(
                self._bench.switches, values, sigma, self._bench.geometry
            ):
                self._recorder.log(finding, warn=True)
            self._wiring_checked = True
        self._recorder.save(points, self.saved + len(points))
        self._values, self._sigma, self.saved = values, sigma, self.saved + len(points)

    def _retract(self, ports: list[int]) -> None:
        """Readings saved through the faulty wiring go back to unmeasured."""
        suspect = np.zeros(self._values.shape, dtype=bool)
        index = np.array(ports) - 1
        suspect[index], suspect[:, index] = True, True
        at = np.argwhere(suspect & ~np.isnan(self._values))
        points = np.zeros(len(at), POINT)
        points["at"] = np.insert(at, 0, self._point, axis=1)
        for name in ("raw", "reference", "background", "sigma", "dsa_db"):
            points[name] = np.nan
        self.saved -= len(points)
        self._recorder.save(points, self.saved)
