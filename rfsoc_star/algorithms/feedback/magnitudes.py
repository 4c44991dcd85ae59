"""Learn from readings that have no phase.

A magnitude puts the wave on a circle. Near the wave's likeliest phase that circle is a line, so the
reading is linear in the model, and gives one real number where a phasor gives two. The phases come
from fitting all the readings together: each probe adds a nearly known wave to an unknown one, as in
a coronagraph's pair-wise probing. The less sure a phase is, the more the circle bends away from its
line, and the less that reading counts. The fit is repeated until the phases have settled.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from rfsoc_star.algorithms.feedback.batch import Batch, BatchFit
from rfsoc_star.algorithms.feedback.joint import JointFit, cholesky, covariance_of
from rfsoc_star.array.types import ComplexArray, FloatArray

_MOST_PASSES = 6
_SETTLED = 0.03  # the rms by which a pass still turns the phases, in radians
_CLEAR_SIGMAS = 5.0
_FEWEST_FOR_A_MISS = 5
# While little is known, losing an element often fits a little better. A death halves every miss.
_TOLL = np.log(2)
_LEAST_MISS = 1e-3  # of a reading's power: no prediction is closer but by chance


def phase_of(waves: ComplexArray) -> ComplexArray:
    return np.exp(1j * np.angle(waves))


def on_circle(sizes: FloatArray, across: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean and the variance, along their likeliest phase, of waves of these sizes that have
    the variance `across` it."""
    coherence = np.exp(-across / (2 * sizes**2 + 1e-300))
    return sizes * coherence, (sizes * (1 - coherence**2)) ** 2 / 2


def common_miss(sizes: FloatArray, predicted: ComplexArray) -> complex:
    """The wave c that one receiver's predictions all lack, as far as its readings show one.

    |p + c|² = |p|² + 2·Re(p*·c) + |c|² is linear in c and |c|², so it needs no first guess.
    """
    if len(sizes) < _FEWEST_FOR_A_MISS:
        return 0j
    weights = 1 / (sizes + np.median(sizes) + 1e-30)
    rows = np.column_stack([2 * predicted.real, 2 * predicted.imag, np.ones(len(sizes))])
    excess = sizes**2 - np.abs(predicted) ** 2
    found = complex(*np.linalg.lstsq(rows * weights[:, None], excess * weights, rcond=None)[0][:2])
    # Small probes show its direction better than its size.
    tried = found * np.linspace(0, 3, 61)
    return tried[((np.abs(predicted + tried[:, None]) - sizes) ** 2).sum(axis=1).argmin()]


class MagnitudeFit(JointFit):
    """A `JointFit` to the sizes of the waves `start`, whose phases are only a first guess.

    `prior` is the waves' mean beforehand. Each receiver also multiplies its `outputs` by a real
    gain, with the covariance `gains` / 2. `across` is the first guess's variance across its phase.

    Attributes
    ----------
    waves, across : each reading's likeliest wave, and the variance across its phase.
    floor : the power that every detector adds, where the readings clearly show one.
    gains, gain_known : the change in each receiver's gain at each reading, and twice the fall in
        the variance of the last.
    """

    def __init__(
        self,
        columns: ComplexArray,
        kernels: ComplexArray,
        prior: ComplexArray,
        start: ComplexArray,
        across: FloatArray,
        outputs: ComplexArray,
        gains: FloatArray,
    ) -> None:
        count, rank = prior.shape
        upper = np.triu(covariance_of(columns, kernels))
        covariance = upper + np.triu(upper, 1).conj().T
        sizes, waves, across = np.abs(start).ravel(), start.ravel(), across.ravel()
        places = np.arange(count * rank).reshape(count, rank).T
        of_one_receiver = places[:, :, None], places[:, None]
        read, quietest = sizes, float((np.abs(start) ** 2).mean(axis=1).min())
        for _ in range(_MOST_PASSES):
            phases = phase_of(waves)
            turned = phases.conj()[:, None] * covariance * phases
            along, bent = on_circle(sizes, across)
            slopes = (phases.conj().reshape(count, rank) * outputs).real.T
            system = turned.real + np.diag(2 * bent)
            system[of_one_receiver] += slopes[:, :, None] * gains * slopes[:, None]
            root, miss = cholesky(system), along - (phases.conj() * prior.ravel()).real
            lift = 1 / (read + sizes + 1e-30)  # of each reading, by a floor of unit power
            miss += read - sizes
            self.floor = min(_clear_share(root, lift, miss), quietest)
            miss -= self.floor * lift
            was, sizes = sizes, np.sqrt(np.maximum(read**2 - self.floor, 0))
            weighted = lapack.dpotrs(root, miss, lower=True)[0]
            self.gains = np.einsum("mts,ms,sm->tm", gains, slopes, weighted.reshape(count, rank))
            waves = (prior + outputs * self.gains).ravel() + covariance @ (phases * weighted)
            # What the readings say of the waves' parts across their phases.
            told = blas.dtrsm(1.0, root, turned.imag.T, lower=True)
            across = np.maximum(turned.real.diagonal() - np.einsum("ij,ij->j", told, told), 0) / 2
            turns = np.angle(waves * phases.conj())
            if np.mean(turns**2 + ((sizes - was) * lift) ** 2) < _SETTLED**2:
                break
            across += (sizes * turns / 2) ** 2  # a phase that is still turning is less sure
        self.waves, self.across = waves.reshape(count, rank), across.reshape(count, rank)
        self.log_evidence = float(-miss @ weighted - np.log(root.diagonal()).sum())
        inverse = np.tril(lapack.dpotri(root, lower=True)[0]).T
        own, related = inverse[of_one_receiver], gains[:, -1] * slopes  # the upper triangle again
        self.gain_known = 2 * np.einsum("ms,mst,mt->m", related, own, related)
        self.gain_known -= np.einsum("ms,mss->m", related**2, own)
        # The phases point every way, so what is kept is the mean over both parts of each source.
        self._keep(columns, phases[:, None] * inverse * phases.conj() / 2, phases * weighted)


