"""What the closed loop needs of hardware, and a bench in that role."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from rfsoc_star.algorithms.calibration.channels import receive_factors
from rfsoc_star.algorithms.feedback.receive import MOST_READINGS
from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.codes import at_the_antennas
from rfsoc_star.bench.combining import BEAM
from rfsoc_star.errors import InputError
from rfsoc_star.measure.diagnosis import NO_PHASES, lacks_phases
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.store.runs.run import Run, warn_if_unfinished
from rfsoc_star.units import Ports, format_ports, port_index, power_db


class StarHardware(Protocol):
    """Anything that can apply codes and measure receivers: all that `ClosedLoop` needs.

    Receivers that give no phase have ``measure_power(freq_hz)`` in place of `measure`. It returns
    each one's ``|wave|²``, on about the same scale, and not in dB.

    It may also have ``back_off(backoff_db)``, which lowers the drive to that many dB under its
    full level, and restores it at 0. `measure` must then stay on the full drive's scale. The loop
    uses it to keep the receivers under their saturation level.

    For the objective ``"beam"`` it may have ``apply_receive(phase_codes, atten_codes)``, which
    sets a receive beamformer, in the order of the receive ports. `measure` then returns its one
    output, about ``r @ S[rx, tx] @ w``. Without it, the receivers are combined in software.

    A reading that raises, or is not finite, is tried three times more. If there is a
    ``recover()``, it is called before the last two, and an ``rf_off()`` when the loop gives up.
    """

    def apply(self, phase_codes: IntArray, atten_codes: IntArray) -> None:
        """Set each transmit port's codes, in the order of the job's transmit ports."""

    def measure(self, freq_hz: float) -> ComplexArray:
        """The wave at each receive port, on the coupling's scale: about ``S[rx, tx] @ w``."""


class PowerHardware(Protocol):
    """`StarHardware` whose receivers give no phase."""

    def apply(self, phase_codes: IntArray, atten_codes: IntArray) -> None: ...

    def measure_power(self, freq_hz: float) -> FloatArray: ...


def reads_only_power(hardware: Any) -> bool:
    """Whether it has ``measure_power``, and says so or has no `measure` but the inherited one."""
    is_told = getattr(hardware, "power_only", False) is True
    return (is_told or not reads_phasors(hardware)) and hasattr(hardware, "measure_power")


def reads_phasors(hardware: Any) -> bool:
    measure = getattr(hardware, "measure", None)
    return getattr(measure, "__func__", measure) not in (None, StarHardware.measure)


