"""A model of an array's coupling in which the elements can move.

Between identical elements a mutual impedance depends on their separation alone. An entry of S does
not, since it includes every path by way of a third element. So the model is S = P·(I + βP)⁻¹,
where P follows a smooth law of separation. P is the impedance matrix for β = 1 and the admittance
matrix for β = −1, each up to constants, and I − βS is what radiates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_POWERS = np.arange(1, 5)
_RIDGE, _ROUGH_RIDGE = 1e-6, 1e-3
# A lattice has few directions, so the finer angular terms are held back where it cannot see them.
_FINE = 0.1
_TERMS = 5 * len(_POWERS)
_TURNS = 16
_STEP_RAD = 1e-5
_STRONG_PAIR = 0.22
_LAW_SCATTER = 0.5  # of a strong pair


@dataclass(frozen=True, eq=False)
class Prediction:
    """Readings' expected values, (rows,), and the derivatives of their logs, (rows, parameters)."""

    values: ComplexArray
    slopes: ComplexArray


class ArrayModel:
    """Made by `from_reference` or `from_estimate`.

    Its real parameters start at zero. They are the elements' moves in radians, one axis after
    another, then the real and then the imaginary parts of changes to the law and to β.
    """

    def __init__(self, geometry: Geometry, freq_hz: float) -> None:
        self.count, self.wavenumber = geometry.n_ports, wavenumber(freq_hz)
        self.axes = principal_axes(geometry, np.array([0.0, 0.0, 1.0]))
        self.places = self._in_radians(geometry.positions_m)
        # A move across a line, or out of a plane, changes no distance at first order.
        self.n_axes = max(int((np.ptp(self.places, axis=0) > 0.5).sum()), 1)
        self.n_moves = self.n_axes * self.count
        self._upper = np.triu_indices(self.count, 1)
        self._apart = self.places[self._upper[0]] - self.places[self._upper[1]]
        self._terms = _outgoing_waves(self._apart)
        self._left = np.zeros((self.count, self.count), complex)
        self._law, self._beta = np.zeros(_TERMS, complex), 0j
        self.anchored = False

    @classmethod
    def from_reference(cls, s: ComplexArray, geometry: Geometry, freq_hz: float) -> ArrayModel:
        """Gives `s` itself while nothing moves.

        β is whichever suits the law best. Equal cables before the elements turn it round.
        """
        model, trials = cls(geometry, freq_hz), []
        for beta in (
            [0] if np.isnan(s).any() else [0, *np.exp(2j * np.pi * np.arange(_TURNS) / _TURNS)]
        ):
            p = s @ np.linalg.pinv(np.eye(len(s)) - beta * s) if beta else s
            law = model._fit_law(p, _RIDGE)
            left = np.nan_to_num(p - model._matrix(model._terms @ law))
            mutual = ~np.eye(len(s), dtype=bool)
            misfit = np.linalg.norm(left[mutual]) / np.linalg.norm(np.nan_to_num(p)[mutual])
            trials.append((misfit, beta, law, left))
        _, model._beta, model._law, model._left = min(trials, key=lambda trial: trial[0])
        model.anchored = True
        return model

    @classmethod
    def from_estimate(cls, s: ComplexArray, geometry: Geometry, freq_hz: float) -> ArrayModel:
        """The law alone, started from a rough `s` of any scale.

        β must undo that scale. It starts where it gives the mutual impedances the phase of
        j·exp(−jkR), which they have between resonant elements that lose no power.
        """
        model = cls(geometry, freq_hz)
        s = np.where(np.eye(len(s), dtype=bool), np.nan, np.where(np.isnan(s), s.T, s))
        known = np.nan_to_num(s) * _STRONG_PAIR / np.nanmedian(np.fmax.reduce(np.abs(s)))
        model._beta = np.exp(1j * np.angle(np.vdot(known[model._upper], 1j * model._terms[:, 0])))
        p = known @ np.linalg.pinv(np.eye(len(s)) - model._beta * known)
        model._law = model._fit_law(np.where(np.isnan(s), np.nan, p), _ROUGH_RIDGE)
        return model

    def prior_variances(self, move_variance: float) -> FloatArray:
        """Of each parameter, before any reading."""
        law = (_LAW_SCATTER * np.abs(self._terms @ self._law).max()) ** 2
        complex_ones = np.append(np.full(_TERMS, law), 1e-12 if self.anchored else 0.3)
        return np.concatenate([np.full(self.n_moves, move_variance), complex_ones, complex_ones])

    def radiating(self, parameters: FloatArray) -> ComplexArray:
        """I − βS, (ports, ports): from the waves on the ports to what radiates, up to a factor."""
        shift, change, beta = self._unpack(parameters)
        return np.linalg.inv(beta * self._p(shift, change) + np.eye(self.count, dtype=complex))

    def coupling(self, parameters: FloatArray) -> ComplexArray:
        """S, (ports, ports)."""
        return self._p(*self._unpack(parameters)[:2]) @ self.radiating(parameters)

    def predict(
        self, parameters: FloatArray, rx: IntArray, tx: IntArray, probe_m: FloatArray | None = None
    ) -> Prediction:
        """S[rx, tx], followed by each port's field at `probe_m` if that is given."""
        shift, change, beta = self._unpack(parameters)
        p, y = self._p(shift, change), self.radiating(parameters)
        s = p @ y
        # dS = Y·dP·Y − S²·dβ, and the field is gᵀ·(I − βS): both are rows of `left`·dP·Y.
        left, values, by_beta = y, s, -s @ s
        if probe_m is not None:
            toward = self._in_radians(probe_m) - self.places - shift
            distance = np.linalg.norm(toward, axis=1)
            field = np.exp(-1j * distance) / distance @ y
            left, values = np.vstack([y, -beta * field]), np.vstack([s, field])
            by_beta = np.vstack([by_beta, -field @ s])
            rx = np.append(rx, np.full(self.count, self.count))
            tx = np.append(tx, np.arange(self.count))

        slopes = []
        for axis in range(self.n_axes):
            # Moving one element changes its own row and column of P.
            g = (self._p(shift, change, _STEP_RAD * np.eye(3)[axis]) - p) / _STEP_RAD
            g = np.triu(g) - np.tril(g)
            slopes.append(left[rx] * (g @ y).T[tx] - (left @ g)[rx] * y.T[tx])
            if probe_m is not None:
                nearer = 1j * toward[:, axis] / distance**2 * np.exp(-1j * distance)
                slopes[-1][-self.count :] += y.T * nearer
        terms = self._changing_terms(self._separations(shift))
        by_law = [(left @ self._matrix(term) @ y)[rx, tx] for term in terms.T]
        rest = np.column_stack([*by_law, by_beta[rx, tx]])
        values = values[rx, tx]
        return Prediction(values, np.hstack([*slopes, rest, 1j * rest]) / values[:, None])

    def _in_radians(self, points_m: FloatArray) -> FloatArray:
        return self.wavenumber * points_m @ self.axes.T

    def _unpack(self, parameters: FloatArray) -> tuple[FloatArray, ComplexArray, complex]:
        shift = np.zeros((self.count, 3))
        shift[:, : self.n_axes] = parameters[: self.n_moves].reshape(self.n_axes, -1).T
        real, imaginary = np.split(parameters[self.n_moves :], 2)
        rest = real + 1j * imaginary
        return shift, rest[:-1], self._beta + rest[-1]

    def _separations(self, shift: FloatArray) -> FloatArray:
        return self._apart + shift[self._upper[0]] - shift[self._upper[1]]

    def _changing_terms(self, apart: FloatArray) -> ComplexArray:
        """A reference holds the law where the elements belong, and leaves it free between."""
        return _outgoing_waves(apart) - self.anchored * self._terms

    def _p(
        self, shift: FloatArray, change: ComplexArray, nudge: FloatArray | float = 0.0
    ) -> ComplexArray:
        apart = self._separations(shift) + nudge
        law = _outgoing_waves(apart) @ (self._law + change) - self.anchored * self._terms @ change
        # What the law leaves of a reference's pair only turns with the distance.
        farther = np.linalg.norm(apart, axis=1) - np.linalg.norm(self._apart, axis=1)
        return self._matrix(law) + self._left * np.exp(-1j * self._matrix(farther))

    def _matrix(self, pairs: ComplexArray | FloatArray) -> ComplexArray:
        matrix = np.zeros((self.count, self.count), complex)
        matrix[self._upper] = pairs
        return matrix + matrix.T

    def _fit_law(self, p: ComplexArray, ridge: float) -> ComplexArray:
        mutual = np.where(np.isnan(p), p.T, p)[self._upper]
        terms, mutual = self._terms[~np.isnan(mutual)], mutual[~np.isnan(mutual)]
        normal = terms.conj().T @ terms
        normal += ridge * normal.diagonal().real.max() * np.eye(_TERMS)
        return np.linalg.solve(normal, terms.conj().T @ mutual)


def _outgoing_waves(apart: FloatArray) -> ComplexArray:
    """The law's terms, (pairs, terms), for separations in radians of shape (pairs, 3).

    Each is exp(−jkR) / Rᵖ times an even harmonic of the direction, as reciprocity requires.
    """
    distance = np.linalg.norm(apart, axis=1, keepdims=True)
    turn = ((apart[:, :1] + 1j * apart[:, 1:2]) / distance) ** 2
    fine = _FINE * turn**2
    angular = np.hstack([np.ones_like(distance), turn.real, turn.imag, fine.real, fine.imag])
    radial = np.exp(-1j * distance) * (np.pi / distance) ** _POWERS
    return (radial[:, :, None] * angular[:, None]).reshape(len(apart), -1)
