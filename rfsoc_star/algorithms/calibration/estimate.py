"""One frequency's channels and their uncertainty, by each route."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rfsoc_star.algorithms.calibration import routes
from rfsoc_star.algorithms.calibration.array_model import ArrayModel
from rfsoc_star.algorithms.calibration.faults import Diagnosis, diagnose
from rfsoc_star.algorithms.calibration.fit import LogSystem
from rfsoc_star.algorithms.calibration.joint import (
    MOST_PORTS,
    JointFit,
    ProbeFields,
    fit_jointly,
    strongest_pairs,
)
from rfsoc_star.algorithms.calibration.shrinkage import centred, shrink
from rfsoc_star.algorithms.calibration.uncertainty import Estimate, PairErrors, weigh
from rfsoc_star.array.codes import StateError
from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray

# Edge elements really do couple differently, so a lattice must forgive more.
_MISFIT, _LATTICE_MISFIT = 0.15, 0.6
_LATTICE_TIER = 2
# A strong pair's relative error, assumed where no pair is spare to show it.
_REFERENCE_ERROR, _LATTICE_ERROR = 0.05, 0.15
_NEGLIGIBLE_ERROR, _USELESS_ERROR = 0.005, 0.45
# What a probe sees of an element that no model of coupling explains, and what coupling itself adds.
_UNLIKE_ELEMENTS, _UNKNOWN_COUPLING = 0.008, 0.13


@dataclass(frozen=True, eq=False)
class Measured:
    """One frequency's readings r·S·t, their noise if it was stored, and the pairs to use."""

    s: ComplexArray
    sigma: FloatArray | None
    wanted: BoolArray
    geometry: Geometry
    freq_hz: float

    def pair_errors(self, system: LogSystem, found: Diagnosis, typical: float) -> PairErrors:
        """The error model of a system's rows. With no `typical` model error, rows are ratios."""
        if self.sigma is None:
            return PairErrors(system, None, typical)
        with np.errstate(divide="ignore"):
            relative = (self.sigma / np.abs(self.s))[np.ix_(found.rows, found.columns)]
        relative = relative if typical else np.hypot(relative, relative.T)
        return PairErrors(system, relative[system.rx, system.tx], typical)

    def refit(
        self,
        found: Diagnosis,
        start: ComplexArray,
        error: float,
        model: ArrayModel,
        use: BoolArray | bool = True,
        probe: ProbeFields | None = None,
    ) -> JointFit:
        """The joint fit, from logarithms of t and r that leave a model error of about `error`."""
        t, r = np.split(start, 2)
        usable = self.wanted & use & ~np.isnan(found.data + r[:, None] + t)
        system = routes.by_model(found.data, strongest_pairs(found.data, usable), start)
        return fit_jointly(system, self.pair_errors(system, found, error), model, probe)

    def rough_model(self, found: Diagnosis, start: ComplexArray) -> ArrayModel:
        t, r = np.split(np.exp(start), 2)
        s = np.where(self.wanted, found.data / (r[:, None] * t), np.nan)
        return ArrayModel.from_estimate(s, self.geometry, self.freq_hz)

    @property
    def suits_model(self) -> bool:
        """Its law is one of distance, which the two ports of a dual-polarised element lack."""
        apart = len(np.unique(self.geometry.positions_m.round(6), axis=0)) == len(self.s)
        return apart and len(self.s) <= MOST_PORTS

    @property
    def mutual(self) -> BoolArray:
        return ~np.eye(len(self.s), dtype=bool)


