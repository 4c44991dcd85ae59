"""The bench as one instrument: tune, set the elements' codes, read ports."""

from __future__ import annotations

import atexit
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.codes import CodeTable, StateTable
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.array.types import IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.accessories import Accessories, checked_reading
from rfsoc_star.bench.codes import table_of
from rfsoc_star.bench.combining import BEAM, COMBINED
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.file.schema import suggest
from rfsoc_star.bench.parts import Parts
from rfsoc_star.bench.reading import BACKGROUND_AVERAGES, Heard, Reading, reading_of
from rfsoc_star.bench.reference import FixedReference, KeptReference, MeasuredReference
from rfsoc_star.bench.rig import Rig
from rfsoc_star.bench.safety import PowerBudget
from rfsoc_star.bench.steps import read_steps
from rfsoc_star.bench.turntable import Turntable, positioner_of, within_travel
from rfsoc_star.bench.wiring import Step
from rfsoc_star.drivers.phasor import Averaging
from rfsoc_star.drivers.roles import (
    DIVIDER,
    PROBE,
    Angles,
    Codes,
    Drive,
    Placement,
    Positioner,
    Sensor,
)
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.drivers.switches.routes import MANUAL
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.store.runs.run import BeamformerCodes
from rfsoc_star.units import Ports, format_ports, from_db, parse_ports, require_number

# Converters and cables drift as they warm, and a clock can slip at any time.
_REFERENCE_LIFE_S = 5.0


