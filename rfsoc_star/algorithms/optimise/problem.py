"""The one optimisation behind transmit weights, receive weights and the closed loop."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import NO_LOBE, LobeFinder
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.units import amplitude_db, from_db

# Rounding must not put weights that sit exactly on a limit outside it.
TOLERANCE = 1e-9


class Beam:
    """The limits on a beam: the gain it must keep, and a cap on its sidelobes.

    Only the `live` elements radiate; the others still count in N, so their share is lost gain.
    """

    def __init__(
        self,
        aperture: Geometry,
        freq_hz: float,
        look: FloatArray,
        max_gain_loss_db: float,
        max_sidelobe_db: float | None = None,
        live: Any = True,
    ) -> None:
        self._aperture, self._freq_hz, self._look, self._live = aperture, freq_hz, look, live
        self.row: ComplexArray = self.rows(look)
        self.min_gain = float(from_db(-max_gain_loss_db))
        self.cap = None if max_sidelobe_db is None else float(from_db(max_sidelobe_db))

    def rows(self, directions: FloatArray) -> ComplexArray:
        """Rows that give F / N."""
        response = self._aperture.response(self._freq_hz, directions)
        return response * self._live / self._aperture.n_ports

    @property
    def user_rows(self) -> ComplexArray:
        """The gain toward each user, as rows; `row` is the first. Each must keep `min_gain`."""
        return self.row[None]

    @property
    def conventional(self) -> ComplexArray:
        """The weights of unit amplitude that give the most gain."""
        return np.exp(-1j * np.angle(self.row))

    def each_user(self) -> list[Beam]:
        """These limits for one user at a time."""
        return [self]

    def with_margin(self, margin: float) -> Beam:
        """These limits, tightened by `margin` in units of F / N."""
        beam = copy(self)
        beam.min_gain += margin
        if self.cap is not None:
            beam.cap = max(self.cap - margin / self.min_gain, self.cap / 2)
        return beam

    def gain(self, weights: ComplexArray) -> Any:
        """The least that any user gets from weights (..., N); 1 is its conventional beam's."""
        return np.abs(weights @ self.user_rows.T).min(axis=-1)

    @cached_property
    def _finder(self) -> LobeFinder:
        return LobeFinder(self._aperture, self._freq_hz, self._look)

    def sidelobes(self, weights: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """The rows at the sidelobe peaks, and their heights over the gain, highest first."""
        _, directions, heights = self._finder.lobes(weights * self._live)
        return self.rows(directions), heights / len(weights) / max(self.gain(weights), 1e-30)

    def sidelobe_db(self, weights: ComplexArray) -> float:
        """The highest sidelobe; −inf if there is none."""
        return self._finder.sidelobe_db(weights * self._live)

    def excess(self, weights: ComplexArray, lobe_rows: ComplexArray | None) -> Any:
        """How far weights (..., N) break the limits, with sidelobes read at `lobe_rows` only."""
        gain = self.gain(weights)
        excess = np.maximum(self.min_gain - gain - TOLERANCE, 0)
        if self.cap is not None and lobe_rows is not None and len(lobe_rows):
            highest = np.abs(weights @ lobe_rows.T).max(axis=-1)
            excess = excess + np.maximum(highest - self.cap * gain, 0)
        return excess

    def true_excess(self, weights: ComplexArray) -> float:
        """`excess` at these weights' own sidelobe peaks."""
        return float(self.excess(weights, None if self.cap is None else self.sidelobes(weights)[0]))


class SampledBeam(Beam):
    """A `Beam` with its own `sidelobes`, read at a fixed set of directions."""

    def sidelobe_db(self, weights: ComplexArray) -> float:
        highest = self.sidelobes(weights)[1].max(initial=0)
        return -np.inf if highest < NO_LOBE else float(amplitude_db(highest))


@dataclass(frozen=True, eq=False)
class NullProblem:
    """Minimise the largest of some quadratic powers while `beam` keeps its limits.

    Group g's power is ``‖rows[g] @ w‖² + variance[g] @ |w|²``. One group holding every row
    is the total power; one for each receiver is the worst receiver's.
    """

    rows: ComplexArray
    variance: FloatArray
    beam: Beam

    @classmethod
    def build(
        cls, coupling: ComplexArray, beam: Beam, *, peak: bool = False, variance: Any = 0.0
    ) -> NullProblem:
        """From coupling of shape (frequencies, receivers, N), and each entry's variance."""
        rows = coupling.transpose(1, 0, 2)
        variance = np.broadcast_to(variance, coupling.shape).sum(axis=0)
        if not peak:
            rows, variance = rows.reshape(1, -1, rows.shape[2]), variance.sum(0, keepdims=True)
        return cls(_compress(rows), variance, beam)

    def with_cap(self, cap: float | None) -> NullProblem:
        beam = copy(self.beam)
        beam.cap = cap
        return replace(self, beam=beam)

    def with_min_gain(self, min_gain: float) -> NullProblem:
        beam = copy(self.beam)
        beam.min_gain = min_gain
        return replace(self, beam=beam)

    @property
    def size(self) -> int:
        return self.rows.shape[2]

    def powers(self, weights: ComplexArray) -> Any:
        """Each group's power for weights (..., N)."""
        fields = weights @ self.rows.reshape(-1, self.size).T
        powers = _abs2(fields).reshape(*weights.shape[:-1], *self.rows.shape[:2]).sum(axis=-1)
        return powers + _abs2(weights) @ self.variance.T if self._is_uncertain else powers

    def cost(self, weights: ComplexArray) -> Any:
        return self.powers(weights).max(axis=-1)

    def mixed_rows(self, shares: FloatArray) -> ComplexArray:
        """Rows whose power is the groups' own, mixed by `shares`, less their `variance`."""
        rows = (self.rows * np.sqrt(shares)[:, None, None]).reshape(-1, self.size)
        return rows[rows.any(axis=1)] if len(shares) > 1 and rows.any() else rows

    def gram(self, shares: FloatArray, elements: Any = slice(None)) -> ComplexArray:
        """The `elements` rows of Q, where wᴴQw is the groups' powers mixed by `shares`."""
        rows = self.mixed_rows(shares)
        gram = rows[:, elements].conj().T @ rows
        columns = np.arange(self.size)[elements]
        gram[np.arange(len(gram)), columns] += (shares @ self.variance)[columns]
        return gram

    @cached_property
    def _is_uncertain(self) -> bool:
        return bool(self.variance.any())

    @property
    def even_shares(self) -> FloatArray:
        return np.full(len(self.rows), 1 / len(self.rows))

    @cached_property
    def column_power(self) -> FloatArray:
        """Each element's own mean power in a group, kept above zero so it can set a scale."""
        power = _abs2(self.rows).sum(axis=1).mean(axis=0)
        return power + max(1e-9 * power.max(), 1e-30)


def _abs2(values: ComplexArray) -> FloatArray:
    return values.real**2 + values.imag**2


def _compress(rows: ComplexArray) -> ComplexArray:
    """Equivalent orthogonal rows, without the directions that hold no power."""
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    rank = max(int((singular > 1e-9 * singular.max()).sum(axis=1).max()), 1)
    return singular[:, :rank, None] * right[:, :rank]
