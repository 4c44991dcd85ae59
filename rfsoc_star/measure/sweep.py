"""Read a schedule's steps, and save each point as soon as it can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reading import Reading
from rfsoc_star.bench.wiring import Step
from rfsoc_star.errors import HardwareError
from rfsoc_star.measure.diagnosis import Miswired, MoveWatch, find_miswiring, find_stuck_switch
from rfsoc_star.measure.plan import Schedule
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.measure.steps import read_steps
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.runs.campaign import LOW_SNR, RANGED, RETRIED
from rfsoc_star.store.runs.journal import POINT
from rfsoc_star.units import format_frequency, from_db

_LEAST_SNR_DB = 10.0
_COLUMNS = ("raw", "reference", "background", "sigma", "dsa_db")


@dataclass
class _Band:
    """One tuning's frequencies: which pairs are saved at each, and their values at the first."""

    indices: IntArray
    freq_hz: list[float]
    saved: BoolArray
    values: ComplexArray
    sigma: FloatArray


class Sweep:
    """Holds only the bands that are under way, so its memory does not grow with the campaign."""

    def __init__(self, bench: Bench, recorder: Recorder, pairs: BoolArray) -> None:
        assert recorder.run.campaign
        self._bench, self._recorder, self._pairs = bench, recorder, pairs
        self._earlier = recorder.run.campaign
        self._schedule = Schedule(bench.config, bench.parts, pairs)
        self._under_way: dict[int, _Band] = {}
        self._wiring_checked, self._moves = False, MoveWatch(bench.wiring)
        self.saved = sum(int((pairs & ~np.isnan(raw)).sum()) for raw in self._earlier.raw)
        self.total = int(pairs.sum()) * sum(map(len, self._schedule.bands))

    def run(self, progress: bool) -> None:
        self._recorder.log(f"started, with {self.saved} of {self.total} points saved")
        for reason in self._schedule.masked:
            self._recorder.log(reason, warn=True)
        with progress_bar(self.total, "saved", "point", progress) as self._bar:
            for indices, steps in self._schedule:
                band = self._under_way.pop(indices[0], None) or self._start(indices)
                self._read_with_retries(band, steps)
                if (self._pairs & ~band.saved).any():
                    self._under_way[indices[0]] = band

    def _start(self, indices: list[int]) -> _Band:
        earlier, first = self._earlier, indices[0]
        with np.errstate(invalid="ignore"):
            values = earlier.raw[first] / earlier.reference[first] - earlier.background[first]
        saved, freq_hz = ~np.isnan(earlier.raw[indices]), earlier.freq_hz[indices].tolist()
        return _Band(np.array(indices), freq_hz, saved, values, np.array(earlier.sigma[first]))

    def _read_with_retries(self, band: _Band, steps: list[Step]) -> None:
        """After a failure the bench is restarted, and what was not yet saved is read again."""
        retries, failures, saved_before = self._bench.config.campaign.retries, 0, self.saved
        while True:
            try:
                if failures:
                    self._bench.restart()
                self._read_missing(band, steps, RETRIED * bool(failures))
                return
            except Miswired as error:
                self._retract(band, error.ports)
                raise
            except HardwareError as error:
                failures = 1 if self.saved > saved_before else failures + 1
                saved_before = self.saved
                if failures > retries:
                    raise
                at = format_frequency(band.freq_hz[0])
                self._recorder.log(f"retry {failures} of {retries} at {at}: {error}", warn=True)

    def _read_missing(self, band: _Band, planned: list[Step], flags: int) -> None:
        bench, done = self._bench, np.asarray(band.saved.all(axis=0))
        steps = [
            step._replace(ports=ports)
            for step in planned
            if (ports := [port for port in step.ports if not done[port - 1, step.source - 1]])
        ]
        if not steps:
            return
        bench.ensure_tuned(*band.freq_hz)
        pending: list[np.ndarray] = []
        afterwards = [*steps[1:], None]
        for step, after, reading in zip(steps, afterwards, read_steps(bench, steps), strict=True):
            pending.append(points := self._points(band, step, reading, flags))
            first = points[:, 0]
            noise = first["sigma"] * np.abs(first["reference"])
            self._moves.check(band.freq_hz[0], step, first["raw"], noise)
            # Where the phase can be lost, points wait until the reference has been read again.
            moving = after is None or not (
                bench.reference_drifts or after.placement == step.placement
            )
            if moving or bench.reference_is_due:
                if bench.reference_drifts or bench.reference_is_due:
                    bench.check_reference()
                self._check_and_save(band, np.concatenate(pending))
                pending = []

    def _points(self, band: _Band, step: Step, reading: Reading, flags: int) -> np.ndarray:
        """(port, frequency)."""
        points = np.empty((len(step.ports), len(band.indices)), POINT)
        at = points["at"]
        at[..., 0], at[..., 1], at[..., 2] = band.indices, np.c_[step.ports] - 1, step.source - 1
        for name in _COLUMNS:
            points[name] = getattr(reading, name).reshape(len(points), -1)
        least = from_db(self._bench.config.campaign.snr_db or _LEAST_SNR_DB) * reading.sigma
        points["flags"] = flags | LOW_SNR * (np.abs(reading.value) < least).reshape(points.shape)
        points["flags"][points["dsa_db"] > 0] |= RANGED
        return points

    def _check_and_save(self, band: _Band, points: np.ndarray) -> None:
        bench, first = self._bench, points[:, 0]
        to, source = first["at"][:, 1:].T
        values, sigma, saved = band.values.copy(), band.sigma.copy(), band.saved.copy()
        values[to, source] = first["raw"] / first["reference"] - first["background"]
        sigma[to, source], saved[:, to, source] = first["sigma"], True
        backgrounds = dict(zip((to + 1).tolist(), first["background"], strict=True))
        find_stuck_switch(bench.wiring, values, sigma, backgrounds)
        if not (self._wiring_checked or (self._pairs & ~saved).any()):
            for finding in find_miswiring(bench.wiring, values, sigma, bench.geometry):
                self._recorder.log(finding, warn=True)
            self._wiring_checked = True
        self._save(points.ravel(), int(saved.sum()) - int(band.saved.sum()))
        band.values, band.sigma, band.saved = values, sigma, saved

    def _retract(self, band: _Band, ports: list[int]) -> None:
        """Readings saved through the faulty wiring go back to unmeasured."""
        suspect = np.zeros(self._pairs.shape, dtype=bool)
        index = np.array(ports) - 1
        suspect[index], suspect[:, index] = True, True
        for each in (band, *self._under_way.values()):
            at = np.argwhere(suspect & each.saved)
            at[:, 0] = each.indices[at[:, 0]]
            points = np.zeros(len(at), POINT)
            points["at"] = at
            for name in _COLUMNS:
                points[name] = np.nan
            self._save(points, -len(points))

    def _save(self, points: np.ndarray, gained: int) -> None:
        self._recorder.save(points, self.saved + gained)
        self.saved += gained
        self._bar.update(self.saved - self._bar.n)