@dataclass(frozen=True, eq=False)
class Channels:
    """One frequency's solution, before any common factor is taken out.

    `sigma`, (2, ports), is the uncertainty of ln t and of ln r: its real part for the gain and its
    imaginary part for the phase. `model_error` is a strong pair's against the route's model, with
    the elements where they belong, and `error_left` is the same once they are free to move. `spare`
    is how many pairs were left over to show it. `moved` is the fit of a reference with its elements
    free to move, and `radiating` is I − βS, where a probe gave it.
    """

    diagnosis: Diagnosis | None
    t: ComplexArray
    r: ComplexArray
    sigma: ComplexArray
    model_error: float = np.nan
    error_left: float = np.nan
    spare: float = np.inf
    moved: JointFit | None = None
    radiating: ComplexArray | None = None

    @property
    def shift_m(self) -> FloatArray | None:
        """The elements' displacements, if they explain most of the model's error."""
        if (
            self.moved is None
            or self.moved.only_stretched
            or self.error_left > self.model_error / 2
        ):
            return None
        return self.moved.displacements()[0]


def against_reference(measured: Measured, reference: ComplexArray, locate: bool) -> Channels:
    """Fit the channels, and the positions too where the reference is off or `locate` asks."""
    route, count = partial(routes.by_reference, reference=reference), len(reference)
    found = diagnose(measured.s, measured.wanted, route, _MISFIT)
    errors = measured.pair_errors(found.system, found, _REFERENCE_ERROR)
    best = rigid = weigh(found.system, found.fit.x, errors, count)
    off, joint = rigid.model_error > _NEGLIGIBLE_ERROR, None
    if (off or locate) and measured.suits_model:
        model = ArrayModel.from_reference(reference, measured.geometry, measured.freq_hz)
        joint = measured.refit(found, rigid.x, rigid.model_error, model, np.abs(reference) > 0)
        best = _better(rigid, joint.estimate) if off else rigid
    return _shrunk(found, best, rigid, joint)


def from_paths(
    measured: Measured, receive: ComplexArray, pinned: ComplexArray | None, survey: StateError
) -> Channels:
    """Reciprocity gives t / r, so each receive path's error passes straight into its channel."""
    found, estimate = _by_reciprocity(measured, receive)
    t = np.exp(estimate.x[: len(receive)])
    noise, error = estimate.covariance[:, 0, 0], survey.log_sigma
    sigma = np.sqrt(noise + error.real**2) + 1j * np.sqrt(noise + error.imag**2)
    t = t if pinned is None else t * np.nanmean(pinned / t)
    return Channels(
        found, t, receive, np.array([sigma, np.where(np.isnan(receive), np.nan, error)])
    )


def on_lattice(
    measured: Measured, cells: IntArray, known_deg: Mapping[int, float], every_tier: bool
) -> Channels:
    """Take equal steps to couple equally, and then refine that by the model, which has edges."""
    count = len(cells)
    near = within_tier(measured.geometry, _LATTICE_TIER) if every_tier else measured.wanted
    found = diagnose(measured.s, near, partial(routes.by_lattice, cells=cells), _LATTICE_MISFIT)
    errors = measured.pair_errors(found.system, found, _LATTICE_ERROR)
    rigid = weigh(found.system, found.fit.x, errors, count)
    signs = routes.lattice_signs(np.exp(rigid.x[:count]), cells, known_deg)
    best = rigid = replace(rigid, x=rigid.x[: 2 * count] + np.tile(np.log(signs + 0j), 2))
    if rigid.model_error > _NEGLIGIBLE_ERROR and measured.suits_model:
        model = measured.rough_model(found, rigid.x)
        joint = measured.refit(found, rigid.x, rigid.model_error, model, measured.mutual)
        best = _better(rigid, joint.estimate)
    return _shrunk(found, best, rigid, None)


