"""Fit the channels, the elements' positions and the law of their coupling all at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rfsoc_star.algorithms.calibration.array_model import ArrayModel
from rfsoc_star.algorithms.calibration.fit import LogSystem, normal_matrix, student_weights
from rfsoc_star.algorithms.calibration.uncertainty import (
    CORRELATED,
    Estimate,
    PairErrors,
    estimate_from,
    quadratic_forms,
)
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray

MOST_PORTS = 256
"""The fit is dense, so its time grows with the cube of the ports. Larger arrays go without it."""

_ROUNDS = 25
_SETTLED = 0.01
_LONGEST_STEP = 0.3
_PAIRS_A_PORT = 24
_MOSTLY = 0.8


@dataclass(frozen=True, eq=False)
class ProbeFields:
    """Each port's field at `position_m`, its channel included, and the variance of its log."""

    position_m: FloatArray
    fields: ComplexArray
    variance: FloatArray


@dataclass(frozen=True, eq=False)
class JointFit:
    """The channels, and the model's `parameters` with their `covariance`.

    `move_variance` is how far the elements were found to stray along an axis, in radians squared.
    """

    estimate: Estimate
    model: ArrayModel
    parameters: FloatArray
    covariance: FloatArray
    move_variance: float

    def displacements(self) -> tuple[FloatArray, FloatArray]:
        """Each element's move in metres, and its uncertainty; both (ports, 3).

        A move that coupling cannot show is zero, and as uncertain as the others are large.
        """
        model, moves = self.model, self._moves()
        block = self.covariance[: model.n_moves, : model.n_moves].reshape(moves.T.shape * 2)
        variance = np.full((model.count, 3), self.move_variance)
        # The same move of every element is unseen, so uncertainties are about the mean.
        about_mean = np.einsum("aiai->ia", block) - np.einsum("aiaj->a", block) / model.count**2
        variance[:, : model.n_axes] = (1 + CORRELATED) * np.maximum(about_mean, 0)
        variance[:, : model.n_axes] += self.only_stretched * self._stretch() ** 2
        shift = moves @ model.axes[: model.n_axes]
        return shift / model.wavenumber, np.sqrt(variance @ model.axes**2) / model.wavenumber

    @property
    def only_stretched(self) -> bool:
        """Whether the moves are mostly one even stretch, which a different element would mimic."""
        return bool((self._stretch() ** 2).sum() > _MOSTLY * (self._moves() ** 2).sum())

    def _moves(self) -> FloatArray:
        return self.parameters[: self.model.n_moves].reshape(self.model.n_axes, -1).T

    def _stretch(self) -> FloatArray:
        places = (self.model.places - self.model.places.mean(axis=0))[:, : self.model.n_axes]
        return places @ np.linalg.lstsq(places, self._moves(), rcond=None)[0]

    def paths_to(self, probe_m: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """Each port's path to a probe, and the variance of its gain or phase about the mean."""
        no_pairs = np.zeros(0, int)
        paths = self.model.predict(self.parameters, no_pairs, no_pairs, probe_m)
        slopes = paths.slopes - paths.slopes.mean(axis=0)
        return paths.values, ((slopes @ self.covariance) * slopes.conj()).sum(axis=1).real / 2


def strongest_pairs(measured: ComplexArray, use: BoolArray) -> BoolArray:
    """Of the pairs in `use`, each port's strongest: the rest add time and little else."""
    level = np.where(use, np.abs(measured), 0)
    level = np.maximum(level, level.T)
    strong = level >= np.sort(level, axis=1)[:, -min(_PAIRS_A_PORT, len(level)), None]
    return use & (strong | strong.T)


def fit_jointly(
    system: LogSystem, errors: PairErrors, model: ArrayModel, probe: ProbeFields | None = None
) -> JointFit:
    """Gauss–Newton steps on readings r·S·t, from the channels in `system.start`.

    How far the elements stray is learned from the readings too, starting from `errors.model`. So a
    misfit that positions do not explain leaves them in place.
    """
    count, n_pairs, x = model.count, len(system.rx), np.nan_to_num(system.start)
    observed, design, mix = system.observed, system.design, errors.mix
    probe_variance, probe_m = np.zeros(0), None
    if probe is not None:
        heard, probe_m = ~np.isnan(probe.fields), probe.position_m
        observed = np.append(observed, np.where(heard, probe.fields, 1))
        probe_variance = np.where(heard, probe.variance, 1e12)
        design = sparse.vstack([design, sparse.eye(count, 2 * count)], format="csr")
        mix = sparse.block_diag([mix, sparse.eye(count)], format="csr")
    channels = sparse.block_diag([mix @ design] * 2, format="csr")
    move_variance = expected_moves = errors.model + 1e-10
    parameters = np.zeros(len(model.prior_variances(move_variance)))

    def linearised() -> tuple[ComplexArray, FloatArray]:
        found = model.predict(parameters, system.rx, system.tx, probe_m)
        ratio, slopes = observed * np.exp(-(design @ x)) / found.values, mix @ found.slopes
        return ratio, np.vstack([slopes.real, slopes.imag])

    ratio, slopes = linearised()
    # The model's scale is its own, so the common factors of t and r are first brought to it.
    if probe is not None:
        x[:count] += _typical_log(ratio[n_pairs:][heard])
    x[count:] += _typical_log(linearised()[0][:n_pairs])
    ratio, slopes = linearised()
    stiffness = np.eye(4 * count)
    if not model.anchored:
        # A free law could trade its scale for theirs, along a curve that the steps cannot follow.
        common = np.kron(np.eye(2), system.used)
        stiffness += 1e6 * common.T @ common / count**2
    for _ in range(_ROUNDS):
        residual = mix @ np.log(ratio)
        on_probe = student_weights(probe_variance, np.abs(residual[n_pairs:]) ** 2)
        weight = np.tile(2 * np.append(errors.weights(residual[:n_pairs]), on_probe), 2)
        prior = 1 / model.prior_variances(move_variance)
        weighted = weight[:, None] * slopes
        across = channels.T @ weighted
        own = normal_matrix(channels, weight) + stiffness
        covariance = np.linalg.inv(
            np.block([[own, across], [across.T, slopes.T @ weighted + np.diag(prior)]])
        )
        pull = weight * np.append(residual.real, residual.imag)
        step = covariance @ np.append(channels.T @ pull, slopes.T @ pull - prior * parameters)
        longest = np.abs(step).max()
        gain, phase, change = np.split(
            step * _LONGEST_STEP / max(longest, _LONGEST_STEP), [2 * count, 4 * count]
        )
        x, parameters, before = x + gain + 1j * phase, parameters + change, errors.model

        (of_channels, mixed), (_, of_model) = (
            np.hsplit(rows, [4 * count]) for rows in np.vsplit(covariance, [4 * count])
        )
        spread = ((2 * channels @ mixed + slopes @ of_model) * slopes).sum(axis=1)
        leverage = weight * (quadratic_forms(channels, of_channels) + spread)
        ratio, slopes = linearised()
        errors.learn((mix @ np.log(ratio))[:n_pairs], leverage.reshape(2, -1).mean(0)[:n_pairs])
        moves = parameters[: model.n_moves]
        seen = (1 - of_model.diagonal()[: model.n_moves] / move_variance).sum()
        move_variance = (moves @ moves + expected_moves) / (seen + 1)
        if longest < _SETTLED and abs(errors.model - before) < 0.1 * before + 1e-9:
            break

    gains, phases = of_channels[: 2 * count, : 2 * count], of_channels[2 * count :, 2 * count :]
    estimate = estimate_from(system, x, (gains + phases) / 2, errors, count)
    return JointFit(estimate, model, parameters, of_model, move_variance)


def _typical_log(ratios: ComplexArray) -> complex:
    return complex(np.median(np.log(np.abs(ratios))), np.angle((ratios / np.abs(ratios)).sum()))
