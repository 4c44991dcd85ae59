"""A run's job of pattern nulls on a bench: its checks, its hardware and its saving."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.nulls.design import Null, NullDesign, NullSpec
from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.nulls.probed import Stops, as_far_as_known
from rfsoc_star.algorithms.nulls.solve import solve_nulls
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reading import BACKGROUND_AVERAGES
from rfsoc_star.bench.turntable import within_travel
from rfsoc_star.drivers.roles import REFERENCE, Angles
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.nulls import NullLoop, least_steps
from rfsoc_star.loop.saving import Saver
from rfsoc_star.measure.pattern import echo_frequencies, probe_connected, range_of
from rfsoc_star.measure.plan import setup_of
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.measure.probe import probe_of, probe_port
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.kinds.loop import LoopStep
from rfsoc_star.store.runs.run import Run, at_measured_power
from rfsoc_star.store.runs.unfinished import Unfinished
from rfsoc_star.units import from_db, parse_ports, port_index

NullsLike = NullSpec | Sequence[Null | float | str]
_STEPS_TO_REFINE = 400
_OFF_LEAKAGE = from_db(-60)  # typical of an element that is switched off
_AVERAGES = 64  # beyond which leakage, not noise, sets the floor
_NEVER_DBM = 200.0
_WORTH_THE_GAIN_DB = -55.0  # the depth that a gain limit must leave room for, under a sidelobe cap


class BenchProbe(BenchHardware):
    """A bench as `ProbeHardware`. A null at the probe is faint, so it is averaged more."""

    def __init__(self, bench: Bench, run: Run, job: NullJob) -> None:
        link = job.link
        super().__init__(bench, run, () if job.spec.rx is None else link.rx, link.tx)
        self._averages = max(self._averages, min(bench.config.campaign.max_averages, _AVERAGES))
        # On the receivers' scale the probe has about their noise, as the model takes it to.
        self._gain = float(np.abs(self.scale(link.freq_hz)).mean()) if self._rx else 1.0
        self._freq_hz, wiring, port = link.freq_hz, bench.wiring, probe_port(setup_of(bench))
        receiver = wiring.probe_receiver or wiring.receiver_of[port]
        leaks = {
            other: self._gain * from_db(-wiring.router.fork(receiver, port, other).isolation_db)
            for other in wiring.reach[receiver]
            if REFERENCE <= other != port
        }
        # By the switches' stated isolation: from the reference path, and from each element's wave.
        self._from_reference, self._background_noise = leaks.pop(REFERENCE, 0.0), 0.0
        heard = self._measured.at(link.freq_hz).s[0, port_index(leaks)][:, port_index(link.tx)]
        self._from_ports = np.diag([*leaks.values()]) @ np.nan_to_num(heard) / link.channels

    def measure(self, freq_hz: float) -> ComplexArray:
        """The receivers are read only at the job's own frequency."""
        fields = np.zeros(len(self._rx), complex)
        if self._rx and freq_hz == self._freq_hz:
            self._coming_hz = ()
            fields = super().measure(freq_hz)
        self._bench.ensure_tuned(freq_hz)
        reading = self._bench.measure_probe(self._averages)
        value, background = self._gain * reading.value, self._gain * reading.background
        # One reading of the background serves a whole stop, so no averaging removes its noise.
        self._background_noise = self._gain * float(reading.sigma[0]) / BACKGROUND_AVERAGES**0.5
        # The bench subtracts what it hears with every element off. What the reference's leakage
        # does not explain of that came through the elements, and is gone from those that are on.
        assert self._codes
        through = np.maximum(1 - self._from_reference**2 / (np.abs(background) ** 2 + 1e-300), 0)
        return np.append(fields, value + background * through * len(self._codes[0]) / len(self._tx))

    def stray(self, waves: ComplexArray, row: ComplexArray) -> float:
        """The reference's leakage is known only as well as the elements can be silenced."""
        unknown = min(self._from_reference, _OFF_LEAKAGE * np.linalg.norm(row))
        return float(np.linalg.norm([unknown, self._background_noise, *self._from_ports @ waves]))

    def turn(self, theta_deg: float, phi_deg: float) -> None:
        self._bench.turn(*_on_turntable(self._bench, theta_deg, phi_deg))


