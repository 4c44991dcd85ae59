"""Pattern nulls: what is asked, and what is answered."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, require_number


@dataclass(frozen=True)
class Null:
    """A direction, or the sector from `theta_deg` to `to_deg`, by default in the beam's own cut."""

    theta_deg: float
    to_deg: float | None = None
    phi_deg: float | None = None

    def __post_init__(self) -> None:
        for angle in (self.theta_deg, self.to_deg, self.phi_deg):
            if angle is not None:
                require_number("a null's angle (degrees)", angle, -360, 360)

    @classmethod
    def parse(cls, text: str) -> Null:
        """From ``"40"``, ``"50:55"`` or, with a φ of its own, ``"40@90"``."""
        sector, at, phi = text.partition("@")
        try:
            start, *stop = map(float, sector.split(":", 1))
            angles = start, stop[0] if stop else None, float(phi) if at else None
        except ValueError:
            raise InputError(f"{text!r} is not a null such as 40, 50:55 or 40@90") from None
        return cls(*angles)


@dataclass(frozen=True, kw_only=True)
class NullSpec:
    """The job of `solve_nulls`.

    Attributes
    ----------
    nulls : `Null` objects, angles, or text such as ``"50:55"``.
    main_lobe_deg : the half-width exempt from the sidelobe cap; by default what the cap needs.
    max_gain_loss_db : by default the gain is whatever the taper leaves.
    element : what radiates: ``"current"`` (I − S), ``"voltage"`` (I + S) or ``"ideal"``.
    load_ohm : the generators' impedance, for the open-circuit-voltage method on Z.
    rx : receive ports to keep the beam out of as well. The others transmit, or `tx` if given.
    star_bias_db : by how much STAR suppression may fall short of the nulls' depth.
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
            ("the STAR bias (dB)", self.star_bias_db, -100, 100),
        ):
            if value is not None:
                require_number(name, value, low, high)

    @property
    def sectors_deg(self) -> FloatArray:
        """(nulls, 3): each one's first θ, last θ and φ."""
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
    """Weights with nulls. Levels are *predicted* by `model`, against the look direction.

    Attributes
    ----------
    sectors_deg, depths_db : each null's first θ, last θ and φ, and the highest level in it.
    gain_loss_db : against the conventional beam, by the same model.
    suppression_db : STAR suppression at the receive ports; NaN if there are none.
    cut_deg, before_db, after_db : the cut through the beam, conventional and with these weights.
    """

    weights: Weights
    model: str
    method: str
    freq_hz: float
    theta_deg: float
    phi_deg: float
    sectors_deg: FloatArray
    depths_db: FloatArray
    sidelobe_db: float
    main_lobe_deg: float
    gain_loss_db: float
    suppression_db: float
    cut_deg: FloatArray
    before_db: FloatArray
    after_db: FloatArray

    def __repr__(self) -> str:
        return (
            f"NullDesign(predicted nulls of {self.depths_db.max():.1f} dB, "
            f"sidelobes of {self.sidelobe_db:.1f} dB)"
        )
