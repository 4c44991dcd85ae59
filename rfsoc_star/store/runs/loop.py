"""What a closed loop did, and what pushed weights gave."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopStep:
    """One apply-and-measure step.

    Attributes
    ----------
    kind : ``"solve"`` tries new codes, ``"probe"`` learns a state, ``"check"`` measures codes
        again, and ``"track"`` watches for drift.
    fields : (frequencies, receivers). A probe reads one frequency; the others are NaN.
    gain_loss_db : by the states as they were known at that step.
    """

    kind: str
    time_s: float
    phase_codes: IntArray
    atten_codes: IntArray
    fields: ComplexArray
    suppression_db: float
    gain_loss_db: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopResult(Drawn):
    """Where a closed loop ended. Suppressions are *measured*; the gain is worked out from the
    states that the loop measured.

    Attributes
    ----------
    weights : the codes left on the hardware, and the waves they are believed to give.
    floor_db : the deepest suppression that noise and switch leakage let one reading verify.
        It is infinite if the readings showed no noise.
    after_dbm : the level at each receiver, at the drive that the loop left.
    stopped : why the loop ended.
    origin : says whether on the twin or on hardware, where that is known.
    states : the learned table, for `solve_star`; None where the weights are digital.
    backoff_db : how far the drive was left lowered, to keep the receivers from saturating.
    highest_dbm : the most that any step put on a receiver.
    tx_drift, rx_drift : each path's complex gain over what it was when tracking began, or None
        without tracking. A change that all paths share cannot be placed, and counts as `rx_drift`.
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

    def __repr__(self) -> str:
        return (
            f"LoopResult(measured {self.open_loop_db:.1f} dB open loop, {self.closed_loop_db:.1f} "
            f"dB after {len(self.steps)} steps, {self.gain_loss_db:.2f} dB of gain loss)"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Applied(Drawn):
    """Pushed weights, as the receivers then read.

    Attributes
    ----------
    weights : the codes pushed, and the waves they are believed to give.
    translated : whether the given weights had to be rounded to this bench's own codes.
    gain_loss_db : *predicted* from `weights`; the other figures are measured.
    """

    origin: str
    weights: Weights
    translated: bool
    rx: tuple[int, ...]
    before_dbm: FloatArray
    after_dbm: FloatArray
    suppression_db: float
    gain_loss_db: float
    saturation_dbm: float

    def __repr__(self) -> str:
        return f"Applied({self.suppression_db:.1f} dB of suppression, {self.origin})"