def null_spec_for(bench: Bench, spec: StarSpec, nulls: NullsLike) -> NullSpec:
    """In the one form that a run file gives back, with the bench's ports, frequency and codes."""
    if not isinstance(nulls, NullSpec):
        aim = {"theta_deg": spec.theta_deg, "phi_deg": spec.phi_deg}
        nulls = NullSpec(nulls=nulls, max_sidelobe_db=spec.max_sidelobe_db, **aim)  # type: ignore[arg-type]
    if nulls.continuous:
        raise InputError("the closed loop works on codes, so its nulls cannot be continuous")
    n_ports = bench.geometry.n_ports
    return replace(
        nulls,
        nulls=tuple(Null(*each) for each in nulls.sectors_deg.tolist()),
        freq_hz=nulls.freq_hz or spec.freq_hz,
        rx=None if nulls.rx is None else parse_ports(nulls.rx, n_ports),
        tx=assign_roles(n_ports, nulls.rx or spec.rx, nulls.tx or spec.tx)[1],
        quantizer=spec.quantizer,
        state_error=spec.state_error,
    )


def checked_for_nulls(bench: Bench, job: Unfinished) -> Unfinished:
    """Before any RF. A `max_steps` of 0 becomes the default."""
    assert job.nulls
    spec, setup, count = job.nulls, setup_of(bench), bench.geometry.n_ports
    for asked, what in (
        (job.beams_deg, "scanned"),
        (job.duration_s, "tracked"),
        (job.has_start, "begun from an earlier loop; give that run as --measured"),
        (job.spec.channel, "aimed by a measured channel"),
    ):
        if asked:
            raise InputError(f"pattern nulls cannot be {what}")
    require_steering(bench)
    bench.positioner  # noqa: B018 - it refuses a bench that has none
    if probe_of(setup).meter or bench.wiring.power_only:
        raise InputError("refining a null needs the probe's phase, and this bench reads its power")
    if (port := probe_port(setup)) in (spec.rx or ()):
        raise InputError(
            f"the probe borrows the receiver of port {port}, so that cannot be protected; give the "
            "probe a switch input of its own, or another probe.port"
        )
    if spec.freq_hz != bench.spec.freq_hz:
        raise InputError("the nulls must be for the bench's frequency; change freq in its file")
    uncoupled = Coupling(np.array([spec.freq_hz]), np.zeros((1, count, count), complex))
    outline = NullJob(uncoupled, bench.geometry, spec, job.spec.patterns)
    for angles_deg in Stops(outline).angles_deg.tolist():
        _on_turntable(bench, *angles_deg)
    if 0 < job.max_steps < (least := least_steps(outline)):
        raise InputError(
            f"these nulls take at least {least} steps, since each element is first read alone at "
            "each angle; raise --max-steps"
        )
    return replace(
        job, result="measured_nulls", max_steps=int(job.max_steps) or least + _STEPS_TO_REFINE
    )


