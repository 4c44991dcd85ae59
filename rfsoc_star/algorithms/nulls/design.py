"""Pattern nulls: what is asked, and what is answered."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, decibels, require_number


@dataclass(frozen=True)
class Null:
    """A direction, or a sector of directions, in which the array should radiate nothing.

    Attributes
    ----------
    theta_deg : float
        The angle from +z, in degrees. A negative one is on the other side of the same plane.
    to_deg : float or None
        The other end of a sector, in degrees.
    phi_deg : float or None
        The plane, in degrees from +x. By default, the beam's own.
    """

    theta_deg: float
    to_deg: float | None = None
    phi_deg: float | None = None

    def __post_init__(self) -> None:
        for angle in (self.theta_deg, self.to_deg, self.phi_deg):
            if angle is not None:
                require_number("a null's angle (degrees)", angle, -360, 360)

    @classmethod
    def parse(cls, text: str) -> Null:
        """Make a null from text, as the command line takes it.

        Parameters
        ----------
        text : str
            ``"40"``, the sector ``"50:55"``, or ``"40@90"`` for θ = 40° in the plane φ = 90°.

        Raises
        ------
        InputError
            If the text is none of these.
        """
        sector, at, phi = text.partition("@")
        try:
            start, *stop = map(float, sector.split(":", 1))
            angles = start, stop[0] if stop else None, float(phi) if at else None
        except ValueError:
            raise InputError(f"{text!r} is not a null such as 40, 50:55 or 40@90") from None
        return cls(*angles)


@dataclass(frozen=True, kw_only=True)
class NullSpec:
    """A job for `solve_nulls`: where the beam and its nulls go, and within which limits.

    Attributes
    ----------
    nulls : sequence of Null, float or str
        The nulls. A number is θ in degrees, and text is read by `Null.parse`.
    freq_hz : float or None
        The frequency in hertz. By default, the middle of the coupling's range.
    theta_deg, phi_deg : float
        The beam's direction, in degrees from +z and from +x.
    max_sidelobe_db : float or None
        The limit on sidelobes, in dB relative to the beam, such as −25.
    main_lobe_deg : float or None
        The half-width about the beam that is free of that limit, in degrees. By default, as wide
        as the limit needs. Across an array too narrow for such a beam, the lobe is wider.
    max_gain_loss_db : float or None
        The most gain to give up against the conventional beam, in dB. By default, there is no
        limit.
    element : {"current", "voltage", "ideal"}
        What radiates: the port currents ``(I − S)·w`` as for dipoles, the port voltages
        ``(I + S)·w`` as for slots, or the weights themselves.
    load_ohm : float or None
        The sources' impedance in ohms. With it, the currents are ``(I + Z / load)⁻¹·w``, which is
        the open-circuit voltage method.
    rx : str or iterable of int, or None
        Receive ports, counted from 1, to keep the beam out of as well.
    tx : str or iterable of int, or None
        The transmit ports. By default, all that do not receive.
    star_bias_db : float
        How much less deep than the nulls the suppression at `rx` may be, in dB.
    quantizer : Quantizer
        The steps of the phase shifters and attenuators.
    continuous : bool
        Allow any phase, and any amplitude up to 1.
    state_error : StateError
        The random hardware error under which the depths are also predicted.
    """

    nulls: Sequence[Null | float | str]
    freq_hz: float | None = None
    theta_deg: float = 0.0
    phi_deg: float = 0.0
    max_sidelobe_db: float | None = None
    main_lobe_deg: float | None = None
    max_gain_loss_db: float | None = None
    element: str = "current"
    load_ohm: float | None = None
    rx: Ports | None = None
    tx: Ports | None = None
    star_bias_db: float = 0.0
    quantizer: Quantizer = field(default_factory=Quantizer)
    continuous: bool = False
    state_error: StateError = field(default_factory=StateError)

    def __post_init__(self) -> None:
        if isinstance(self.nulls, str) or not len(self.nulls):
            raise InputError("give a list of at least one null")
        for name, value, low, high in (
            ("theta (degrees)", self.theta_deg, -180, 180),
            ("phi (degrees)", self.phi_deg, -360, 360),
            ("the sidelobe limit (dB against the main lobe)", self.max_sidelobe_db, -100, 0),
            ("the main lobe's half-width (degrees)", self.main_lobe_deg, 0.01, 90),
            ("the gain loss limit (dB)", self.max_gain_loss_db, -20, 60),
            ("the load (ohms)", self.load_ohm, 1e-3, 1e6),
            ("the suppression's allowed shortfall, star_bias (dB)", self.star_bias_db, -100, 100),
        ):
            if value is not None:
                require_number(name, value, low, high)

    @property
    def sectors_deg(self) -> FloatArray:
        """Each null's first θ, last θ and φ in degrees, shape (nulls, 3)."""
        nulls = [n if isinstance(n, Null) else Null.parse(str(n)) for n in self.nulls]
        return np.array(
            [
                (
                    null.theta_deg,
                    null.theta_deg if null.to_deg is None else null.to_deg,
                    self.phi_deg if null.phi_deg is None else null.phi_deg,
                )
                for null in nulls
            ],
            dtype=float,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class NullDesign(Drawn):
    """Weights with pattern nulls, and their *predicted* pattern.

    Levels are in dB relative to the field in the beam's own direction.

    Attributes
    ----------
    weights : Weights
        The transmit weights.
    model : str
        The model of radiation that made the prediction.
    method : str
        The method that found the weights.
    freq_hz : float
        The frequency, in hertz.
    theta_deg, phi_deg : float
        The beam's direction, in degrees from +z and from +x.
    sectors_deg : float array, shape (nulls, 3)
        Each null's first θ, last θ and φ, in degrees.
    depths_db : float array, shape (nulls,)
        The highest level within each null, on ideal hardware.
    with_error_db : float array, shape (nulls,), or None
        The same for the power that is expected under the job's ``state_error``. A design that an
        earlier release stored has None.
    sidelobe_db : float
        The highest level outside the main lobe.
    main_lobe_deg : float
        The half-width that counted as the main lobe, in degrees, along the array's longest side.
    main_lobe_across_deg : float
        That across the array. It is NaN if the lobe was round, or the array is a line.
    gain_loss_db : float
        The gain given up against the conventional beam by the same model, in dB.
    suppression_db : float
        How much less power reaches the receive ports, in dB, or NaN if there are none.
    cut_deg : float array, shape (angles,)
        The values of θ along a cut through the beam, in degrees.
    before_db, after_db : float array, shape (angles,)
        The levels along that cut, with the conventional beam and with these weights.
    """

    weights: Weights
    model: str
    method: str
    freq_hz: float
    theta_deg: float
    phi_deg: float
    sectors_deg: FloatArray
    depths_db: FloatArray
    with_error_db: FloatArray | None = None
    sidelobe_db: float
    main_lobe_deg: float
    main_lobe_across_deg: float = math.nan
    gain_loss_db: float
    suppression_db: float
    cut_deg: FloatArray
    before_db: FloatArray
    after_db: FloatArray

    def __repr__(self) -> str:
        return (
            f"NullDesign(predicted nulls of {decibels(self.depths_db.max())}, "
            f"sidelobes of {decibels(self.sidelobe_db)})"
        )
