"""What is asked of STAR weights, and what a solver answers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, amplitude_db, parse_ports, port_index, require_number

OBJECTIVES = ("total", "peak", "beam")


@dataclass(frozen=True, kw_only=True)
class StarSpec:
    """The job: who transmits, where to, on what hardware, and within which limits.

    Attributes
    ----------
    rx, tx : the roles. `tx` defaults to every other port, and may overlap `rx`.
    freq_hz : the tone or the band's centre; by default the middle of the data.
    max_gain_loss_db, max_sidelobe_db : hard limits on the transmit beam.
    rx_max_gain_loss_db : the same for the receive beam; by default the transmit limit.
    objective : ``"total"`` power at the receivers, the ``"peak"`` receiver's, or the power
        left in the receive ``"beam"``.
    quantizer : the hardware's codes.
    continuous : ignore the codes. The weights stay phase-only if the quantizer is.
    state_error : the hardware error under which the answer is also scored.
    robust : minimise the power expected under the coupling's own uncertainty.
    element_dbm : the power of one element at code 0.
    saturation_dbm : the level at a receiver's antenna port that saturates it.
    channel : measured channels in place of a direction, shape (users, ports) or (ports,), in
        any scale. Column 0 is port 1, and NaN marks a port that was not measured. Each user's
        gain |Σ h·w| keeps the limit, against Σ|h|. It is kept as tuples, with None for NaN.
    patterns : embedded patterns, which give the gain toward (θ, φ) and the sidelobes in place of
        the array factor.
    """

    rx: Ports
    tx: Ports | None = None
    freq_hz: float | None = None
    bandwidth_hz: float = 0.0
    theta_deg: float = 0.0
    phi_deg: float = 0.0
    max_gain_loss_db: float = 3.0
    max_sidelobe_db: float | None = None
    rx_max_gain_loss_db: float | None = None
    objective: str = "total"
    quantizer: Quantizer = field(default_factory=Quantizer)
    continuous: bool = False
    state_error: StateError = field(default_factory=StateError)
    robust: bool = False
    element_dbm: float = 10.0
    saturation_dbm: float = -30.0
    channel: Any = field(default=None, repr=False)
    patterns: EmbeddedPatterns | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rx", parse_ports(self.rx))
        if self.tx is not None:
            object.__setattr__(self, "tx", parse_ports(self.tx))
        for name, value, low, high in (
            ("the frequency (Hz)", self.freq_hz, 1, np.inf),
            ("the bandwidth (Hz)", self.bandwidth_hz, 0, np.inf),
            ("theta (degrees)", self.theta_deg, -180, 180),
            ("phi (degrees)", self.phi_deg, -360, 360),
            ("the gain loss limit (dB)", self.max_gain_loss_db, 0, 60),
            ("the receive gain loss limit (dB)", self.rx_max_gain_loss_db, 0, 60),
            ("the sidelobe limit (dB against the main lobe)", self.max_sidelobe_db, -100, 0),
            ("the element power (dBm)", self.element_dbm, -200, 200),
            ("the saturation level (dBm)", self.saturation_dbm, -200, 200),
        ):  # fmt: skip
            if value is not None:
                require_number(name, value, low, high)
        if self.objective not in OBJECTIVES:
            raise InputError(
                f"the objective must be one of {', '.join(OBJECTIVES)}, not {self.objective!r}"
            )
        if self.channel is not None:
            object.__setattr__(self, "channel", _as_rows(self.channel))
            if self.patterns is not None:
                raise InputError("the gain is toward a channel or by the patterns; give only one")
            if self.max_sidelobe_db is not None:
                raise InputError("a measured channel has no directions, so no sidelobes to limit")


def _as_rows(channel: Any) -> tuple[tuple[complex | None, ...], ...]:
    """Tuples, so that jobs can still be compared and hashed."""
    try:
        rows = np.atleast_2d(np.array(channel, dtype=complex))
    except (TypeError, ValueError):
        raise InputError("the channel must be complex numbers of shape (users, ports)") from None
    if rows.ndim != 2 or not rows.size or np.isinf(rows).any():
        raise InputError(
            f"the channel needs finite numbers of shape (users, ports), not {rows.shape}"
        )
    rows = rows.T if rows.shape[1] == 1 else rows
    return tuple(map(tuple, np.where(np.isnan(rows), np.array(None), rows).tolist()))


@dataclass(frozen=True, eq=False, kw_only=True)
class StarDesign(Drawn):
    """STAR weights and how they are *predicted* to do. Nothing here is a measurement.

    Attributes
    ----------
    suppression_db : of the total power at the receivers, against the conventional beam.
    objective_db : the same for what was minimised: the total, or the worst receiver.
    bound_db : no codes can give more `objective_db` on this coupling and these states;
        infinite where an exact null exists.
    gain_loss_db : with several users, the worst one's.
    sidelobe_db : −inf if there is no sidelobe; NaN if directions are unknown, as with a channel.
    dead_ports : the transmit ports that couple to nothing.
    with_error_db : the suppression expected under ``spec.state_error``.
    before_dbm, after_dbm : the power at each receiver, averaged over the band.
    isolation_before_db, isolation_db, isolation_with_error_db : from the transmit beam's
        input to the receive beam's output, each beam scaled to unit norm.
    active_reflection : of each transmit port, at the centre frequency.
    """

    spec: StarSpec
    method: str
    freq_hz: float
    tx: Weights
    rx: Weights
    suppression_db: float
    objective_db: float
    bound_db: float
    with_error_db: float
    gain_loss_db: float
    sidelobe_db: float
    rx_gain_loss_db: float
    before_dbm: FloatArray
    after_dbm: FloatArray
    isolation_before_db: float
    isolation_db: float
    isolation_with_error_db: float
    active_reflection: ComplexArray
    dead_ports: tuple[int, ...] = ()
    geometry: Geometry | None = None  # for pictures

    @property
    def user_loss_db(self) -> FloatArray:
        """The gain loss toward each user of ``spec.channel``, or else toward (θ, φ) alone."""
        if self.spec.channel is None:
            return np.array([self.gain_loss_db])
        channel = np.array(self.spec.channel, dtype=complex)[:, port_index(self.tx.ports)]
        return -amplitude_db(channel @ self.tx.values / np.abs(channel).sum(axis=1))

    @property
    def gap_db(self) -> float:
        """The most that any other codes could add to `objective_db`."""
        return max(self.bound_db - self.objective_db, 0.0)

    @property
    def headroom_db(self) -> float:
        """How far the worst receiver is below saturation."""
        return float(self.spec.saturation_dbm - self.after_dbm.max())

    def __repr__(self) -> str:
        return (
            f"StarDesign(predicted {self.suppression_db:.1f} dB of suppression, "
            f"{self.with_error_db:.1f} dB under hardware error, "
            f"{self.gain_loss_db:.2f} dB of gain loss)"
        )


@dataclass(frozen=True, eq=False)
class Codebook(Drawn):
    """One design for each beam of a scan grid, or for each user of a measured channel."""

    designs: tuple[StarDesign, ...]

    def __len__(self) -> int:
        return len(self.designs)

    def __iter__(self) -> Iterator[StarDesign]:
        return iter(self.designs)

    def __repr__(self) -> str:
        return f"Codebook({len(self)} beams)"

    def at(self, theta_deg: float, phi_deg: float = 0.0) -> StarDesign:
        """The design for (θ, φ), which must be within half a degree of one of the beams."""
        if self.designs[0].spec.channel is not None:
            raise InputError(
                "this codebook's beams serve users, not angles; take designs[user - 1]"
            )
        beams = [(design.spec.theta_deg, design.spec.phi_deg) for design in self]
        return self.designs[nearest_beam(beams, theta_deg, phi_deg)]


class Tradeoff(tuple[StarDesign, ...], Drawn):
    """One design for each limit on gain loss."""


def nearest_beam(beams: list[tuple[float, float]], theta_deg: float, phi_deg: float) -> int:
    cosines = direction(*np.transpose(beams)) @ direction(theta_deg, phi_deg)
    nearest = int(np.argmax(cosines))
    if not cosines[nearest] >= np.cos(np.radians(0.501)):
        raise InputError(
            f"the codebook has no beam at θ = {theta_deg:g}°, φ = {phi_deg:g}°; the nearest is "
            f"θ = {beams[nearest][0]:g}°, φ = {beams[nearest][1]:g}°"
        )
    return nearest
