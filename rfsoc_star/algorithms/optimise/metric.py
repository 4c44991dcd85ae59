"""How the cost rises about some weights: a quadratic form in their real and imaginary parts.

An element at full amplitude may turn but not grow, and only one phase of a move changes the
gain, so the form is not Hermitian. It is kept as a diagonal plus a few rows, which makes a
solve cost N·rows² rather than N³.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Metric:
    """‖rows·Δ‖² + ‖Re(real_rows·Δ)‖² + Σ radial·Re(Δ/frame)² + Σ tangential·Im(Δ/frame)².

    `frame` is each element's own phase, as a unit phasor.
    """

    frame: ComplexArray
    rows: ComplexArray
    real_rows: ComplexArray
    radial: FloatArray
    tangential: FloatArray

    def solve(self, slope: ComplexArray) -> ComplexArray:
        """The Δ that minimises the form less 2·Re(slopeᴴΔ)."""
        scale, scaled = self._whitened
        move = (slope * self.frame.conj()).view(float) * scale
        if len(scaled) < len(move):
            move -= lapack.dpotrs(_root_of_identity_plus_gram(scaled.T), scaled @ move)[0] @ scaled
        else:
            move = lapack.dpotrs(_root_of_identity_plus_gram(scaled), move)[0]
        return (move * scale).view(complex) * self.frame

    def triangle(self, order: IntArray) -> FloatArray:
        """Upper R with RᵀR the form, over (radial, tangential) pairs of the elements in `order`."""
        scale, scaled = self._whitened
        pairs = (2 * order[:, None] + np.arange(2)).ravel()
        factor = _root_of_identity_plus_gram(scaled[:, pairs])
        factor /= scale[pairs]
        return factor

    @property
    def _whitened(self) -> tuple[FloatArray, FloatArray]:
        """The scale that turns the diagonal into 1, and the rows as real ones at that scale."""
        scale = (self.radial + 1j * self.tangential).view(float) ** -0.5
        rows = np.concatenate([self.rows, 1j * self.rows, self.real_rows])
        scaled = np.ascontiguousarray((rows * self.frame).conj()).view(float) * scale
        return scale, scaled


def _root_of_identity_plus_gram(columns: FloatArray) -> FloatArray:
    """Upper R with RᵀR = I + CᵀC."""
    size, gram = columns.shape[1], columns.T @ columns
    gram.reshape(-1)[:: size + 1] += 1
    root, failed = lapack.dpotrf(gram.T, overwrite_a=True)
    if failed:  # in a very deep null the sum loses the I; QR is slower, but keeps it
        root = lapack.dtpqrt(0, min(size, 16), np.eye(size, order="F"), columns)[0]
    return root
