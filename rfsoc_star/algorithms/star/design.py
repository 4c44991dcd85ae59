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
from rfsoc_star.units import (
    Ports,
    amplitude_db,
    decibels,
    format_direction,
    parse_ports,
    port_index,
    require_number,
)

OBJECTIVES = ("total", "peak", "beam")


@dataclass(frozen=True, kw_only=True)
class StarSpec:
    """A job for `solve_star`: which ports transmit, where to, and within which limits.

    STAR is simultaneous transmit and receive. The conventional beam, which the limits refer to,
    has every element at full amplitude and in phase toward the target.

    Attributes
    ----------
    rx : str or iterable of int
        The receive ports, counted from 1, such as ``"7,8,13-16"``.
    tx : str or iterable of int, or None
        The transmit ports, which may overlap `rx`. By default, all the others.
    freq_hz : float or None
        The centre frequency in hertz. By default, the middle of the coupling's range.
    bandwidth_hz : float
        The width of the band over which to suppress, in hertz. Zero is one frequency.
    theta_deg, phi_deg : float
        The beam's direction, in degrees from +z and from +x.
    max_gain_loss_db : float
        The most gain that the transmit beam may give up against the conventional beam, in dB.
    max_sidelobe_db : float or None
        The limit on its sidelobes, in dB relative to the main lobe, such as −11.
    rx_max_gain_loss_db : float or None
        The most gain that the receive beam may give up, in dB. By default, as for transmit.
    objective : {"total", "peak", "beam"}
        Minimise the power at all receivers together, at the worst one, or at the output of the
        receive beam.
    quantizer : Quantizer
        The steps of the phase shifters and attenuators.
    continuous : bool
        Allow any phase, and any amplitude up to 1. With a phase-only quantizer it stays 1.
    state_error : StateError
        The random hardware error under which the result is also predicted.
    robust : bool
        Minimise the power that is expected given the coupling's uncertainty, `Coupling.sigma`.
    element_dbm : float
        The power of one element with no attenuation, in dBm.
    saturation_dbm : float
        The power at a receiver's antenna port that saturates it, in dBm.
    channel : complex array_like, shape (users, ports) or (ports,), or None
        Measured channels h to aim at in place of a direction, in any scale. Column 0 is port 1,
        and NaN marks a port that was not measured. Each user's gain ``|Σ h·w|`` stays within the
        limit of ``Σ |h|``. It is kept as tuples, with None for NaN.
    patterns : EmbeddedPatterns or None
        Each port's far field, to give the gain and the sidelobes in place of the array factor.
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
    """STAR weights, and how they are *predicted* to do. Nothing here is a measurement.

    With H the coupling from the transmit to the receive ports and w0 the conventional beam, the
    suppression of weights w is ``10·log10(‖H·w0‖² / ‖H·w‖²)``, each summed over the band.

    Attributes
    ----------
    spec : StarSpec
        The job, with its transmit ports and frequency filled in.
    method : str
        The method that found the weights.
    freq_hz : float
        The centre frequency, in hertz.
    tx, rx : Weights
        The transmit and the receive weights.
    suppression_db : float
        How much less power reaches all receivers together than with the conventional beam, in dB.
    objective_db : float
        The same for what the transmit weights minimise: the total, or the worst receiver.
    bound_db : float
        No codes can give more `objective_db` than this on the same data. It is infinite where
        continuous weights give an exact null.
    with_error_db : float
        The suppression expected under ``spec.state_error``, in dB.
    gain_loss_db, rx_gain_loss_db : float
        The gain that the transmit and the receive beam give up, in dB. With several users, it is
        the worst one's.
    sidelobe_db : float
        The highest transmit sidelobe, in dB relative to the main lobe. It is −inf if there is
        none, and NaN if directions are unknown, as with a channel.
    before_dbm, after_dbm : float array, shape (receivers,)
        The power at each receiver in dBm, averaged over the band, with the conventional beam and
        with these weights.
    isolation_before_db, isolation_db, isolation_with_error_db : float
        The loss from the transmit beam's input to the receive beam's output in dB, with each beam
        scaled to unit norm: for conventional beams, for these, and for these under hardware error.
    active_reflection : complex array, shape (transmit ports,)
        Each transmit port's reflection coefficient with all of them on, at the centre frequency.
    dead_ports : tuple of int
        The transmit ports that couple to nothing, and so seem to be unconnected.
    geometry : Geometry or None
        The elements' positions, for plots.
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
    geometry: Geometry | None = None

    @property
    def user_loss_db(self) -> FloatArray:
        """The gain loss in dB toward each user of ``spec.channel``, or else toward (θ, φ)."""
        if self.spec.channel is None:
            return np.array([self.gain_loss_db])
        channel = np.array(self.spec.channel, dtype=complex)[:, port_index(self.tx.ports)]
        return -amplitude_db(channel @ self.tx.values / np.abs(channel).sum(axis=1))

    @property
    def gap_db(self) -> float:
        """The most that any other codes could add to `objective_db`, in dB."""
        return max(self.bound_db - self.objective_db, 0.0)

    @property
    def headroom_db(self) -> float:
        """How far the worst receiver is below saturation, in dB."""
        return float(self.spec.saturation_dbm - self.after_dbm.max())

    def __repr__(self) -> str:
        return (
            f"StarDesign(predicted {decibels(self.suppression_db)} of suppression, "
            f"{self.with_error_db:.1f} dB under hardware error, "
            f"{self.gain_loss_db:.2f} dB of gain loss)"
        )


@dataclass(frozen=True, eq=False)
class Codebook(Drawn):
    """STAR weights for each beam of a scan, or for each user of a measured channel.

    Iterate over it for the designs, or choose one with `at`.

    Attributes
    ----------
    designs : tuple of StarDesign
        In the order of the beams or the users.
    """

    designs: tuple[StarDesign, ...]

    def __len__(self) -> int:
        return len(self.designs)

    def __iter__(self) -> Iterator[StarDesign]:
        return iter(self.designs)

    def __repr__(self) -> str:
        return f"Codebook({len(self)} beams)"

    def at(self, theta_deg: float, phi_deg: float = 0.0) -> StarDesign:
        """The design for one direction.

        Parameters
        ----------
        theta_deg, phi_deg : float
            The direction in degrees, within half a degree of one of the beams.

        Returns
        -------
        StarDesign
            That beam's design.

        Raises
        ------
        InputError
            If there is no such beam. It names the nearest.
        """
        if self.designs[0].spec.channel is not None:
            raise InputError(
                "this codebook's beams serve users, not angles; take designs[user - 1]"
            )
        beams = [(design.spec.theta_deg, design.spec.phi_deg) for design in self]
        return self.designs[nearest_beam(beams, theta_deg, phi_deg)]


class Tradeoff(tuple[StarDesign, ...], Drawn):
    """What `solve_tradeoff` gives: a tuple with one `StarDesign` for each limit on gain loss.

    Parameters
    ----------
    iterable : iterable of StarDesign
        The designs, in order.
    """


def nearest_beam(
    beams: list[tuple[float, float]], theta_deg: float, phi_deg: float, place: str = "the codebook"
) -> int:
    """The first of any that are equally near."""
    cosines = direction(*np.transpose(beams)) @ direction(theta_deg, phi_deg)
    nearest = int(np.argmax(cosines.round(12)))
    if not cosines[nearest] >= np.cos(np.radians(0.501)):
        raise InputError(
            f"{place} has no beam at {format_direction(theta_deg, phi_deg)}; the nearest is "
            f"{format_direction(*beams[nearest])}"
        )
    return nearest