def by_probe(
    measured: Measured, probe: ProbeFields, position_sigma_m: float, coupled: bool
) -> Channels:
    """Divide each port's field by its path to the probe.

    That path includes what the neighbours radiate again, which the model of the coupling gives if
    the elements are `coupled` and pairs were read both ways. Those pairs also give r.
    """
    count, k = len(measured.s), wavenumber(measured.freq_hz)
    toward = probe.position_m - measured.geometry.positions_m
    distance = np.linalg.norm(toward, axis=1)
    t = probe.fields * distance * np.exp(1j * k * distance)
    variance = probe.variance / 2 * (1 + 1j) + _path_variance(measured, toward, position_sigma_m)
    unmodelled = _UNKNOWN_COUPLING**2 * coupled

    def channels(t: ComplexArray, extra: FloatArray | float) -> tuple[ComplexArray, ComplexArray]:
        total = variance + (1 + 1j) * extra
        return t, np.sqrt(total.real) + 1j * np.sqrt(total.imag)

    if not routes.all_read_both_ways(measured.wanted & ~np.isnan(measured.s)):
        t, sigma = channels(t, unmodelled)
        return Channels(None, t, np.full(count, np.nan, complex), np.array([sigma, sigma * np.nan]))
    found, ratios = _by_reciprocity(measured, np.ones(count, complex))
    t_over_r, radiating = np.exp(ratios.x[:count]), None
    if coupled and measured.suits_model:
        start = np.log(np.append(t, t / t_over_r))
        model = measured.rough_model(found, start)
        weighed = replace(probe, variance=variance.real + variance.imag)
        joint = measured.refit(found, start, _LATTICE_ERROR, model, measured.mutual, weighed)
        paths, path_variance = joint.paths_to(probe.position_m)
        # An element unlike the rest shows as a difference between the probe and the coupling.
        unlike = np.log(centred(probe.fields / paths / np.exp(joint.estimate.x[:count])))
        t, sigma = channels(
            probe.fields / paths, path_variance + np.nan_to_num(np.abs(unlike)) ** 2
        )
        radiating = model.radiating(joint.parameters)
    else:
        t, sigma = channels(t, unmodelled)
    noise = ratios.covariance[:, 0, 0]
    on_receive = np.sqrt(sigma.real**2 + noise) + 1j * np.sqrt(sigma.imag**2 + noise)
    return Channels(found, t, t / t_over_r, np.array([sigma, on_receive]), radiating=radiating)


def _path_variance(measured: Measured, toward: FloatArray, position_sigma_m: float) -> ComplexArray:
    """Of each direct path's gain (the real part) and phase, about the array's mean."""
    bearing = toward / np.linalg.norm(toward, axis=1, keepdims=True)
    normal = principal_axes(measured.geometry, bearing.mean(axis=0))[2]
    bearing = bearing - bearing.mean(axis=0)
    apart = (bearing**2).sum(axis=1)
    misplaced = (wavenumber(measured.freq_hz) * position_sigma_m) ** 2 * apart
    # A ground plane puts the elements' phase centres as much as a quarter wave behind them.
    behind = (np.pi / 2 * bearing @ normal) ** 2
    element_pattern = (2 * bearing @ normal) ** 2
    return _UNLIKE_ELEMENTS**2 * (1 + 1j) + element_pattern + 1j * (misplaced + behind)


def _by_reciprocity(measured: Measured, receive: ComplexArray) -> tuple[Diagnosis, Estimate]:
    route = partial(routes.by_paths, receive=receive)
    found = diagnose(measured.s, measured.wanted, route, _MISFIT)
    errors = measured.pair_errors(found.system, found, 0.0)
    return found, weigh(found.system, found.fit.x, errors, len(receive))


def _better(rigid: Estimate, joint: Estimate) -> Estimate:
    return joint if joint.model_error < rigid.model_error else rigid


def _shrunk(found: Diagnosis, best: Estimate, rigid: Estimate, moved: JointFit | None) -> Channels:
    (t, r), covariance = np.split(np.exp(best.x), 2), best.covariance
    if best.model_error > _USELESS_ERROR and not np.isnan(t / r).all():
        # Only t / r is left, which reciprocity gave, and it is shared out evenly.
        half = np.sqrt(centred(t / r))
        t, r = half * np.nanmean(t / centred(t)), np.nanmean(r / centred(r)) / half
        covariance = covariance + 1
    t, r, sigma = shrink(t, r, covariance, best.spare)
    return Channels(found, t, r, sigma, rigid.model_error, best.model_error, rigid.spare, moved)
