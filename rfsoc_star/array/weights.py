"""One aperture's weights, with the codes that give them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, format_ports, parse_ports, require_number

ROLES = ("tx", "rx")


@dataclass(frozen=True, eq=False)
class Weights(Drawn):
    """The complex weights of a transmit or receive beam, with the hardware codes that give them.

    Receive weights have the same form as transmit weights, and are applied without conjugation.

    Attributes
    ----------
    ports : tuple of int
        The ports that have weights, counted from 1.
    values : complex array, shape (ports,)
        Each port's wave at the antenna, relative to an element with no attenuation.
    role : {"tx", "rx"}
        Whether they are for transmitting or for receiving.
    phase_codes, atten_codes : int array, shape (ports,), or None
        The settings of each port's phase shifter and attenuator; see `Quantizer`. They are None
        for continuous weights.
    backoff_db : float
        How far under its full level the drive must be for these weights, in dB, to keep the
        receivers from saturating. `values` do not include it.
    """

    ports: tuple[int, ...]
    values: ComplexArray
    role: str = field(default="tx", kw_only=True)
    phase_codes: IntArray | None = field(default=None, kw_only=True)
    atten_codes: IntArray | None = field(default=None, kw_only=True)
    backoff_db: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ports", parse_ports(self.ports))
        if self.role not in ROLES:
            raise InputError(f"the role must be tx or rx, not {self.role!r}")
        require_number("the back-off (dB)", self.backoff_db, 0)
        if (self.phase_codes is None) != (self.atten_codes is None):
            raise InputError("give both phase and attenuator codes, or neither")
        for name, dtype in (("values", complex), ("phase_codes", int), ("atten_codes", int)):
            if (given := getattr(self, name)) is None:
                continue
            if np.shape(given) != (len(self.ports),) or not np.isfinite(given).all():
                raise InputError(
                    f"{name} needs a finite number for each of {len(self.ports)} ports"
                )
            object.__setattr__(self, name, np.asarray(given, dtype=dtype))

    def __repr__(self) -> str:
        kind = "continuous" if self.phase_codes is None else "on codes"
        return f"Weights({self.role}, ports {format_ports(self.ports)}, {kind})"


def assign_roles(
    n_ports: int, rx: Ports, tx: Ports | None = None
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return (rx, tx). By default every port that does not receive transmits."""
    rx = parse_ports(rx, n_ports)
    if tx is not None:
        return rx, parse_ports(tx, n_ports)
    if len(rx) == n_ports:
        raise InputError(
            "every port receives, so none is left to transmit; "
            "name the transmit ports too if they share the aperture"
        )
    return rx, tuple(sorted(set(range(1, n_ports + 1)) - set(rx)))