class Bench:
    """The devices of one bench, used as one instrument. Open one with `open_bench`.

    The usual order is `tune`, `apply`, `measure`. Readings are at the bench plane: they include
    the cables, but are divided by the reference path, so they repeat across retunes and restarts.
    RF is on only during a reading or inside `transmitting`, and never while anything switches.

    Attributes
    ----------
    geometry
        The `Geometry` of the array's ports.
    """

    def __init__(
        self,
        config: BenchConfig,
        parts: Parts,
        geometry: Geometry,
        *,
        paths: Paths | None = None,
        divider: Paths | None = None,
        states: StateTable | None = None,
        clock: Any = time,
        step_s: float = 0.0,
    ) -> None:
        self.config, self.parts, self.wiring, self.geometry = config, parts, parts.wiring, geometry
        self.paths, self.divider, self.states = paths, divider, states
        self.sleep, self.monotonic, self._step_s = clock.sleep, clock.monotonic, step_s
        self.budget, self.rig = PowerBudget(config, parts), Rig(parts, clock.sleep)
        self.reference: FixedReference | KeptReference | MeasuredReference
        self._tones_hz: tuple[float, ...] = ()
        self._background: dict[int, Heard] = {}
        self._codes: Codes = {}
        self._level = 1.0
        self._closed, self._accessories = False, Accessories()
        self._turntable = Turntable(
            lambda: self._accessories.opened("positioner", self.positioner), clock
        )
        with ExitStack() as undo:
            undo.callback(self._accessories.close)
            for instrument in parts.instruments.values():
                undo.callback(instrument.close)
            for name in {switch.driver for switch in config.switches.values()} - {"", MANUAL}:
                self.instrument(name)
            undo.callback(lambda: self.rig.close())
            self.rig.open()
            self._undo = undo.pop_all()
        atexit.register(self.close)

    @property
    def spec(self) -> StarSpec:
        """The job that the bench file describes."""
        return self.config.spec

    @property
    def origin(self) -> str:
        """``"measured on the twin"`` or ``"measured on hardware"``."""
        return "measured on the twin" if self.config.simulated else "measured on hardware"

    @property
    def identities(self) -> dict[str, str]:
        """Of the roles, and of each instrument that has been used."""
        parts = self.parts
        found = {"board": parts.board.describe()} if parts.board else {}
        for role, settings in self.config.drivers.items():
            found[role] = getattr(parts, role).identity or settings.name
        others = parts.instruments | parts.sensors | {"positioner": parts.positioner}
        return found | {
            name: each.identity for name, each in others.items() if each and each.identity
        }

    @property
    def tones_hz(self) -> tuple[float, ...]:
        """What it is tuned to, if anything."""
        return self._tones_hz

    @property
    def reference_drifts(self) -> bool:
        """Whether a reading can be trusted only once the reference has been read again."""
        is_steady = self.parts.reader.abilities.keeps_phase or self._reads_own_reference
        return self.wiring.has_reference and not is_steady

    @property
    def _reads_own_reference(self) -> bool:
        """With every capture. Several sources would all reach the reference path at once."""
        beamformer = self.parts.beamformer
        is_digital = beamformer and beamformer.abilities.digital
        return bool(self.wiring.kept_reference) and len(self.wiring.sources) == 1 and not is_digital

    @property
    def reference_is_due(self) -> bool:
        """Never where a person must make the trips to it."""
        if not self.wiring.has_reference or self.wiring.reference_by_hand:
            return False
        return self.monotonic() - self._referenced_at > _REFERENCE_LIFE_S

    @property
    def codes(self) -> BeamformerCodes | None:
        """What the beamformer declares, if there is one."""
        if self.parts.beamformer is None:
            return None
        return BeamformerCodes(self.spec.quantizer, self.spec.state_error, self.states)

    @cached_property
    def unit_codes(self) -> tuple[int, int]:
        """Those at which an element is measured, and has a weight of 1."""
        phase, atten = self.spec.quantizer.codes(self.table(self.wiring.transmit_ports).unit_state)
        return int(phase), int(atten)

    def table(self, ports: Sequence[int], gains: Any = 1.0) -> CodeTable:
        """What the codes of these ports stand for, behind these gains."""
        return table_of(self.states, self.spec.quantizer, tuple(ports), gains)

    @property
    def rf_may_be_on(self) -> bool:
        """Whether a source has not taken its last command to stop."""
        return self.rig.rf_may_be_on

    @property
    def can_back_off(self) -> bool:
        return self.parts.reader.abilities.weights

    @property
    def positioner(self) -> Positioner:
        return positioner_of(self.parts)

    def instrument(self, name: str) -> Any:
        """It is first contacted now, so one that the job does not use is left alone."""
        self.parts.instruments[name].open()
        return self.parts.instruments[name]

    def instrument_for(self, *jobs: str) -> Any:
        """The first on a port that does one of these jobs, in this order of choice, or None.

        Such instruments need a reader with a steady tone.
        """
        if not self.parts.reader.abilities.steady_tone:
            return None
        every = [item for item in self.parts.instruments.items() if item[1].settings.port]
        names = (name for job in jobs for name, each in every if each.model.job == job)
        return next(map(self.instrument, names), None)

    def charge_step(self) -> None:
        """On the twin, let the time pass that the bench file charges for a loop's computing."""
        if self._step_s:
            self.sleep(self._step_s)

    def restart(self, parts: Parts | None = None) -> None:
        """Open the parts afresh, as after a fault, or change to others that share the array."""
        self._require_open()
        self._tones_hz = ()
        try:
            self.rig.close()
            if parts:
                self.rig.require_silence(None)
                self.budget = PowerBudget(self.config, parts)
                self.parts, self.wiring, self.rig = parts, parts.wiring, Rig(parts, self.sleep)
            self.rig.open()
            self._accessories.reopen()
        except Exception as error:
            self.rig.require_silence(error)
            raise

    def tune(self, freq_hz: float, *others_hz: float) -> None:
        """Go to a frequency, and read the reference path there if the bench has one.

        Parameters
        ----------
        freq_hz
            The frequency at the antennas, in hertz.
        others_hz
            Further, rising frequencies, for a reader that sweeps them all at once.
        """
        self._require_open()
        self.rig.require_rf_off("retune")
        reader, tones_hz = self.parts.reader, (freq_hz, *others_hz)
        if others_hz and not (reader.abilities.sweeps or self.parts.recorder):
            raise InputError("this bench's reader takes one frequency at a time")
        if not others_hz:
            reader.require_frequency(freq_hz)
        self._tones_hz, self._background = (), {}
        self.rig.tune(tones_hz)
        if self._reads_own_reference:
            self.reference = KeptReference(self.rig, self.wiring.kept_reference or "")
        elif self.wiring.has_reference:
            self.reference = MeasuredReference(self.rig)
        else:
            survey = self.paths if self.wiring.two_way else None
            self.reference = FixedReference(self.rig, tones_hz, survey)
        self._referenced_at, self._tones_hz = self.monotonic(), tones_hz
        self.rig.latch(self._codes)

    def ensure_tuned(self, *freq_hz: float) -> None:
        if self.tones_hz != freq_hz:
            self.tune(*freq_hz)

    def check_reference(self) -> None:
        """Follow its slow drift; raise if the clocks or the reference path have failed."""
        self._require_tuned()
        self.reference.refresh()
        self._referenced_at = self.monotonic()
        self.rig.latch(self._codes)

    def ask(self, request: Request) -> None:
        """Have the operator move something, with RF off."""
        self.rf_off()
        self.parts.operator.ask(request)
        self._background = {}

    def turn(self, theta_deg: float, phi_deg: float | None = None) -> Angles:
        """Turn the array with RF off, until the probe antenna lies in this direction from it.

        Every angle is approached from below, so that backlash does not move it. The motors are
        stopped on any failure, and on Ctrl-C.

        Parameters
        ----------
        theta_deg, phi_deg
            The direction, in degrees. By default φ is 0, or the cut that the array is mounted for.

        Returns
        -------
        The θ and φ at which the positioner says it is, once it has settled.
        """
        self._require_open()
        angles = within_travel(self.positioner.abilities, theta_deg, phi_deg)
        self.rig.require_rf_off("turn the array")
        self.rf_off()
        self._background = {}
        with self._accessories.blamed("positioner", InputError):
            return self._turntable.turn(angles)

    def sense(self, name: str) -> dict[str, float]:
        """Read a sensor. It never turns RF on, so read a power meter inside `transmitting`.

        Parameters
        ----------
        name
            That of a ``[sensor.NAME]``, or of a power sensor or spectrum analyser under
            ``[instrument]``.

        Returns
        -------
        Each quantity by its name, such as ``{"power_dbm": -20.3}``.

        Raises
        ------
        HardwareError
            The sensor failed. RF is off.
        """
        tones_hz = self._tones_hz or (self.spec.freq_hz or 0,)
        with self._sensor(name) as sensor:
            return checked_reading(sensor.abilities, sensor.read(tones_hz[len(tones_hz) // 2]))

    def sense_dbm(self, name: str) -> float:
        """Of a sensor that reads a power."""
        return self.sense(name)[self.parts.sensors[name].abilities.power or ""]

    def zero(self, name: str) -> None:
        """Take out a sensor's offset, with RF off."""
        self.rig.require_rf_off(f"zero {name}")
        with self._sensor(name) as sensor:
            sensor.zero()

    @contextmanager
    def _sensor(self, name: str) -> Iterator[Sensor]:
        self._require_open()
        if name not in (sensors := self.parts.sensors):
            advice = suggest(name, sensors) if sensors else f"add [sensor.{name}] to its file"
            raise InputError(f"the bench has no sensor named {name!r}; {advice}")
        try:
            with self._accessories.blamed(label := f"sensor {name}"):
                yield self._accessories.opened(label, sensors[name])
        except BaseException as error:
            self.rig.rf_off(error)
            raise

    def apply(
        self, ports: Ports, phase_codes: IntArray, atten_codes: IntArray, backoff_db: float = 0.0
    ) -> None:
        """Latch these ports' codes, and switch every other element off.

        Parameters
        ----------
        ports
            The ports that will transmit, as a list or as text such as ``"1-6"``.
        phase_codes, atten_codes
            (ports,), in the order of `ports`.
        backoff_db
            How far to lower the drive while these codes transmit. Readings keep the scale of the
            full drive, so their noise rises.
        """
        self._require_open()
        require_number("the back-off (dB)", backoff_db, 0, 100)
        if backoff_db and not (self.can_back_off or self.parts.reader.abilities.lowers_drive):
            raise InputError("this bench's reader cannot lower its drive; use its power key")
        ports, quantizer = parse_ports(ports), self.spec.quantizer
        if unfed := sorted(set(ports) - set(self.wiring.transmit_ports)):
            raise InputError(f"no source feeds port {format_ports(unfed)}; see [transmit]")
        _require_a_code_each(ports, phase_codes, atten_codes)
        self.rig.require_rf_off("change the codes")
        if not self.parts.beamformer and (np.any(phase_codes) or np.any(atten_codes)):
            raise InputError("this bench has nothing to set weights with; add a [beamformer] table")
        phases, attens = quantizer.codes(quantizer.states(phase_codes, atten_codes))
        sizes = from_db(-quantizer.atten_step_db * attens)
        if self.states:
            rows = [self.states.ports.index(port) for port in ports]
            sizes = np.nan_to_num(np.abs(self.states.weights[rows, phases, attens]), nan=1.0)
        self.budget.require_weights(sizes)
        divided = DIVIDER in self.wiring.source_placement(list(ports)).values()
        if divided and set(ports) != set(self._codes):
            text = f"Connect the power divider's outputs to port {format_ports(ports)}."
            self.ask(Request(text, "divider", ports))
        pairs = zip(phases.tolist(), attens.tolist(), strict=True)
        self._codes, self._level = dict(zip(ports, pairs, strict=True)), from_db(-backoff_db)
        self.rig.latch(self._codes)

    def apply_alone(self, port: int, backoff_db: float = 0.0) -> None:
        """Latch one port at a weight of 1."""
        phase, atten = np.array(self.unit_codes)[:, None]
        self.apply([port], phase, atten, backoff_db)

    def apply_receive(self, ports: Ports, phase_codes: IntArray, atten_codes: IntArray) -> None:
        """Latch these ports' codes in the receive beamformer, and switch its other elements off.

        Parameters
        ----------
        ports
            The ports of the receive beam, as a list or as text such as ``"7,8"``.
        phase_codes, atten_codes
            (ports,), in the order of `ports`.
        """
        self._require_open()
        ports, quantizer, combiner = parse_ports(ports), self.spec.quantizer, self.wiring.combiner
        if others := sorted(set(ports) - set(combiner.ports if combiner else ())):
            raise InputError(f"port {format_ports(others)} is not behind a [receive_beamformer]")
        _require_a_code_each(ports, phase_codes, atten_codes)
        self.rig.require_rf_off("change the codes")
        pairs = np.transpose(quantizer.codes(quantizer.states(phase_codes, atten_codes))).tolist()
        self.rig.receive_codes = dict(zip(ports, map(tuple, pairs), strict=True))
        self.rig.latch_receive()

    def send(self, weights: Weights) -> None:
        """Latch these weights' codes, at the drive that goes with them."""
        assert weights.phase_codes is not None
        assert weights.atten_codes is not None
        self.apply(weights.ports, weights.phase_codes, weights.atten_codes, weights.backoff_db)

    def measure(self, ports: Ports, averages: int = 1, *, snr_db: float | None = None) -> Reading:
        """Transmit with the applied codes, and read what reaches some ports.

        What leaks in with every element off is subtracted. RF is off again afterwards.

        Parameters
        ----------
        ports
            The ports to read, as a list or as text such as ``"7,8"``. Or ``"beam"``, for the one
            output of a receive beamformer, with the codes of `apply_receive`.
        averages
            How many captures to average.
        snr_db
            Average a faint port further until it has this signal-to-noise ratio, up to the bench
            file's ``max_averages``.

        Returns
        -------
        A reading whose ``value`` is each port's complex ratio at the bench plane, and whose
        ``sigma`` is its rms noise. Both are (ports,), or (ports, frequencies) for a sweep.
        """
        ports = self._heard(ports)
        if not (self._codes or self.parts.beamformer):
            raise InputError("no port is transmitting; call apply() first")
        placements = self.wiring.placements_between(list(self._codes), ports)
        return self._measure(placements, ports, averages, snr_db)

    def measure_probe(self, averages: int = 1, *, snr_db: float | None = None) -> Reading:
        """As `measure`, at the probe antenna: by its own receiver, or else the one it borrows."""
        if not (probe := self.config.probe_antenna) or probe.meter:
            raise InputError("this bench has no [probe] that a receiver reads")
        ports = [PROBE if self.wiring.probe_receiver else probe.port]
        placements = self.wiring.placements_between(list(self._codes), ports)
        return self._measure(placements, ports, averages, snr_db)

    def measure_at(
        self, tunings: Sequence[Sequence[float]], ports: Ports, averages: int
    ) -> list[Reading]:
        """`measure` in each of these tunings."""
        readings = []
        for tones_hz in tunings:
            self.ensure_tuned(*tones_hz)
            readings.append(self.measure(ports, averages))
        return readings

    def average_background(self, ports: Ports, averages: int) -> None:
        """Read again what leaks in with every element off, which is taken from each reading until
        the next tuning. Its noise is in them all alike, so no averaging of theirs removes it."""
        self._require_tuned()
        if self._has_background:
            heard = self._heard(ports)
            placements = self.wiring.placements_to(heard)
            self._background |= self._read(placements, heard, {}, Averaging(averages))
            self.rig.latch(self._codes)

    def _heard(self, ports: Ports) -> list[int]:
        if not (isinstance(ports, str) and ports == BEAM):
            return list(parse_ports(ports))
        if not self.rig.receive_codes:
            raise InputError("there is no receive beam; call apply_receive() first")
        return [COMBINED]

    def together(self) -> AbstractContextManager[None]:
        """Inside, a remote bench keeps each `apply` back until the next call, or the end."""
        return nullcontext()

    def measure_step(
        self, step: Step, averages: int, snr_db: float | None, backoff_db: float = 0.0
    ) -> Reading:
        """With the step's source alone, at code 0."""
        self._codes, self._level = {step.source: self.unit_codes}, 10 ** (-backoff_db / 20)
        self.rig.latch(self._codes)
        return self._measure([step.placement], step.ports, averages, snr_db)

    def measure_steps(self, steps: list[Step], backoff_db: float = 0.0) -> Iterator[Reading]:
        """With the campaign's averaging, and on the overlay's sequencer if there is one."""
        return read_steps(self, steps, backoff_db)

    def listen(
        self,
        port: int,
        source: AbstractContextManager[Any],
        rf_off: Callable[[], None] | None = None,
    ) -> float:
        """The amplitude, over the reference's, of what `source` sends into a port.

        `rf_off` stops that source after a failure.
        """
        self._require_tuned()
        (placement,) = self.rig.visit(self.wiring.placements_to([port]))
        (receiver,), read = placement, partial(self.rig.read, self.parts.reader.read_averaged)
        with self.rig.holding(source, rf_off):
            # Its phase is its own, so single captures are not averaged as phasors.
            phasors = [read({}, [receiver], Averaging())[0] for _ in range(8)]
        heard = (self.reference.heard(each, placement, "", receiver) for each in phasors)
        return float(np.mean([abs(each.raw.value / each.reference.value) for each in heard]))

    @contextmanager
    def transmitting(self) -> Iterator[None]:
        """Hold RF on with the applied codes for a ``with`` block, as for an outside instrument."""
        self._require_tuned()
        self.rig.place(placement := self.wiring.source_placement(list(self._codes)))
        self.rig.latch(self._codes)
        with self.rig.holding(self.parts.reader.transmitting(self.drive(self._codes, placement))):
            yield

    def drive(self, codes: Codes, placement: Placement) -> Drive:
        """The sources that these codes call for, in phase with each other."""
        level = self._level if codes else 1.0
        return {source: level * w for source, w in self._full_drive(codes, placement).items()}

    def _full_drive(self, codes: Codes, placement: Placement) -> Drive:
        beamformer, feeds, turns = self.parts.beamformer, self.wiring.feeds, self.reference.turns
        if beamformer is None:
            wanted = next(iter(codes), None) if len(codes) < 2 else DIVIDER
            return {each: 1 for each in self.wiring.sources if placement.get(each, 0) == wanted}
        if not beamformer.abilities.digital:
            return {source: turns.get(source, 1) for source in feeds}
        nominal = beamformer.abilities.quantizer.nominal
        return {
            source: turns.get(source, 1) * complex(nominal(*codes[port]))
            for source, (port,) in feeds.items()
            if port in codes
        } or {self.wiring.sources[0]: 0}

    def then_undo(self, step: Callable[[], None]) -> None:
        """Do `step` on closing, once RF is off and the instruments are released."""
        earlier, self._undo = self._undo, ExitStack()
        self._undo.callback(step)
        self._undo.push(earlier)

    def rf_off(self) -> None:
        """Stop transmitting now. It is safe to call at any time."""
        self.rig.rf_off()

    def close(self) -> None:
        """Turn RF off and release the bench. The last codes stay latched."""
        self._close(None)

    def __enter__(self) -> Bench:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._close(error)

    def _close(self, after: BaseException | None) -> None:
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self.close)
        try:
            self._undo.close()
        except Exception as error:
            self.rig.require_silence(after or error)
            raise
        self.rig.require_silence(after)

    def _measure(
        self, placements: list[Placement], ports: list[int], averages: int, snr_db: float | None
    ) -> Reading:
        self._require_tuned()
        if self.reference_is_due:
            self.check_reference()
        most = self.config.campaign.max_averages if snr_db else averages
        new = [port for port in ports if port not in self._background]
        if new and self._has_background:
            # It is read at the full drive, and for the probe anew at every angle.
            share = self._level**2 if PROBE in ports else 1
            averaging = Averaging(math.ceil(BACKGROUND_AVERAGES * most * share))
            self._background |= self._read(self.wiring.placements_to(new), new, {}, averaging)
        averaging = Averaging(averages, from_db(snr_db) if snr_db else 0.0, most)
        heard = self._read(placements, ports, self._codes, averaging)
        return reading_of(
            heard[port]._replace(background=self._background.get(port, heard[port].background))
            for port in ports
        )

    @property
    def _has_background(self) -> bool:
        """Switches leak the reference, and elements that are off still leak. Cables do neither."""
        beamformer, able = self.parts.beamformer, self.parts.router.abilities
        if beamformer is None or (beamformer.abilities.digital and not self.reference_drifts):
            return False
        return self.wiring.knows_phase and not able.by_hand

    def _read(
        self, placements: list[Placement], ports: list[int], codes: Codes, averaging: Averaging
    ) -> dict[int, Heard]:
        rig, found = self.rig, {}
        reader: Any = self.reference if self._reads_own_reference else self.parts.reader
        rig.latch(codes)
        for placement in rig.visit(placements):
            drive = self.drive(codes, placement)
            group = [c for c in placement if c in self.wiring.receivers and placement[c] in ports]
            phasors = rig.read(reader.read_averaged, drive, group, averaging)
            for receiver, phasor in zip(group, phasors, strict=True):
                if np.size(phasor.value) != len(self._tones_hz):
                    raise HardwareError(f"read() must give {len(self._tones_hz)} frequencies")
                phasor = phasor.scaled(1 / self._level) if codes else phasor
                found[placement[receiver]] = phasor, placement, next(iter(drive), ""), receiver
        heard = {port: self.reference.heard(*found[port]) for port in ports}
        rig.latch(codes)  # a trip to the reference turns every element off
        if rig.receive_codes:
            rig.latch_receive()
        return heard

    def _require_open(self) -> None:
        if self._closed:
            raise HardwareError("the bench is closed; open it again")

    def _require_tuned(self) -> None:
        self._require_open()
        if not self._tones_hz:
            raise HardwareError("the bench is not tuned; call tune() first")
        if self.rig.rf_is_held:
            raise HardwareError("the bench is already transmitting")


def _require_a_code_each(ports: tuple[int, ...], *codes: IntArray) -> None:
    if any(np.shape(each) != (len(ports),) for each in codes):
        raise InputError(f"{len(ports)} ports need {len(ports)} phase and attenuator codes")
