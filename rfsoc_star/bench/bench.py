"""The bench as one instrument: tune, set the elements' codes, read ports."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import IntArray
from rfsoc_star.bench.reading import BACKGROUND_AVERAGES, Heard, Reading
from rfsoc_star.bench.rig import Rig
from rfsoc_star.bench.safety import PowerBudget
from rfsoc_star.drivers.beamformers.chain import Codes
from rfsoc_star.drivers.rfsoc.phasor import Phasor
from rfsoc_star.drivers.rfsoc.receiver import Receiver
from rfsoc_star.drivers.rfsoc.vendor import Vendor
from rfsoc_star.drivers.rfsoc.wideband.board import WidebandBoard
from rfsoc_star.drivers.rfsoc.wideband.multitone import group_tones
from rfsoc_star.drivers.switches.operator import Operator, Request
from rfsoc_star.drivers.switches.tree import SwitchTree
from rfsoc_star.drivers.visa.instruments import open_instrument
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import Ports, amplitude_db, format_ports, from_db, parse_ports

Kind = TypeVar("Kind")
_CALIBRATION_SETTLE_S = 0.1
# NCO rounding turns the phase by up to 0.7° a minute; this keeps that under 0.06°.
_REFERENCE_LIFE_S = 5.0


class Bench:
    """A board, a switch tree, a beamformer and any instruments. Open one with `open_bench`.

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
        divider: Paths | None = None,
    ) -> None:
        self.config, self.geometry, self.paths = config, geometry, paths
        self.divider = divider
        self.sleep, self.monotonic = vendor.sleep, vendor.monotonic
        self._vendor, self._operator = vendor, operator
        self._tones_hz: tuple[float, ...]
        self._dac_turns: dict[str, complex]
        self._background: dict[int, Heard | None]
        self._codes: Codes = {}
        self._closed = self._outside_rf = False
        self.use(config.measure_with, start=False)
        with ExitStack() as undo:
            self.instruments = {}
            for name, settings in config.instruments.items():
                self.instruments[name] = open_instrument(settings)
                undo.callback(self.instruments[name].close)
            self._start()
            undo.callback(lambda: self.rig.close())
            self._undo = undo.pop_all()
        atexit.register(self.close)

    @property
    def spec(self) -> StarSpec:
        """The job that the bench file describes."""
        return self.config.spec

    @property
    def seed(self) -> int | None:
        """The twin's, which stands for the parts it is built from; None on hardware."""
        return self.config.twin.get("seed", 0) if self.config.board.backend == "twin" else None

    @property
    def origin(self) -> str:
        return "measured on hardware" if self.seed is None else "measured on the twin"

    @property
    def identities(self) -> dict[str, str]:
        others = {name: each.session.identity for name, each in self.instruments.items()}
        return {
            "board": f"RFSoC 4x2 {self.config.board.overlay} overlay, {self._vendor.name}"
        } | others

    @property
    def switches(self) -> SwitchTree:
        return self.rig.switches

    @property
    def reference_is_due(self) -> bool:
        """Never on a bench of cables, where each reference costs two trips to it."""
        return (
            not self.switches.manual and self.monotonic() - self._referenced_at > _REFERENCE_LIFE_S
        )

    def instruments_of(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.instruments.values() if isinstance(each, kind)]

    def use(self, vna: str | None, *, start: bool = True) -> None:
        """Measure with this network analyser from now on, or with None the board."""
        self.budget = PowerBudget(
            self.config, self.config.instruments[vna].power_dbm if vna else None
        )
        self._vna = vna
        if start:
            self.restart()

    def restart(self) -> None:
        """Reload the board and forget every switch's position, as after a fault."""
        self._require_open()
        self.rig.close()
        self._start()

    def bands(self, freq_hz: Sequence[float]) -> list[list[int]]:
        """The indices of ascending frequencies, in the runs that are measured at once."""
        if self.config.sounding and isinstance(board := self.rig.front_end, WidebandBoard):
            return group_tones(freq_hz, self.config.board, board.length)
        return [[index] for index in range(len(freq_hz))]

    def tune(self, freq_hz: float, *others_hz: float) -> None:
        """Retune, settle and freeze the ADCs' calibration, and read the reference path.

        The STAR overlay takes several frequencies, and sends them all at once.
        """
        self._require_open()
        self._tones_hz, self._background = (), {}
        if others_hz:
            self.wideband_board().tune_tones((freq_hz, *others_hz))
        else:
            self.rig.front_end.tune(freq_hz)
        first, *others = self.config.feeds
        self._dac_turns = {first: 1.0}
        self.on_reference(first, self._settle_and_learn)
        for dac in others:
            self._align(dac)
        self._referenced_at = self.monotonic()
        self._tones_hz = (freq_hz, *others_hz)

    def ensure_tuned(self, *freq_hz: float) -> None:
        if self._tones_hz != freq_hz:
            self.tune(*freq_hz)

    def wideband_board(self) -> WidebandBoard:
        if not isinstance(self.rig.front_end, WidebandBoard):
            raise InputError('wideband signals need overlay = "star" under [board]')
        return self.rig.front_end

    def dac_weights(self, weights: Mapping[str, complex]) -> dict[str, complex]:
        """At the drive level, and turned into phase with each other."""
        return {
            dac: self.config.board.drive * self._dac_turns[dac] * w for dac, w in weights.items()
        }

    def check_reference(self) -> None:
        """Follow the converters' slow drift; raise if the clocks or the reference have failed."""
        self._require_tuned()
        self.rig.front_end.check_clocks()
        self.on_reference(next(iter(self.config.feeds)), self._refresh)
        self._referenced_at = self.monotonic()

    def ask(self, request: Request) -> None:
        """Have the operator move something, with RF off."""
        self.rf_off()
        self._operator(request)
        self._background = {}

    def apply(self, ports: Ports, phase_codes: IntArray, atten_codes: IntArray) -> None:
        """Latch these ports' codes, and switch every other element off."""
        self._require_open()
        ports, quantizer = parse_ports(ports), self.spec.quantizer
        if unfed := sorted(set(ports) - set(self.config.fed_ports)):
            raise InputError(f"no DAC feeds port {format_ports(unfed)}; see [transmit]")
        if np.shape(phase_codes) != (len(ports),) or np.shape(atten_codes) != (len(ports),):
            raise InputError(f"{len(ports)} ports need {len(ports)} phase and attenuator codes")
        if self.rig.front_end.rf_is_on:
            raise HardwareError("refused to change the codes while RF is on")
        phases, attens = quantizer.codes(quantizer.states(phase_codes, atten_codes))
        self.budget.require_weights(from_db(-quantizer.atten_step_db * attens))
        self._codes = dict(
            zip(ports, zip(phases.tolist(), attens.tolist(), strict=True), strict=True)
        )
        self.rig.beamformer.set(self._codes)

    def measure(self, ports: Ports, averages: int = 1, *, snr_db: float | None = None) -> Reading:
        """Read `ports` with the applied codes, less what leaks in with every element off.

        With `snr_db`, a faint port is averaged further, up to the bench file's limit.
        """
        ports = parse_ports(ports)
        self._require_tuned()
        if self.reference_is_due:
            self.check_reference()
        if self.switches.manual:  # cables do not leak
            self._background = dict.fromkeys(ports)
        if new := [port for port in ports if port not in self._background]:
            most = self.config.max_averages if snr_db else averages
            quiet = self._read(new, {}, BACKGROUND_AVERAGES * most)
            self._background |= zip(new, quiet, strict=True)
        heard = self._read(ports, self._codes, averages, snr_db)
        return Reading.of(heard, [self._background[port] for port in ports])

    def listen(self, port: int, source: AbstractContextManager[Any]) -> float:
        """The amplitude, over the reference's, of what `source` sends into a port."""
        self._require_tuned()
        (route,) = next(self.switches.visit(self.switches.routes_to([port])))
        receiver = self.receivers[route.adc]
        try:
            self._outside_rf = True
            with source:
                # Its phase is its own, so single captures are not averaged as phasors.
                heard = [(abs(receiver.read(port, 1).value), receiver.dsa_db) for _ in range(8)]
        finally:
            self._outside_rf = False
        levels = [level / abs(self._reference(route.adc, dsa_db).value) for level, dsa_db in heard]
        return float(np.mean(levels))

    @contextmanager
    def transmitting(self) -> Iterator[None]:
        """Hold RF on with the applied codes, for an outside instrument to look at."""
        self._require_tuned()
        with self.rig.front_end.transmitting(self._drive(self._codes)):
            yield

    def on_reference(
        self, dac: str, action: Callable[[list[str]], None], weight: complex = 1
    ) -> None:
        """Call `action` for each set of ADCs that can see `dac` through the reference path."""
        self.rig.beamformer.set({})
        for batch in self.switches.visit(self.switches.references):
            with self.rig.front_end.transmitting({dac: weight * self.config.board.drive}):
                action([route.adc for route in batch])
        if not self.config.manual_feed:
            self.rig.beamformer.set(self._codes)

    def then_undo(self, step: Callable[[], None]) -> None:
        """Do `step` on closing, once RF is off and the instruments are released."""
        earlier, self._undo = self._undo, ExitStack()
        self._undo.callback(step)
        self._undo.push(earlier)

    def rf_off(self) -> None:
        self.rig.front_end.rf_off()

    def close(self) -> None:
        """Turn RF off and release the bench. The last codes stay latched."""
        self._closed = True
        atexit.unregister(self.close)
        self._undo.close()

    def __enter__(self) -> Bench:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> None:
        self._tones_hz = ()
        self.rig = Rig(
            self.config,
            self._vendor,
            self.instruments,
            self._vna,
            self._operator,
            lambda: self._outside_rf,
        )
        self.receivers = {adc: Receiver(self.rig.front_end, adc) for adc in self.config.receivers}
        self._dac_turns, self._background = {}, {}
        self._referenced_at = -np.inf

    def _drive(self, codes: Codes) -> dict[str, complex]:
        return self.dac_weights(self.rig.beamformer.set(codes))

    def _read(
        self, ports: Sequence[int], codes: Codes, averages: int, snr_db: float | None = None
    ) -> list[Heard]:
        routes, drive = self.switches.routes_to(ports), self._drive(codes)
        snr, found = 0.0 if snr_db is None else from_db(snr_db), {}
        for batch in self.switches.visit(routes):
            with self.rig.front_end.transmitting(drive):
                for route in batch:
                    receiver = self.receivers[route.adc]
                    phasor = receiver.read(
                        int(route.source), averages, snr, self.config.max_averages
                    )
                    found[route.source] = (phasor, route.adc, receiver.dsa_db)
        rows = [found[port] for port in ports]
        return [Heard(phasor, self._reference(adc, dsa_db), dsa_db) for phasor, adc, dsa_db in rows]

    def _reference(self, adc: str, dsa_db: int) -> Phasor:
        receiver = self.receivers[adc]
        while (reference := receiver.reference_at(dsa_db)) is None:
            self.on_reference(
                next(iter(self.config.feeds)),
                lambda adcs: receiver.add_reference(dsa_db) if adc in adcs else None,
            )
        return reference

    def _settle_and_learn(self, adcs: list[str]) -> None:
        for adc in adcs:
            self.receivers[adc].range_on_reference()
        self.rig.front_end.freeze_calibration(adcs, False)
        self.sleep(_CALIBRATION_SETTLE_S)
        self.rig.front_end.freeze_calibration(adcs, True)
        for adc in adcs:
            self.receivers[adc].learn_reference()

    def _align(self, dac: str) -> None:
        """Turn a second DAC until it is in phase with the first on the reference path."""
        ratios = []

        def compare(adcs: list[str]) -> None:
            for receiver in (self.receivers[adc] for adc in adcs):
                ratios.append(receiver.read_reference().value / receiver.reference.value)

        self.on_reference(dac, compare)
        each_tone = np.mean(ratios, axis=0)
        ratio = complex(np.mean(each_tone))
        if not 0.25 < abs(ratio) < 2:
            raise HardwareError(
                f"{dac} reaches the reference path at {amplitude_db(ratio):.0f} dB against the "
                "first DAC; both need a tap into it, of about equal loss"
            )
        self._dac_turns[dac] = abs(ratio) / ratio
        if np.ndim(each_tone):
            self.wideband_board().turn_tones(dac, np.exp(-1j * np.angle(each_tone / ratio)))

    def _refresh(self, adcs: list[str]) -> None:
        for adc in adcs:
            self.receivers[adc].refresh_reference()

    def _require_open(self) -> None:
        if self._closed:
            raise HardwareError("the bench is closed; open it again")

    def _require_tuned(self) -> None:
        self._require_open()
        if not self._tones_hz:
            raise HardwareError("the bench is not tuned; call tune() first")
        if self.rig.front_end.rf_is_on:
            raise HardwareError("the bench is already transmitting")