class BenchReadings:
    """A bench as `StarHardware`, with its readings as they are: at the bench plane."""

    def __init__(
        self, bench: Bench, rx: tuple[int, ...], tx: tuple[int, ...], least_averages: int = 1
    ) -> None:
        self._bench, self._rx, self._tx = bench, rx, tx
        self._read: Ports = rx
        self._exact_background = False
        self._averages = max(bench.config.loop_averages, least_averages)
        self._company: dict[float, list[float]] = {}
        self._unread: dict[float, ComplexArray] = {}
        self._coming_hz: Sequence[float] = ()
        self._codes: tuple[tuple[int, ...], IntArray, IntArray] | None = None
        self._backoff_db, self.power_only = 0.0, bench.wiring.power_only
        self.back_off = self._back_off if bench.can_back_off else None
        self.rf_off, self.recover, self.charge_step = bench.rf_off, bench.restart, bench.charge_step

    def apply(self, phase_codes: IntArray, atten_codes: IntArray, on: Any = slice(None)) -> None:
        """Elements that are not `on` are switched off."""
        self._codes = tuple(np.array(self._tx)[on].tolist()), phase_codes[on], atten_codes[on]
        self._back_off(self._backoff_db)

    def _back_off(self, backoff_db: float) -> None:
        self._backoff_db, self._unread = backoff_db, {}
        if self._codes:
            self._bench.apply(*self._codes, backoff_db)

    @contextmanager
    def one_step(self, freq_hz: Sequence[float]) -> Iterator[None]:
        """Inside, codes are set and these frequencies read: one round trip to a remote bench."""
        try:
            self._coming_hz = freq_hz
            with self._bench.together():
                yield
        finally:
            self._coming_hz = ()

    def measure(self, freq_hz: float) -> ComplexArray:
        if freq_hz not in self._unread:
            wanted_hz, self._unread = self._coming_hz or [freq_hz], {}
            tunings = list(dict.fromkeys(tuple(self._company.get(f, [f])) for f in wanted_hz))
            if self._exact_background:
                self._exact_background = False
                self._bench.ensure_tuned(*tunings[0])
                self._bench.average_background(self._read, MOST_READINGS * self._averages)
            readings = self._bench.measure_at(tunings, self._read, self._averages)
            for tones_hz, reading in zip(tunings, readings, strict=True):
                values, self._sigma = reading.value.reshape(-1, len(tones_hz)), reading.sigma
                self._unread |= zip(tones_hz, values.T, strict=True)
        return self._unread.pop(freq_hz) * self.scale(freq_hz)

    def measure_power(self, freq_hz: float) -> FloatArray:
        return np.abs(self.measure(freq_hz)) ** 2

    def noise(self, freq_hz: float) -> FloatArray:
        """The rms noise in each receiver's last `measure`."""
        return self._sigma.reshape(len(self._sigma), -1).mean(axis=1) * np.abs(self.scale(freq_hz))

    def scale(self, freq_hz: float) -> ComplexArray:
        return np.ones(len(self._rx), complex)


class BenchHardware(BenchReadings):
    """A bench, with its readings brought to the plane of the coupling that it measured."""

    def __init__(self, bench: Bench, run: Run, rx: tuple[int, ...], tx: tuple[int, ...]) -> None:
        require_steering(bench)
        require_own_campaign(bench, run)
        assert run.campaign
        super().__init__(bench, rx, tx)
        self._antenna, self._measured = run.coupling, run.campaign.coupling
        self._scales: dict[float, ComplexArray] = {}

    @classmethod
    def for_link(cls, bench: Bench, run: Run, link: Link) -> BenchHardware:
        """For a job's ports and band. A bench that can then reads its frequencies at once."""
        hardware = cls(bench, run, link.rx, link.tx)
        for band in bench.parts.reader.bands(link.band_hz.tolist()):
            tones_hz = link.band_hz[band].tolist()
            hardware._company |= dict.fromkeys(tones_hz, tones_hz)
        # Each retune reads the background anew, so then it is only more noise.
        is_one_tuning = len(hardware._company[float(link.band_hz[0])]) == len(link.band_hz)
        hardware._exact_background = link.spec.objective == "beam" and is_one_tuning
        return hardware

    def states(self, freq_hz: float) -> StateTable | None:
        """The beamformer's own table, if it has one, through the channels that were measured."""
        own = self._bench.states
        return own and at_the_antennas(own, self._antenna, freq_hz)

    def with_bench_facts(self, result: LoopResult, design: StarDesign) -> LoopResult:
        """With what only the bench knows: where it was measured, and the switches' floor."""
        floor_db = min(result.floor_db, self.leakage_floor_db(result, design))
        return replace(result, floor_db=floor_db, origin=self._bench.origin)

    def leakage_floor_db(self, result: LoopResult, design: StarDesign) -> float:
        leakage = self.switch_leakage(result.weights.values, design.freq_hz)
        conventional = (10 ** ((design.before_dbm - design.spec.element_dbm) / 10)).sum()
        if result.objective == "beam":  # which is counted against one receiver's share
            conventional = len(self._rx) * np.linalg.norm(result.weights.values) ** 2
        return float(power_db(conventional) - power_db(leakage))

    def switch_leakage(self, weights: ComplexArray, freq_hz: float) -> float:
        """The power that other ports put into the receivers' readings through the switches."""
        wiring = self._bench.wiring
        ports = sorted(wiring.receiver_of)
        point = self._antenna.at(freq_hz)
        waves = np.nan_to_num(point.s[0][np.ix_(port_index(ports), port_index(self._tx))]) @ weights
        gains = np.array([[wiring.leakage(into, port) for port in ports] for into in self._rx])
        return float((gains @ np.abs(waves) ** 2).sum())

    def scale(self, freq_hz: float) -> ComplexArray:
        """From each receiver's reading to the wave at its antenna port."""
        if freq_hz not in self._scales:
            antenna = self._antenna.at(freq_hz)
            if self.power_only:
                sizes: Any = np.abs(antenna.s), np.abs(np.asarray(antenna.channels))
                antenna = replace(antenna, s=sizes[0], channels=sizes[1])
            factors = receive_factors(antenna, self._measured.at(freq_hz))
            self._scales[freq_hz] = 1 / factors[0, port_index(self._rx)]
        return self._scales[freq_hz]


