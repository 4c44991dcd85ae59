"""The bench as one instrument: tune, set the elements' codes, read ports."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import TracebackType

import numpy as np

from rfsoc_star.array.design import StarSpec
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.drivers.beamformer import Codes, DigitalBeamformer, SerialBeamformer
from rfsoc_star.drivers.board import Board
from rfsoc_star.drivers.operator import Operator, Request
from rfsoc_star.drivers.phasor import Phasor
from rfsoc_star.drivers.pmod import PmodLines
from rfsoc_star.drivers.receiver import Receiver
from rfsoc_star.drivers.switches import SwitchTree
from rfsoc_star.drivers.vendor import Vendor
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import Ports, amplitude_db, format_ports, parse_ports

_CALIBRATION_SETTLE_S = 0.1
# NCO rounding turns the phase by up to 0.7° a minute; this keeps that under 0.06°.
_REFERENCE_LIFE_S = 5.0
_BACKGROUND_AVERAGES = 4


@dataclass(frozen=True, eq=False)
class Reading:
    """One entry for each port read: ``value = raw / reference − background``."""

    value: ComplexArray
    sigma: FloatArray
    raw: ComplexArray
    reference: ComplexArray
    background: ComplexArray
    dsa_db: IntArray


class Bench:
    """A board, a switch tree and a beamformer. Open one with `open_bench`.

    Readings are at the bench plane, so they repeat across retunes and restarts. RF is on only
    while a capture runs or inside `transmitting`, and never while anything switches.
    """

    def __init__(
        self,
        config: BenchConfig,
        vendor: Vendor,
        geometry: Geometry,
        paths: Paths | None,
        operator: Operator,
    ) -> None:
        self.config, self.geometry, self.paths = config, geometry, paths
        self.identity = f"RFSoC 4x2 base overlay, {vendor.name}"
        self.sleep, self.monotonic = vendor.sleep, vendor.monotonic
        self._operator = operator
        self.freq_hz: float | None = None
        self._board = Board(vendor, config.board)
        self._closed = False
        atexit.register(self.close)

        chain = config.chain
        used = {line for switch in config.switches.values() for line in switch.lines}
        used |= {chain.data, chain.clock, chain.latch} if chain else set()
        lines = PmodLines(vendor, self._board.overlay, sum(1 << line for line in used))
        self.switches = SwitchTree(config, lines, self._board, vendor.sleep)
        self._beamformer = (
            SerialBeamformer(chain, config.spec.quantizer, lines, list(config.feeds), vendor.sleep)
            if chain
            else DigitalBeamformer(config.feeds)
        )
        self._beamformer.set({})
        self._receivers = {adc: Receiver(self._board, adc) for adc in config.receivers}
        self._codes: Codes = {}
        self._dac_turns: dict[str, complex] = {}
        self._background: dict[int, tuple[complex, float]] = {}
        self._referenced_at = -np.inf

    @property
    def spec(self) -> StarSpec:
        """The job that the bench file describes."""
        return self.config.spec

    @property
    def origin(self) -> str:
        return "measured on hardware" if self.seed is None else "measured on the twin"

    @property
    def seed(self) -> int | None:
        """The twin's, which stands for the parts it is built from; None on hardware."""
        return self.config.twin.get("seed", 0) if self.config.board.backend == "twin" else None

    def tune(self, freq_hz: float) -> None:
        """Retune, settle and freeze the ADCs' calibration, and read the reference path."""
        self._require_open()
        self.freq_hz = None
        self._background = {}
        self._board.tune(freq_hz)
        first, *others = self.config.feeds
        self._dac_turns = {first: 1.0}
        self._on_reference(first, self._settle_and_learn)
        for dac in others:
            self._align(dac)
        self._referenced_at = self.monotonic()
        self._beamformer.set(self._codes)
        self.freq_hz = freq_hz

    def ensure_tuned(self, freq_hz: float) -> None:
        if self.freq_hz != freq_hz:
            self.tune(freq_hz)

    def ask(self, request: Request) -> None:
        """Have the operator move something, with RF off."""
        self.rf_off()
        self._operator(request)
        self._background = {}

    def apply(self, ports: Ports, phase_codes: IntArray, atten_codes: IntArray) -> None:
        """Latch these ports' codes, and switch every other element off."""
        self._require_open()
        ports = parse_ports(ports)
        if unfed := sorted(set(ports) - set(self.config.fed_ports)):
            raise InputError(f"no DAC feeds port {format_ports(unfed)}; see [transmit]")
        if np.shape(phase_codes) != (len(ports),) or np.shape(atten_codes) != (len(ports),):
            raise InputError(f"{len(ports)} ports need {len(ports)} phase and attenuator codes")
        if self._board.rf_is_on:
            raise HardwareError("refused to change the codes while RF is on")
        quantizer = self.spec.quantizer
        phases, attens = quantizer.codes(quantizer.states(phase_codes, atten_codes))
        self._codes = dict(
            zip(ports, zip(phases.tolist(), attens.tolist(), strict=True), strict=True)
        )
        self._beamformer.set(self._codes)

    def measure(self, ports: Ports, averages: int = 1) -> Reading:
        """Read `ports` with the applied codes, less what leaks in with every element off."""
        ports = parse_ports(ports)
        self._require_tuned()
        if self.monotonic() - self._referenced_at > _REFERENCE_LIFE_S:
            self._board.check_clocks()
            self._on_reference(next(iter(self.config.feeds)), self._refresh)
            self._referenced_at = self.monotonic()
        if new := [port for port in ports if port not in self._background]:
            quiet = self._read(new, {}, _BACKGROUND_AVERAGES * averages)
            for port, (leak, scale, _) in zip(new, quiet, strict=True):
                self._background[port] = (leak.value / scale.value, leak.sigma / abs(scale.value))

        phasors, references, dsa_db = zip(*self._read(ports, self._codes, averages), strict=True)
        raw = np.array([phasor.value for phasor in phasors])
        reference = np.array([phasor.value for phasor in references])
        background = np.array([self._background[port][0] for port in ports])
        variance = (
            np.array([phasor.sigma for phasor in phasors]) ** 2
            + np.abs(raw / reference * [phasor.sigma for phasor in references]) ** 2
        ) / np.abs(reference) ** 2 + np.array([self._background[port][1] for port in ports]) ** 2
        value = raw / reference - background
        return Reading(value, np.sqrt(variance), raw, reference, background, np.array(dsa_db))

    @contextmanager
    def transmitting(self) -> Iterator[None]:
        """Hold RF on with the applied codes, for an outside instrument to look at."""
        self._require_tuned()
        with self._board.transmitting(self._drive(self._codes)):
            yield

    def rf_off(self) -> None:
        self._board.rf_off()

    def close(self) -> None:
        """Turn RF off and release the board. The last codes stay latched."""
        if not self._closed:
            self._board.close()
            self._closed = True
            atexit.unregister(self.close)

    def __enter__(self) -> Bench:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _drive(self, codes: Codes) -> dict[str, complex]:
        weights = self._beamformer.set(codes)
        return {
            dac: self.config.board.drive * self._dac_turns[dac] * w for dac, w in weights.items()
        }

    def _read(
        self, ports: list[int] | tuple[int, ...], codes: Codes, averages: int
    ) -> list[tuple[Phasor, Phasor, int]]:
        routes, drive = self.switches.routes_to(ports), self._drive(codes)
        found = {}
        for batch in self.switches.visit(routes):
            with self._board.transmitting(drive):
                for route in batch:
                    receiver = self._receivers[route.adc]
                    phasor = receiver.read(int(route.source), averages)
                    found[route.source] = (phasor, receiver.reference, receiver.dsa_db)
        return [found[port] for port in ports]

    def _on_reference(self, dac: str, action: Callable[[list[str]], None]) -> None:
        """Call `action` for each set of ADCs that can see `dac` through the reference path."""
        self._beamformer.set({})
        for batch in self.switches.visit(self.switches.references):
            with self._board.transmitting({dac: self.config.board.drive}):
                action([route.adc for route in batch])

    def _settle_and_learn(self, adcs: list[str]) -> None:
        for adc in adcs:
            self._receivers[adc].range_on_reference()
        self._board.freeze_calibration(adcs, False)
        self.sleep(_CALIBRATION_SETTLE_S)
        self._board.freeze_calibration(adcs, True)
        for adc in adcs:
            self._receivers[adc].learn_reference()

    def _align(self, dac: str) -> None:
        """Turn a second DAC until it is in phase with the first on the reference path."""
        ratios = []

        def compare(adcs: list[str]) -> None:
            for receiver in (self._receivers[adc] for adc in adcs):
                ratios.append(receiver.read_reference().value / receiver.reference.value)

        self._on_reference(dac, compare)
        ratio = complex(np.mean(ratios))
        if not 0.25 < abs(ratio) < 2:
            raise HardwareError(
                f"{dac} reaches the reference path at {amplitude_db(ratio):.0f} dB against the "
                "first DAC; both need a tap into it, of about equal loss"
            )
        self._dac_turns[dac] = abs(ratio) / ratio

    def _refresh(self, adcs: list[str]) -> None:
        for adc in adcs:
            self._receivers[adc].refresh_reference()

    def _require_open(self) -> None:
        if self._closed:
            raise HardwareError("the bench is closed; open it again")

    def _require_tuned(self) -> None:
        self._require_open()
        if self.freq_hz is None:
            raise HardwareError("the bench is not tuned; call tune() first")
        if self._board.rf_is_on:
            raise HardwareError("the bench is already transmitting")