class NullRunner:
    """`run` has the campaign, and the job as ``unfinished``. Nothing is sent or written yet."""

    def __init__(self, bench: Bench, run: Run, bar: Any) -> None:
        assert run.unfinished
        assert run.unfinished.nulls
        self._bench, self._run, self._bar, self._job = bench, run, bar, run.unfinished
        job, spec = run.unfinished, run.unfinished.nulls
        self._earlier = earlier = run.measured_nulls if job.begun else None
        self._coupling = as_far_as_known(run.coupling, spec.freq_hz or 0)
        nulls = NullJob(self._coupling, bench.geometry, spec, job.spec.patterns)
        if spec.rx is not None:
            run.coupling.at(nulls.link.freq_hz).between(spec.rx, nulls.link.tx)
        hardware = BenchProbe(bench, run, nulls)
        self._states = hardware.states(nulls.link.freq_hz)
        spec, self._design = self._solved(spec)
        limits = at_measured_power(job.spec, run.levels)
        if spec.rx is None:
            self._warn_of_receivers(limits)
            limits = replace(limits, saturation_dbm=_NEVER_DBM)
        self._loop = NullLoop(
            hardware,
            NullJob(self._coupling, bench.geometry, spec, job.spec.patterns),
            self._design.weights,
            range_of(setup_of(bench)),
            SaturationCheck(limits, bench.can_back_off),
            echo_hz=echo_frequencies(setup_of(bench)),
            states=self._states,
            seed=job.seed + (len(earlier.steps) if earlier else 0),
            on_step=self._on_step,
            clock=bench.monotonic,
            earlier=earlier,
        )

    def run(self, out: PathLike | None) -> Run:
        taken = self._earlier.readings if self._earlier else 0
        self._saver = Saver(out, self._run, self._gather)
        with self._saver, probe_connected(self._bench, setup_of(self._bench)):
            self._loop.converge(self._job.max_steps - taken)
        return self._saver.run

    def _solved(self, spec: NullSpec) -> tuple[NullSpec, NullDesign]:
        """With no gain limit of its own the job keeps the bench's, if its sidelobes allow that."""

        def solved(spec: NullSpec) -> tuple[NullSpec, NullDesign]:
            given: dict[str, Any] = {"patterns": self._job.spec.patterns, "states": self._states}
            array = self._coupling, self._bench.geometry
            return spec, solve_nulls(*array, spec, seed=self._job.seed, **given)

        if spec.max_gain_loss_db is not None:
            return solved(spec)
        limited = replace(spec, max_gain_loss_db=self._job.spec.max_gain_loss_db)
        if spec.max_sidelobe_db is None:
            return solved(limited)
        with suppress(InfeasibleError):
            if (found := solved(limited))[1].depths_db.max() < _WORTH_THE_GAIN_DB:
                return found
        found = solved(spec)
        warnings.warn(
            f"sidelobes under {spec.max_sidelobe_db:g} dB leave no deep null within the bench's "
            f"{limited.max_gain_loss_db:g} dB of gain loss, so more is given up; --max-gain-loss "
            "sets a limit",
            stacklevel=4,
        )
        return found

    def _warn_of_receivers(self, spec: StarSpec) -> None:
        weights, rx = self._design.weights, parse_ports(spec.rx)
        waves = self._coupling.with_leakage().between(rx, weights.ports)[0] @ weights.values
        cause = "a null is refined at full drive, which puts about"
        if excess := SaturationCheck(spec, False).excess(cause, np.abs(waves).max(), 0.0):
            warnings.warn(f"{excess}; --protect-receivers nulls them too", stacklevel=4)

    def _on_step(self, step: LoopStep) -> None:
        self._saver.step(step)
        self._bar.update()

    def _gather(self) -> dict[str, Any]:
        if (result := self._loop.summary()) is None:
            return {}
        return {
            "nulls": self._design,
            "measured_nulls": replace(result, origin=self._bench.origin),
            "command": "run",
            "instruments": self._bench.identities | self._run.instruments,
        }


def _on_turntable(bench: Bench, theta_deg: float, phi_deg: float) -> Angles:
    """A direction may also be reached from the other side of its plane, and the axis in any."""
    able = bench.positioner.abilities
    mirrored = [(-theta_deg, phi_deg + turn) for turn in (180, -180)]
    others: list[tuple[float, float | None]] = [*mirrored, *[(0.0, None)] * (theta_deg == 0)]
    for angles in [(theta_deg, phi_deg), *others]:
        with suppress(InputError):
            return within_travel(able, *angles)
    return within_travel(able, theta_deg, phi_deg)