class BenchBeamformers(BenchHardware):
    """A bench that is read at the output of its receive beamformer."""

    def __init__(self, bench: Bench, run: Run, rx: tuple[int, ...], tx: tuple[int, ...]) -> None:
        super().__init__(bench, run, rx, tx)
        assert bench.wiring.combiner
        if others := sorted(set(rx) - set(bench.wiring.combiner.ports)):
            raise InputError(f"port {format_ports(others)} is not behind the receive beamformer")
        self._read = BEAM

    def apply_receive(self, phase_codes: IntArray, atten_codes: IntArray) -> None:
        self._unread = {}
        self._bench.apply_receive(self._rx, phase_codes, atten_codes)

    def scale(self, freq_hz: float) -> ComplexArray:
        """The receive channels have a mean amplitude of 1, and hold the rest of each path."""
        return 1 / np.mean(1 / np.abs(super().scale(freq_hz)), keepdims=True)


def hardware_for(bench: Bench, run: Run, link: Link) -> BenchHardware:
    """What the job's closed loop reads."""
    is_combined = link.spec.objective == "beam" and bench.wiring.combiner
    return (BenchBeamformers if is_combined else BenchHardware).for_link(bench, run, link)


def require_phases(bench: Bench, run: Run) -> None:
    """Magnitudes that pass for phasors would give a deep null on paper, and none on the bench."""
    wiring = bench.wiring
    if run.campaign and not wiring.power_only and lacks_phases(run.campaign.raw, wiring.two_way):
        raise InputError(NO_PHASES)


def require_own_campaign(bench: Bench, run: Run) -> None:
    """A campaign holds its own bench's cables, so on another it would give the wrong codes."""
    remedy = "measure on this bench, and give that run as --measured"
    if run.campaign is None:
        raise InputError(f"that run holds no campaign; {remedy}")
    then = _named(run.origin, run.seed, run.instruments)
    now = _named(bench.origin, bench.config.seed, bench.identities)
    if then != now:
        raise InputError(f"that run was made on another bench ({then}; not {now}); {remedy}")
    require_phases(bench, run)
    warn_if_unfinished(run)
    if run.coupling.channels is None:
        raise InputError(
            "that run is not a campaign with known channels; survey the bench's paths, or "
            "calibrate it first if every port was read in both directions"
        )
    if run.coupling.plane == "scaled":
        warnings.warn(
            "that run's coupling is known only up to a factor, so levels in dBm and margins to "
            "saturation are not measured; a survey or a reference would give them",
            stacklevel=1,  # so that it is said once, whoever asks
        )


def _named(origin: str, seed: int | None, identities: dict[str, str]) -> str:
    seeded = "" if seed is None else f", seed {seed}"
    return f"{origin} by {identities.get('reader', 'the board')}{seeded}"
