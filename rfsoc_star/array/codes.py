"""The states a phase shifter and attenuator can take, and the weight each one gives.

A *state* is one integer for a pair of codes: ``phase_code * n_atten + atten_code``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, format_ports, from_db, parse_ports, require_number

# A phase code's states are in line if they add up to this share of their sizes, and the phase codes
# are even if none is weaker than this share of the usual.
_IN_LINE, _EVEN = 0.85, 0.3
_SECTORS, _CROWD = 64, 16
_MOST_OFF_CENTRE_DB = 1.5  # more is a loss or a gain, however uneven the ports are


@dataclass(frozen=True)
class Quantizer:
    """The steps of each element's phase shifter and attenuator.

    A *code* is the whole number that is sent to such a part. Ideal parts give the weight
    ``10^(−atten_code·atten_step_db / 20) · exp(+j·2π·phase_code / 2^phase_bits)``. A *state* is
    one number for a pair of codes, ``phase_code * n_atten + atten_code``.

    Attributes
    ----------
    phase_bits : int
        The phase shifter's number of bits, which span 360°.
    atten_step_db : float
        The attenuator's step, in dB.
    atten_max_db : float
        Its greatest attenuation, in dB. Give 0 for hardware that sets only the phase.
    """

    phase_bits: int = 6
    atten_step_db: float = 0.5
    atten_max_db: float = 31.5

    def __post_init__(self) -> None:
        require_number("the number of phase bits", self.phase_bits, 1, 16)
        if self.phase_bits != int(self.phase_bits):
            raise InputError(f"the number of phase bits must be whole, not {self.phase_bits}")
        require_number("the attenuator step (dB)", self.atten_step_db, 0.001, 60)
        require_number("the attenuator range (dB)", self.atten_max_db, 0, 120)

    @property
    def n_phase(self) -> int:
        """The number of phase codes."""
        return 2 ** int(self.phase_bits)

    @property
    def n_atten(self) -> int:
        """The number of attenuator codes, which is 1 with no attenuator."""
        return math.floor(self.atten_max_db / self.atten_step_db + 1e-9) + 1

    @property
    def atten_bits(self) -> int:
        """The number of bits that an attenuator code needs."""
        return (self.n_atten - 1).bit_length()

    @property
    def n_states(self) -> int:
        """The number of pairs of codes that an element can take."""
        return self.n_phase * self.n_atten

    @property
    def rounding_error(self) -> float:
        """The rms relative error of rounding a weight to the nearest codes."""
        gain_step = self.atten_step_db * math.log(10) / 20 if self.n_atten > 1 else 0
        return math.hypot(2 * math.pi / self.n_phase, gain_step) / math.sqrt(12)

    def nominal(self, phase_codes: Any, atten_codes: Any) -> ComplexArray:
        """The weights that ideal parts would give.

        Parameters
        ----------
        phase_codes, atten_codes : int array_like
            The codes, broadcast together.

        Returns
        -------
        complex array
            The weights, in the shape of the codes. Codes of 0 give 1.
        """
        turn = np.exp(2j * np.pi * np.asarray(phase_codes) / self.n_phase)
        return from_db(-self.atten_step_db * np.asarray(atten_codes)) * turn

    def states(self, phase_codes: Any, atten_codes: Any) -> IntArray:
        """Join pairs of codes into states.

        Parameters
        ----------
        phase_codes, atten_codes : int array_like
            The codes, broadcast together.

        Returns
        -------
        int array
            The states, in the shape of the codes.

        Raises
        ------
        InputError
            If the hardware has no such code.
        """
        phase, atten = np.asarray(phase_codes), np.asarray(atten_codes)
        for name, codes, count in (("phase", phase, self.n_phase), ("atten", atten, self.n_atten)):
            if (wrong := (codes < 0) | (codes >= count) | (codes % 1 != 0)).any():
                raise InputError(
                    f"{name}_code {codes[wrong][0]} does not exist on this hardware ({self}): "
                    f"its codes run from 0 to {count - 1}"
                )
        return (phase * self.n_atten + atten).astype(np.int64)

    def codes(self, states: Any) -> tuple[IntArray, IntArray]:
        """Split states into pairs of codes.

        Parameters
        ----------
        states : int array_like
            States, as `states` gives them.

        Returns
        -------
        phase_codes, atten_codes : int array
            Each in the shape of `states`.
        """
        return np.divmod(states, self.n_atten)

    def __str__(self) -> str:
        if self.n_atten == 1:
            return f"{self.phase_bits} bits, phase only"
        return f"{self.phase_bits} bits, {self.atten_step_db:g} dB to {self.atten_max_db:g} dB"


@dataclass(frozen=True)
class StateError:
    """How far an element's real weight is from the one that it is believed to have.

    This is a tolerance, not an exception. The errors are normal and independent. The default is a
    phase shifter and an attenuator with errors of 0.25 dB and 2° each.

    Attributes
    ----------
    gain_db : float
        The rms gain error, in dB.
    phase_deg : float
        The rms phase error, in degrees.
    """

    gain_db: float = 0.35
    phase_deg: float = 2.8

    def __post_init__(self) -> None:
        require_number("the gain error (dB)", self.gain_db, 0, 6)
        require_number("the phase error (degrees)", self.phase_deg, 0, 60)

    @property
    def log_sigma(self) -> complex:
        """The rms of the real and imaginary parts of ln(real / believed)."""
        return complex(self.gain_db * math.log(10) / 20, math.radians(self.phase_deg))

    @property
    def variance(self) -> float:
        """The mean square of a weight's relative error, for small errors."""
        return abs(self.log_sigma) ** 2

    def draw(self, rng: np.random.Generator, shape: Any) -> ComplexArray:
        """Draw random errors.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of random numbers.
        shape : int or tuple of int
            How many to draw.

        Returns
        -------
        complex array
            Values of ``ln(real / believed)``. Multiply weights by the exponential of these.
        """
        sigma = self.log_sigma
        return rng.normal(0, sigma.real, shape) + 1j * rng.normal(0, sigma.imag, shape)


