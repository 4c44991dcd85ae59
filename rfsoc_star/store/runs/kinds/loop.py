"""What a closed loop did."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.learned import Learned
from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.formats.states import write_states
from rfsoc_star.store.runs.kind import Kind, Steps, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Fields, Layout, as_columns, as_rows
from rfsoc_star.store.runs.star_layouts import QUANTIZER
from rfsoc_star.store.runs.weight_layouts import RX, TX
from rfsoc_star.units import power_db


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopStep:
    """One step of the closed loop, in which it set codes and measured the receivers.

    Attributes
    ----------
    kind : {"solve", "probe", "check", "track"}
        Whether the step tried new codes, measured what a code really does, measured earlier codes
        again, or watched for drift.
    time_s : float
        The time since the loop began, in seconds.
    phase_codes, atten_codes : int array, shape (transmit ports,)
        The codes that were set.
    fields : complex array, shape (frequencies, receivers)
        The wave at each receiver, relative to one element's. A probe step reads one frequency, and
        the others are NaN.
    suppression_db : float
        The suppression that was measured in dB, or for the objective ``"beam"`` the isolation.
    gain_loss_db : float
        The gain loss in dB, from what was known of the codes at that step.
    rx_phase_codes, rx_atten_codes : int array, shape (receivers,), or None
        The codes of a receive beamformer, if the loop set one. `fields` then has its one output.
    """

    kind: str
    time_s: float
    phase_codes: IntArray
    atten_codes: IntArray
    fields: ComplexArray
    suppression_db: float
    gain_loss_db: float
    rx_phase_codes: IntArray | None = None
    rx_atten_codes: IntArray | None = None

    @property
    def all_codes(self) -> tuple[IntArray, IntArray]:
        """The phase and the attenuator codes, with any receivers' after the transmitters'."""
        if self.rx_phase_codes is None or self.rx_atten_codes is None:
            return self.phase_codes, self.atten_codes
        return (
            np.append(self.phase_codes, self.rx_phase_codes),
            np.append(self.atten_codes, self.rx_atten_codes),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopResult(Drawn):
    """Where a closed loop ended.

    The suppressions were *measured*. The gain loss is worked out from the weights that the loop
    measured for each code.

    For the objective ``"beam"``, each suppression is instead the isolation from the transmit
    beam's input to the receive beam's output, ``−10·log10(|rᵀHw|² / (‖r‖²·‖w‖²))``. Behind a
    receive beamformer, each receiver's power is worked out from the output too.

    Attributes
    ----------
    weights : Weights
        The codes and the drive that were left, and the waves that they are believed to give.
    open_loop_db, closed_loop_db : float
        The suppression in dB of the solver's first codes, and of the final ones. After tracking,
        see `held_db` too.
    gain_loss_db : float
        The gain that the final codes give up, in dB.
    floor_db : float
        The deepest suppression that one reading can verify, given the noise and the switches'
        leakage, in dB. It is infinite if the readings showed no noise.
    after_dbm : float array, shape (receivers,)
        The power at each receiver in dBm, at the drive level that the loop left.
    stopped : str
        Why the loop ended.
    freq_hz : float array, shape (frequencies,)
        The frequencies that it measured, in hertz.
    steps : tuple of LoopStep
        Every step, in order.
    states : StateTable or None
        What it learned of each code, for `solve_star`. None where the weights are digital.
    origin : str
        Whether it was measured on hardware or on the simulated bench, where that is known.
    backoff_db : float or None
        How far the drive was left lowered to keep the receivers from saturating, in dB.
    highest_dbm : float or None
        The most power that any step put on a receiver, in dBm.
    tx_drift, rx_drift : complex array, shape (transmit ports,) and (receivers,), or None
        Each path's gain over what it was when tracking began, or None without tracking. A change
        that all paths share cannot be placed, and counts as `rx_drift`.
    rx : Weights or None
        For the objective ``"beam"``, the receive weights that were measured with `weights`: a
        beamformer's codes, or continuous weights for digital receivers. Otherwise some that were
        only solved for them, where `run_star` ran the loop.
    rx_gain_loss_db : float or None
        The gain that their beam is predicted to give up, in dB.
    theta_deg, phi_deg : float or None
        The beam's direction in degrees, where it has one and that was recorded.
    verified : bool
        False for a beam of a scan that no step was left for. It has no `steps`, and its figures
        are *predicted* from what was learned at the other beams.
    power_only : bool
        Whether the receivers read only power. The steps' `fields` are then magnitudes.
    dead_ports : tuple of int
        The ports that no longer answered their codes. Their share of the gain is lost.
    log : tuple of str
        The faults that were met, such as readings that had to be taken again.
    learned : Learned or None
        What another loop needs to go on from here, when it is given this result as `start`.
    objective : str
        ``"beam"`` if the figures are isolations, and otherwise empty.
    """

    weights: Weights
    open_loop_db: float
    closed_loop_db: float
    gain_loss_db: float
    floor_db: float
    after_dbm: FloatArray
    stopped: str
    freq_hz: FloatArray
    steps: tuple[LoopStep, ...]
    states: StateTable | None
    origin: str = "measured"
    backoff_db: float | None = None
    highest_dbm: float | None = None
    tx_drift: ComplexArray | None = None
    rx_drift: ComplexArray | None = None
    rx: Weights | None = None
    rx_gain_loss_db: float | None = None
    theta_deg: float | None = None
    phi_deg: float | None = None
    verified: bool = True
    power_only: bool = False
    dead_ports: tuple[int, ...] = ()
    log: tuple[str, ...] = ()
    learned: Learned | None = None
    objective: str = ""

    def __post_init__(self) -> None:
        if self.backoff_db is not None and self.backoff_db != self.weights.backoff_db:
            object.__setattr__(self, "weights", replace(self.weights, backoff_db=self.backoff_db))

    @property
    def isolation_db(self) -> float | None:
        """`held_db` for the objective ``"beam"``, and otherwise None."""
        return self.held_db if self.objective == "beam" else None

    @property
    def figure(self) -> str:
        """What its levels in dB are of: ``"suppression"`` or ``"isolation"``."""
        return "isolation" if self.objective == "beam" else "suppression"

    @property
    def has_receive_codes(self) -> bool:
        """Whether the loop set a receive beamformer, to the codes of `rx`."""
        return bool(self.objective == "beam" and self.rx and self.rx.phase_codes is not None)

    @property
    def tracked_db(self) -> FloatArray:
        """The suppression in dB at each reading while tracking, before it was corrected."""
        return np.array([step.suppression_db for step in self.steps if step.kind == "track"])

    @property
    def held_db(self) -> float:
        """The suppression to count on, in dB: `closed_loop_db`, unless the loop tracked drift.

        Then it is that of the mean power in `tracked_db`, since the null fills in between
        corrections.
        """
        if not len(tracked_db := self.tracked_db):
            return self.closed_loop_db
        return float(-power_db(np.mean(10 ** (-tracked_db / 10))))

    def __repr__(self) -> str:
        if not self.verified:
            return (
                f"LoopResult(predicted {self.closed_loop_db:.1f} dB, not measured, "
                f"{self.gain_loss_db:.2f} dB of gain loss)"
            )
        return (
            f"LoopResult(measured {self.open_loop_db:.1f} dB open loop, {self.held_db:.1f} "
            f"dB after {len(self.steps)} steps, {self.gain_loss_db:.2f} dB of gain loss)"
        )


def predicted_db(loop: LoopResult, design: StarDesign) -> float:
    """The loop's own figure, on ideal parts."""
    return design.isolation_db if loop.objective == "beam" else design.suppression_db


