"""Port-to-port coupling over frequency."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from rfsoc_star.array.screening import screened
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, format_frequency, parse_ports, port_index

PLANES = {
    "antenna": "the antenna ports",
    "scaled": "the antenna ports, up to one unknown complex factor",
    "bench": "the bench: transmit chain at code 0, coupling and receive path, "
    "divided by the reference path",
}
WAVES = ("traveling", "power", "pseudo")  # spelt as scikit-rf spells them
PER_FREQUENCY = ("s", "z0_ohm", "sigma", "channels", "receive_channels", "leakage")
# Frequencies this close are one point: files print them to seven digits or so.
_SAME_FREQUENCY = 1e-7


@dataclass(frozen=True, eq=False)
class Coupling(Drawn):
    """The S-parameters between an array's ports, at each frequency.

    Every solver starts from one. `read_coupling` reads it from a file, and `measure_coupling`
    measures it. A ``skrf.Network`` may be given wherever a coupling is asked for.

    Attributes
    ----------
    freq_hz : float array, shape (frequencies,)
        The frequencies in hertz, rising. One number may be given.
    s : complex array, shape (frequencies, ports, ports)
        ``s[f, m, k]`` is the wave out of port m + 1 for a unit wave into port k + 1. What was not
        measured is NaN, never zero. One matrix may be given for one frequency.
    plane : {"antenna", "bench", "scaled"}
        The reference plane. ``"antenna"`` is the antenna ports. ``"bench"`` still includes the
        cables, switches and amplifiers. ``"scaled"`` is the antenna ports, up to one unknown
        complex factor that a calibration could not find.
    z0_ohm : array, shape (frequencies, ports)
        The reference impedance in ohms. One number may be given.
    waves : {"traveling", "power", "pseudo"}
        The definition of the waves, as scikit-rf names it. HFSS uses travelling waves. The three
        agree unless `z0_ohm` is complex.
    sigma : float array, shape (frequencies, ports, ports), or None
        The standard uncertainty of each entry of `s`, where it is known.
    channels : complex array, shape (frequencies, ports), or None
        The wave that each of a bench's transmit chains puts on its antenna port with no phase
        shift or attenuation set, scaled to a mean amplitude of 1. Solvers correct for it.
    receive_channels : complex array, shape (frequencies, ports), or None
        The same for each receive path, from its antenna port to its reading. The codes of receive
        weights correct for it.
    leakage : complex array, shape (frequencies, ports), or None
        What each port's circulator adds to its reflection, where calibration standards have
        taken that out of `s`.
    """

    freq_hz: FloatArray
    s: ComplexArray
    plane: str = field(default="antenna", kw_only=True)
    z0_ohm: Any = field(default=50.0, kw_only=True)
    waves: str = field(default="traveling", kw_only=True)
    sigma: FloatArray | None = field(default=None, kw_only=True)
    channels: ComplexArray | None = field(default=None, kw_only=True)
    receive_channels: ComplexArray | None = field(default=None, kw_only=True)
    leakage: ComplexArray | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        freq_hz = np.atleast_1d(np.asarray(self.freq_hz, dtype=float))
        s = np.asarray(self.s, dtype=complex)
        s = s[None] if s.ndim == 2 else s
        if s.ndim != 3 or s.shape[1] != s.shape[2] or freq_hz.shape != s.shape[:1] or not s.size:
            raise InputError(
                f"coupling at {freq_hz.size} frequencies needs the shape "
                f"({freq_hz.size}, ports, ports), not {s.shape}"
            )
        if not (np.isfinite(freq_hz).all() and freq_hz[0] >= 0 and (np.diff(freq_hz) > 0).all()):
            raise InputError("frequencies must be finite, not negative, and rising")
        if np.isinf(s).any():
            raise InputError("the coupling holds an infinite value; mark unmeasured ones with NaN")
        if self.plane not in PLANES:
            raise InputError(f"the plane must be one of {', '.join(PLANES)}, not {self.plane!r}")
        if self.waves not in WAVES:
            raise InputError(f"the waves must be one of {', '.join(WAVES)}, not {self.waves!r}")
        object.__setattr__(self, "freq_hz", freq_hz)
        object.__setattr__(self, "s", s)
        for name in PER_FREQUENCY[1:]:
            shape = s.shape if name == "sigma" else s.shape[:2]
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, np.broadcast_to(value, shape))
                except ValueError:
                    raise InputError(f"{name} needs the shape {shape}") from None

    @property
    def n_ports(self) -> int:
        """The number of ports."""
        return self.s.shape[1]

    @property
    def mask(self) -> BoolArray:
        """True where `s` was measured, shape (frequencies, ports, ports)."""
        return ~np.isnan(self.s)

    @property
    def centre_hz(self) -> float:
        """The frequency of the measured point nearest the middle of the range, in hertz."""
        middle = (self.freq_hz[0] + self.freq_hz[-1]) / 2
        by_nearness = np.argsort(np.abs(self.freq_hz - middle), kind="stable")
        measured = (point for point in by_nearness if not np.isnan(self.s[point]).all())
        return float(self.freq_hz[next(measured, by_nearness[0])])

    @property
    def span(self) -> str:
        """The range of frequencies as text, such as ``"2.3 GHz to 2.5 GHz"``."""
        low, high = format_frequency(self.freq_hz[0]), format_frequency(self.freq_hz[-1])
        return low if low == high else f"{low} to {high}"

    def at(self, freq_hz: float) -> Coupling:
        """The coupling at one frequency, interpolated linearly between data points.

        Parameters
        ----------
        freq_hz : float
            The frequency in hertz.

        Returns
        -------
        Coupling
            With one frequency, so that its matrix is ``s[0]``.

        Raises
        ------
        InputError
            If the frequency is outside the data.
        """
        self._require_inside(freq_hz)
        nearest = np.argmin(np.abs(self.freq_hz - freq_hz))
        if abs(self.freq_hz[nearest] - freq_hz) <= _SAME_FREQUENCY * freq_hz:
            return self._take(np.array([nearest]))
        upper = np.searchsorted(self.freq_hz, freq_hz)
        pair = self._take(np.array([upper - 1, upper]))
        share = (freq_hz - pair.freq_hz[0]) / (pair.freq_hz[1] - pair.freq_hz[0])

        def between(name: str, values: Any) -> Any:
            if not name.endswith("channels"):
                return (1 - share) * values[:1] + share * values[1:]
            # Cables turn a channel quickly, and a chord would shrink it.
            with np.errstate(invalid="ignore", divide="ignore"):
                return values[:1] * (values[1:] / values[:1]) ** share

        return pair._with_each(np.array([freq_hz]), between)

    def band(self, centre_hz: float, bandwidth_hz: float) -> Coupling:
        """The data's own points within a band, less any at which nothing was measured.

        Parameters
        ----------
        centre_hz, bandwidth_hz : float
            The band's centre and full width, in hertz.

        Returns
        -------
        Coupling
            Those points, or the centre alone if there are none or the width is zero.

        Raises
        ------
        InputError
            If an edge of the band is outside the data.
        """
        if not bandwidth_hz:
            return self.at(centre_hz)
        for edge_hz in (centre_hz - bandwidth_hz / 2, centre_hz + bandwidth_hz / 2):
            self._require_inside(edge_hz, "the band edge ")
        reach_hz = bandwidth_hz / 2 + _SAME_FREQUENCY * centre_hz
        inside = np.flatnonzero(np.abs(self.freq_hz - centre_hz) <= reach_hz)
        inside = inside[~np.isnan(self.s[inside]).all(axis=(1, 2))]
        return self._take(inside) if len(inside) else self.at(centre_hz)

    def with_leakage(self) -> Coupling:
        """The coupling as the receivers see it, with `leakage` added back to the reflections."""
        if self.leakage is None:
            return self
        leaked = self.leakage[:, :, None] * np.eye(self.n_ports)
        return replace(self, s=self.s + leaked, leakage=None)

    def between(self, rx: Ports, tx: Ports) -> ComplexArray:
        """The coupling from some ports to others, ``H = S[rx, tx]``.

        Parameters
        ----------
        rx, tx : str or iterable of int
            The receive and transmit ports, counted from 1, such as ``"7,8"`` or ``[1, 2, 3]``.

        Returns
        -------
        complex array, shape (frequencies, rx, tx)
            ``H @ w`` is the waves at the receive ports for transmit weights ``w``.

        Raises
        ------
        InputError
            If any of those pairs was not measured. It names them.
        """
        rx, tx = parse_ports(rx, self.n_ports), parse_ports(tx, self.n_ports)
        block = self.s[:, port_index(rx)[:, None], port_index(tx)]
        missing = np.argwhere(np.isnan(block).any(axis=0))
        if len(missing):
            named = ", ".join(f"{tx[k]}→{rx[m]}" for m, k in missing[:6])
            more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
            raise InputError(
                f"the coupling was not measured for the port pairs {named}{more}; "
                "measure them or leave those ports out (--rx and --tx)"
            )
        return block

    def _take(self, points: IntArray) -> Coupling:
        return self._with_each(self.freq_hz[points], lambda _, values: values[points])

    def _with_each(self, freq_hz: FloatArray, change: Callable[[str, Any], Any]) -> Coupling:
        known = [name for name in PER_FREQUENCY if getattr(self, name) is not None]
        return replace(self, freq_hz=freq_hz, **{n: change(n, getattr(self, n)) for n in known})

    def _require_inside(self, freq_hz: float, what: str = "") -> None:
        low, high = self.freq_hz[0], self.freq_hz[-1]
        if not low * (1 - _SAME_FREQUENCY) <= freq_hz <= high * (1 + _SAME_FREQUENCY):
            raise InputError(
                f"{what}{format_frequency(freq_hz)} is outside the data, which covers {self.span}"
            )

    def __repr__(self) -> str:
        return (
            f"Coupling({self.n_ports} ports, {len(self.freq_hz)} frequencies, {self.span}, "
            f"{self.plane} plane, {self.mask.mean():.0%} measured)"
        )


class Network(Protocol):
    """What is used of a ``skrf.Network``, so that the mathematics need not import scikit-rf."""

    f: Any
    s: Any
    z0: Any


CouplingLike = Coupling | Network


def as_coupling(value: CouplingLike, keep_zeros: bool = False) -> Coupling:
    """A `Coupling` as it is, or a copy of a ``skrf.Network``'s data as one.

    A network cannot say that a pair was not measured, so it is screened as a file is: zeros and
    floor values become NaN unless `keep_zeros`, and magnitudes with no phase are refused.
    """
    if isinstance(value, Coupling):
        return value
    if not all(hasattr(value, name) for name in ("f", "s", "z0")):
        raise InputError(
            f"expected a Coupling or a skrf.Network, not {type(value).__name__}; "
            "read a file with read_coupling, or wrap a matrix in Coupling(freq_hz, s)"
        )
    z0_ohm = np.array(value.z0)
    coupling = Coupling(
        np.array(value.f),
        np.array(value.s),
        z0_ohm=z0_ohm if z0_ohm.imag.any() else z0_ohm.real,
        waves=getattr(value, "s_def", None) or "power",
    )
    return replace(coupling, s=screened(coupling.s, "the network", keep_zeros))
