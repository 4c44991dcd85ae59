"""What a closed loop did, and what stored weights gave on the hardware."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn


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
        The suppression that was measured, in dB.
    gain_loss_db : float
        The gain loss in dB, from what was known of the codes at that step.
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
    """Where a closed loop ended.

    The suppressions were *measured*. The gain loss is worked out from the weights that the loop
    measured for each code.

    Attributes
    ----------
    weights : Weights
        The codes that were left on the hardware, and the waves that they are believed to give.
    open_loop_db, closed_loop_db : float
        The suppression in dB of the solver's first codes, and of the final ones.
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
    """What the receivers measured once stored weights were set on the hardware.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    weights : Weights
        The codes that were set, and the waves that they are believed to give.
    translated : bool
        Whether the given weights had to be rounded to this bench's own codes.
    rx : tuple of int
        The receive ports.
    before_dbm, after_dbm : float array, shape (receivers,)
        The power at each receiver in dBm, with the conventional beam and with these weights.
    suppression_db : float
        How much less power reached all receivers together, in dB.
    gain_loss_db : float
        The gain given up, in dB. It alone is *predicted*, from `weights`.
    saturation_dbm : float
        The power at which a receiver saturates, in dBm.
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