def with_receive_weights(
    loop: LoopResult, design: StarDesign, coupling: Coupling, geometry: Geometry | None
) -> LoopResult:
    """The design's own were solved for transmit codes that the loop has left behind."""
    from rfsoc_star.algorithms.star.solve import solve_receive  # late, so that --help stays quick

    if loop.objective == "beam":
        return loop
    try:
        job = coupling, geometry or design.geometry, design.spec
        rx, loss_db = solve_receive(*job, loop.weights, loop.floor_db)
    except InfeasibleError as error:
        warnings.warn(f"the loop has no receive weights: {error}", stacklevel=2)
        return loop
    return replace(loop, rx=rx, rx_gain_loss_db=loss_db)


def beam_of(loop: LoopResult, design: StarDesign | None, run: Fields) -> StoredBeam:
    if math.isnan(loop.gain_loss_db):
        why = "is from a bench with no reference path, so it does not outlast its run"
        return StoredBeam(tx=loop.weights, unusable=f"{why}; use `run` to find it again")
    beam = StoredBeam(tx=loop.weights, verified=loop.verified)
    if design is None:
        return beam

    def receive() -> Weights | None:
        if loop.rx or not run["coupling"].mask.any():
            return loop.rx
        return with_receive_weights(loop, design, run["coupling"], run["geometry"]).rx

    return replace(beam, aim=aim_of(design.spec), rx=receive, design=design)