def _clear_share(root: FloatArray, shape: FloatArray, miss: FloatArray) -> float:
    """How much of `shape` there is in `miss`, or 0 if chance could explain that."""
    weighted = lapack.dpotrs(root, shape, lower=True)[0]
    firmness = weighted @ shape
    share = weighted @ miss / firmness
    return float(share) if share * np.sqrt(2 * firmness) > _CLEAR_SIGMAS else 0.0


class MagnitudeBatchFit(BatchFit):
    """For a batch whose `fields` are magnitudes. `heard` picks the same receivers in each."""

    _fit: MagnitudeFit

    @property
    def recovered(self) -> tuple[ComplexArray, FloatArray]:
        """The waves that were read, and their variances. Unheard ones keep the first guess."""
        waves, across = self._start.copy(), self._across.copy()
        waves[:, self._picked], across[:, self._picked] = self._fit.waves, self._fit.across
        return waves, across

    @property
    def floor(self) -> float:
        return self._fit.floor

    def deaths(self) -> tuple[FloatArray, ComplexArray]:
        """A death is too large a change for the linear fit, so the magnitudes are worked out."""
        sizes, foreseen = np.abs(self._start).T[:, :, None], self._outputs[:, :, None]
        least = _LEAST_MISS * (sizes**2).sum(axis=0) + 1e-300
        alive, dead = (
            np.log(((np.abs(waves) - sizes) ** 2).sum(axis=0) + least)
            for waves in (foreseen, foreseen - self._paths)
        )
        odds = len(self._heard) / 2 * (alive - dead - _TOLL)[::-1].cumsum(axis=0)[::-1].T
        return odds, np.full(odds.shape, -1 + 0j)

    def _phasors(self, batch: Batch, predicted: ComplexArray) -> ComplexArray:
        sizes = np.abs(super()._phasors(batch, predicted))
        guess = predicted + np.array(list(map(common_miss, sizes.T, predicted.T)))
        # A prediction is about as far off across its phase as along it.
        self._start, off = sizes * phase_of(guess), (sizes - np.abs(guess)) ** 2
        self._across = (off.mean(axis=0) + off.mean(axis=1, keepdims=True) + off) / 2
        return self._start

    def _infer(
        self, columns: ComplexArray, kernels: ComplexArray, miss: ComplexArray, heard: ComplexArray
    ) -> MagnitudeFit:
        self._heard = heard[0]
        self._picked = picked = np.abs(self._heard).argmax(axis=1)
        start, across = self._start[:, picked], self._across[:, picked]
        outputs = self._outputs[picked].T
        return MagnitudeFit(
            columns, kernels, start - miss, start, across, outputs, self._walk[picked]
        )

    def _receive_drifts(self) -> tuple[ComplexArray, FloatArray]:
        return self._fit.gains @ self._heard, self._fit.gain_known @ self._heard.real
