"""Exact Gaussian inference on a batch of readings, each a sum of many independent sources."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from rfsoc_star.array.types import ComplexArray


class JointFit:
    """Reading t is ``Σ columns[t, :, n]·u[n, t]``, and source n has the covariance ``kernels[n]``.

    Attributes
    ----------
    score, information : shapes (sources, readings) and (sources, readings, readings). With K a
        source's kernel, its mean moves by ``K @ score``, and its covariance falls by
        ``K @ information @ K``.
    log_evidence : how likely `miss`, the readings less their prediction, was beforehand.
    """

    def __init__(self, columns: ComplexArray, kernels: ComplexArray, miss: ComplexArray) -> None:
        root = cholesky(covariance_of(columns, kernels))
        log_size = 2 * np.log(root.diagonal().real).sum()
        weighted = lapack.zpotrs(root, miss.ravel().conj(), lower=True)[0].conj()
        self.log_evidence = float(-np.vdot(miss, weighted).real - log_size)
        self._keep(columns, lapack.zpotri(root, lower=True, overwrite_c=True)[0].T, weighted)

    def _keep(self, columns: ComplexArray, upper: ComplexArray, weighted: ComplexArray) -> None:
        """From the upper triangle of the readings' inverse covariance, and that times the miss."""
        count, rank, sources = columns.shape
        self._columns, self._upper = columns, upper
        np.fill_diagonal(upper, upper.diagonal() / 2)
        adjoint = np.ascontiguousarray(columns.conj().transpose(2, 0, 1))
        self.score = np.einsum("nti,ti->nt", adjoint, weighted.reshape(count, rank))
        half = np.zeros((sources, count, count), complex)
        upper, by_source = self._upper.reshape(count, rank, -1), adjoint.conj()
        for t in range(count):
            rows = (adjoint[:, t] @ upper[t, :, t * rank :]).reshape(sources, -1, rank)
            half[:, t, t:] = np.einsum("nti,nti->nt", rows, by_source[:, t:])
        self.information = half + half.conj().transpose(0, 2, 1)

    def shared_variance(self, related: ComplexArray) -> float:
        """What the variance of a sum over the first sources has beyond that of its terms.

        `related`, shape (terms, readings), is each term's prior covariance with its source.
        """
        count = len(related)
        whole = np.einsum("tin,nt->ti", self._columns[:, :, :count], related).ravel()
        alone = np.vdot(related, (self.information[:count] @ related[:, :, None])[:, :, 0])
        return float((alone - np.vdot(whole, self._weigh(whole))).real)

    def along(self, moves: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The score and the information on some unknowns that the kernels leave out. Each `moves`
        the first sources, shape (unknowns, sources, readings)."""
        count = moves.shape[1]
        whole = np.einsum("tin,knt->kti", self._columns[:, :, :count], moves).reshape(
            len(moves), -1
        )
        score = np.einsum("knt,nt->k", moves.conj(), self.score[:count])
        return score, whole.conj() @ np.transpose([self._weigh(each) for each in whole])

    def _weigh(self, values: ComplexArray) -> ComplexArray:
        return self._upper @ values + (values.conj() @ self._upper).conj()


def covariance_of(columns: ComplexArray, kernels: ComplexArray) -> ComplexArray:
    """Of all the readings. Only the upper triangle is worked out."""
    count, rank, sources = columns.shape
    adjoint = np.ascontiguousarray(columns.conj().transpose(2, 0, 1))
    covariance = np.zeros((count, rank, count * rank), complex)
    for t in range(count):
        later = (kernels[:, t, t:, None] * adjoint[:, t:]).reshape(sources, -1)
        covariance[t, :, t * rank :] = columns[t] @ later
    return covariance.reshape(count * rank, -1)


def cholesky(upper: Any) -> Any:
    """The lower root of its transpose. Rounding may leave it just short of positive."""
    factorise, variances = lapack.get_lapack_funcs("potrf", [upper]), upper.diagonal().real.copy()
    for share in 10.0 ** np.arange(-11, 1):
        np.fill_diagonal(upper, variances + share * variances.max())
        root, failed = factorise(upper.T, lower=True)
        if not failed:
            break
    return root