def learned_states(loop: LoopResult | None, place: str = "that run") -> StateTable:
    if loop is None or loop.states is None:
        raise InputError(
            f"{place} has no learned states; `run` learns them, on a bench with a beamformer"
        )
    return loop.states


def write_learned(path: PathLike, loop: LoopResult, _: Fields) -> None:
    write_states(path, learned_states(loop))


def write_steps(path: PathLike, loop: Any, _: Fields) -> None:
    numbers = range(1, len(loop.steps) + 1)
    write_columns(path, {"step": numbers, **as_columns(loop.steps, STEPS.datasets["step"].split())})


def _loop_fields(loop: LoopResult) -> dict[str, Any]:
    states = loop.states and loop.states.weights.astype(np.complex64)
    return vars(loop) | {"tx": loop.weights, "states": states}


def _loop(
    tx: Weights,
    states: ComplexArray | None = None,
    steps: tuple[LoopStep, ...] = (),
    dead_ports: Sequence[int] = (),
    **rest: Any,
) -> LoopResult:
    table = None if states is None else StateTable(tx.ports, states, is_relative=True)
    dead = tuple(map(int, dead_ports))
    return LoopResult(weights=tx, states=table, steps=steps, dead_ports=dead, **rest)


LEARNED = Layout(
    Learned,
    {
        "": "freq_hz steps",
        "tx": "tx",
        "rx": "rx",
        "rx tx": "coupling",
        "reading": "noise tx_drifted rx_drifted",
        "reading tx": "states channels",
        "reading rx": "fields",
    },
    {"quantizer": QUANTIZER},
)
STEPS = Layout(
    lambda **stored: tuple(LoopStep(**row) for row in as_rows(stored)),
    {
        "step": "kind time_s suppression_db gain_loss_db",
        "step tx": "phase_codes atten_codes",
        "step rx_port": "rx_phase_codes rx_atten_codes",
        "step freq rx": "fields",
    },
    fields=lambda steps: as_columns(steps, [n for n, v in vars(steps[0]).items() if v is not None]),
)
LOOP = Kind(
    name="loop",
    noun="the closed loop",
    type=LoopResult,
    layout=Layout(
        _loop,
        {
            "": "open_loop_db closed_loop_db gain_loss_db floor_db stopped backoff_db "
            "highest_dbm rx_gain_loss_db theta_deg phi_deg verified objective power_only",
            "dead": "dead_ports",
            "line": "log",
            "freq": "freq_hz",
            "tx": "tx_drift",
            "rx": "after_dbm rx_drift",
            "tx phase_code atten_code": "states",
        },
        {"tx": TX, "rx": RX, "steps": STEPS, "learned": LEARNED},
        fields=_loop_fields,
        inherits="origin",
        later="theta_deg phi_deg verified dead_ports log learned objective power_only",
    ),
    sources=("design",),
    levels=("analyser_port", "analyser_before_dbm", "analyser_after_dbm"),
    tried=True,
    beams=lambda loop, run: [beam_of(loop, run["design"], run)],
    loops=lambda loop: [loop],
    steps=Steps(STEPS),
    tables={"loop": write_steps, "states": write_learned},
)