class NominalTable:
    """Ideal parts behind a fixed complex gain on each element. Nothing is tabulated, so any
    bit depth costs the same."""

    is_polar, unit_state = True, 0

    def __init__(self, quantizer: Quantizer, gains: ComplexArray) -> None:
        self.quantizer = quantizer
        self.gains = np.asarray(gains, dtype=complex)
        self.largest: FloatArray = np.abs(self.gains)
        self.reach, self.rounding_error = self.largest, quantizer.rounding_error
        self._phases = quantizer.nominal(np.arange(quantizer.n_phase), 0)
        self._amplitudes = np.abs(quantizer.nominal(0, np.arange(quantizer.n_atten)))
        self.smallest: FloatArray = self.largest * self._amplitudes[-1]

    def values(self, states: IntArray) -> ComplexArray:
        """The weights of states of shape (..., elements)."""
        phase, atten = self.quantizer.codes(states)
        return self.gains * self._phases[phase] * self._amplitudes[atten]

    def near(self, element: int, targets: ComplexArray, count: int) -> tuple[IntArray, Any]:
        """About `count` states around each target and their weights, shape (targets, count)."""
        quantizer = self.quantizer
        n_phase, n_atten = len(self._phases), len(self._amplitudes)
        attens = min(math.isqrt(count), n_atten)
        phases = min(count // attens, n_phase)
        attens = min(count // phases, n_atten)
        relative = targets * (1 / self.gains[element])
        turns = np.arctan2(relative.imag, relative.real) * (n_phase / (2 * math.pi))
        steps = np.log10(np.abs(relative) + 1e-15) * (-20 / quantizer.atten_step_db)
        first_phase = (turns + (n_phase + 1 - phases / 2)).astype(np.int64)
        first_atten = np.minimum(np.maximum(steps + (1 - attens / 2), 0), n_atten - attens)
        # Targets run along the last axis, where NumPy's loops are fast.
        phase = (first_phase + np.arange(phases)[:, None, None]) & (n_phase - 1)
        atten = first_atten.astype(np.int64) + np.arange(attens)[:, None]
        values = (self.gains[element] * self._phases[phase]) * self._amplitudes[atten]
        shape = (-1, len(targets))
        return (phase * n_atten + atten).reshape(shape).T, values.reshape(shape).T


class MeasuredTable:
    """Each element's own weight in each state, shape (elements, states). NaN is never used.

    Attributes
    ----------
    is_polar : whether one code sets the phase and the other the level. A vector modulator's I and
        Q do not, and then nothing but the table says which states are neighbours.
    reach : the amplitude to count on at any phase, which the one luckiest state overstates.
    """

    def __init__(self, quantizer: Quantizer, weights: ComplexArray) -> None:
        self.quantizer = quantizer
        self.weights = weights
        self.largest: FloatArray = np.nanmax(np.abs(weights), axis=1)
        self.smallest: FloatArray = np.nanmin(np.abs(weights), axis=1)
        by_phase = weights.reshape(len(weights), quantizer.n_phase, -1)
        strongest = np.fmax.reduce(np.abs(by_phase), 2)
        self.reach: FloatArray = np.nanmedian(strongest, axis=1)
        in_line = np.abs(np.nansum(by_phase, axis=2)).sum() / np.nansum(np.abs(weights))
        is_even = np.median(np.nanmin(strongest, axis=1) / self.reach) > _EVEN
        self.is_polar = bool(in_line > _IN_LINE and is_even)
        if not self.is_polar:
            self.reach = np.median(self._rim, axis=1)

    @cached_property
    def rounding_error(self) -> float:
        """The rms relative error of rounding a typical weight."""
        if self.is_polar:
            return self.quantizer.rounding_error
        typical = 0.7 * self.reach
        return float(np.median(self.rounding_at(typical + 0j) / typical))

    @cached_property
    def unit_state(self) -> int:
        """The state in which elements are measured: that of codes (0, 0), unless those are weak or
        unusable I and Q, and then the strongest."""
        sizes = np.nan_to_num(np.abs(self.weights) / self.largest[:, None]).min(axis=0)
        return 0 if self.is_polar or sizes[0] > 0.35 else int(sizes.round(6).argmax())

    def rounding_at(self, weights: ComplexArray) -> FloatArray:
        """The rms error of rounding each element's weight, from how dense the states are there."""
        radii = [
            tree.query(_as_points(weights[[n]]), k=[min(_CROWD, len(usable))])[0].item()
            for n, (usable, tree) in enumerate(self._trees)
        ]
        return np.array(radii) * np.sqrt(np.pi / _CROWD / 6)

    def reach_toward(self, weights: ComplexArray) -> FloatArray:
        """The amplitude that each element can give at the phases of weights (..., elements)."""
        if self.is_polar:
            far_out = 1e3 * self.largest * np.exp(1j * np.angle(weights))
            return np.abs(self.values(nearest_states(self, far_out)))
        return self._rim[np.arange(len(self.weights)), _sector(weights)]

    @cached_property
    def _rim(self) -> FloatArray:
        """The largest amplitude in each sector of phase, shape (elements, sectors)."""
        rim, known = np.zeros((len(self.weights), _SECTORS)), np.nan_to_num(self.weights)
        np.maximum.at(rim, (np.arange(len(rim))[:, None], _sector(known)), np.abs(known))
        # Coarse codes leave sectors empty.
        usual = np.nanmedian(np.where(rim > 0, rim, np.nan), axis=1, keepdims=True)
        return np.where(rim > usual / 2, rim, usual)

    def values(self, states: IntArray) -> ComplexArray:
        return self.weights[np.arange(len(self.weights)), states]

    def near(self, element: int, targets: ComplexArray, count: int) -> tuple[IntArray, Any]:
        usable, tree = self._trees[element]
        _, found = tree.query(_as_points(targets), k=min(count, len(usable)))
        states = usable[found.reshape(len(targets), -1)]
        return states, self.weights[element, states]

    @cached_property
    def _trees(self) -> list[tuple[IntArray, Any]]:
        from scipy.spatial import cKDTree

        usable = [np.flatnonzero(~np.isnan(row)) for row in self.weights]
        return [
            (states, cKDTree(_as_points(row[states]), balanced_tree=False))
            for row, states in zip(self.weights, usable, strict=True)
        ]


CodeTable = NominalTable | MeasuredTable


def nearest_states(table: CodeTable, weights: ComplexArray) -> IntArray:
    """Round weights of shape (..., elements), each to its own closest state."""
    wanted = weights.reshape(-1, weights.shape[-1])
    states = np.empty(wanted.shape, dtype=np.int64)
    for element, targets in enumerate(wanted.T):
        near, values = table.near(element, targets, 4)
        closest = np.abs(values - targets[:, None]).argmin(axis=1)
        states[:, element] = near[np.arange(len(near)), closest]
    return states.reshape(weights.shape)


def _sector(weights: ComplexArray) -> IntArray:
    return np.rint(np.angle(weights) * (_SECTORS / (2 * np.pi))).astype(int) % _SECTORS


def _as_points(values: ComplexArray) -> FloatArray:
    return np.column_stack([values.real, values.imag])


@dataclass(frozen=True, eq=False)
class StateTable:
    """The measured weight of each transmit element at each pair of codes.

    Real phase shifters and attenuators differ from the formula of `Quantizer`. Give this to a
    solver as `states`, and it chooses codes by what they really do. `read_states` reads one, and
    the closed loop learns one.

    Attributes
    ----------
    ports : tuple of int
        The ports in the table, counted from 1. If it is empty, one part stands for every port's,
        and a solver adds any `Coupling.channels`.
    weights : complex array, shape (ports, phase codes, attenuator codes)
        The wave that each port puts on its antenna. NaN marks a pair of codes that must not be
        used.
    is_relative : bool or None
        Whether an ideal element with both codes at 0 gives 1. If not, solvers take out `level_db`.
        By default it is so where the unattenuated states are centred on 1, within their spread.
    """

    ports: tuple[int, ...]
    weights: ComplexArray
    is_relative: bool | None = None

    def __post_init__(self) -> None:
        weights = np.asarray(self.weights, dtype=complex)
        is_shared = isinstance(self.ports, tuple | list) and not self.ports
        object.__setattr__(self, "ports", () if is_shared else parse_ports(self.ports))
        object.__setattr__(self, "weights", weights)
        count = len(self.ports) or 1
        if weights.ndim != 3 or len(weights) != count or np.isinf(weights).any():
            raise InputError(
                "a state table needs finite weights of shape (ports, phase codes, attenuator "
                f"codes) for its {count} ports, not {weights.shape}"
            )

    @property
    def level_db(self) -> float:
        """The gain that all states share, in dB, which is no part of a beam's gain loss.

        It is that of the median port's strongest state, or 0 if the table is relative.
        """
        strongest = np.fmax.reduce(np.abs(self.weights), axis=2, initial=0)
        levels_db = [amplitude_db(port[port > 0]) for port in strongest if port.any()]
        if self.is_relative or not levels_db:
            return 0.0
        peak_db, usual_db = np.median([(each.max(), np.median(each)) for each in levels_db], axis=0)
        # Only the spread upward counts, since a port may be dead.
        spread_db = max(each.max() for each in levels_db) - usual_db
        is_centred = abs(usual_db) < min(0.9 * spread_db, _MOST_OFF_CENTRE_DB)
        return 0.0 if self.is_relative is None and is_centred else float(peak_db)

    def for_ports(self, ports: tuple[int, ...], quantizer: Quantizer) -> MeasuredTable:
        """The part of the table that a solver needs.

        Parameters
        ----------
        ports : tuple of int
            The transmit ports, counted from 1.
        quantizer : Quantizer
            The hardware. Attenuator codes beyond its range are left out.

        Returns
        -------
        MeasuredTable
            Its `weights` have the shape (ports, states), and are without `level_db`.

        Raises
        ------
        InputError
            If a port has no usable state, or the number of phase bits differs.
        """
        if self.ports and (missing := [port for port in ports if port not in self.ports]):
            raise InputError(f"the state table lacks transmit port {format_ports(missing)}")
        _, n_phase, n_atten = self.weights.shape
        if (n_phase - 1).bit_length() != quantizer.phase_bits:
            raise InputError(
                f"the state table has {n_phase} phase codes, but the hardware ({quantizer}) has "
                f"{quantizer.n_phase}; set the number of phase bits to match"
            )
        weights = np.full((len(ports), quantizer.n_phase, quantizer.n_atten), np.nan, complex)
        rows = [self.ports.index(port) if self.ports else 0 for port in ports]
        weights[:, :n_phase, :n_atten] = self.weights[rows, :, : quantizer.n_atten]
        if (empty := ~(np.abs(weights) > 0).any(axis=(1, 2))).any():
            raise InputError(
                f"the state table has no usable state for port {ports[empty.argmax()]}"
            )
        return MeasuredTable(quantizer, weights.reshape(len(ports), -1) / from_db(self.level_db))
