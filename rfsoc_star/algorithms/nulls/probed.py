"""An array's pattern near its nulls, from each element's reading at a few stops of a turntable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.algorithms.patterns.prediction import excitation_matrix
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import port_index

# Between two stops in a sector, the ends of the array turn against each other by at most this.
_STOPS_APART_RAD = 1.0
# The rms of a port's error and of its reflection, and of what neither explains in a reading.
_OWN_ERROR, _MISMATCH, _MISFIT = 0.1, 0.1, 0.007


def as_far_as_known(coupling: Coupling, freq_hz: float) -> Coupling:
    """One that says what radiates, however little was measured. The probe will correct it."""
    point = coupling.at(freq_hz)
    s = np.eye(point.n_ports) - excitation_matrix(point, "current")[0]
    leakage = np.nan_to_num(np.diag(point.with_leakage().s[0] - s))
    return replace(point, s=s[None], leakage=leakage[None], sigma=None)


class Stops:
    """The directions in which the probe is read. The first is the beam's own.

    Attributes
    ----------
    angles_deg : θ and φ, shape (stops, 2).
    of_null : the indices of each null's own stops, in rising θ.
    """

    def __init__(self, job: NullJob) -> None:
        spec, sectors = job.spec, []
        for first_deg, last_deg, phi_deg in spec.sectors_deg.tolist():
            gaps = np.ceil(np.radians(abs(last_deg - first_deg)) * job.size / _STOPS_APART_RAD)
            thetas = np.linspace(first_deg, last_deg, int(gaps) + 1).round(9).tolist()
            sectors.append([(phi_deg, theta_deg) for theta_deg in sorted(thetas)])
        stops = [(spec.phi_deg, spec.theta_deg), *sorted(set().union(*sectors))]
        self.angles_deg: FloatArray = np.array(stops, float)[:, ::-1]
        self.of_null = [np.array([stops.index(s, 1) for s in each]) for each in sectors]


class ProbedPattern:
    """`read` is what the probe read of a unit wave at each port, shape (stops, elements).

    A model of the coupling is fitted to that. What it still misses at a stop is put down to each
    element's own current. That carries the readings to the angles between the stops, and from the
    probe's distance to the far field.

    Attributes
    ----------
    at_probe, far : for each null, rows at its angles, on the scale of the readings.
    far_beam : the same toward the beam.
    conventional : the far field of the conventional beam there.
    likeness : how well the model fitted each stop's row beforehand, from 0 to 1.
    beam : the limits, on the fitted model's pattern.
    """

    def __init__(self, job: NullJob, stops: Stops, on_range: Range, read: ComplexArray) -> None:
        self.read, link, tx = read, job.link, port_index(job.link.tx)
        self._range, self._tx, self._k = on_range, tx, wavenumber(link.freq_hz)
        excitation = excitation_matrix(link.centre, job.spec.element)[0]
        near = np.array([on_range.near(each[:1], each[1])[0] for each in stops.angles_deg])
        modelled = near @ excitation[:, tx]
        overlap, sizes = (modelled.conj() * read).sum(axis=1), np.linalg.norm(modelled, axis=1)
        self.likeness = np.abs(overlap) / (sizes * np.linalg.norm(read, axis=1) + 1e-300)
        gains = overlap[:, None] / sizes[:, None] ** 2 + 1e-300
        self._exponent = _cosine_exponent(stops.angles_deg[:, 0], np.abs(gains[:, 0]))
        near = self._seen(near)
        change = _fitted_currents(near, excitation, link.centre.s[0], tx, read / gains)
        self._currents = excitation[:, tx] + change
        self._known = np.hstack([gains, (read - gains * (near @ self._currents)) / near[:, tx]])

        self.at_probe, self.far = [], []
        for own, theta_deg in zip(stops.of_null, job.angles_deg, strict=True):
            at_probe, far = self._between(own, stops.angles_deg[own], theta_deg)
            self.at_probe.append(at_probe)
            self.far.append(far)
        toward = stops.angles_deg[:1]
        self.far_beam = self._between(np.zeros(1, int), toward, toward[:, 0])[1][0]
        self.conventional = float(abs(self.far_beam @ link.tx_conventional))
        self.beam = job.beam(job.radiation.with_currents_changed(change))

    def _seen(self, near: ComplexArray) -> ComplexArray:
        """A nearer element sees the probe nearer to its own normal, where it radiates more."""
        return near * np.abs(near) ** self._exponent

    def _between(
        self, own: IntArray, stops_deg: FloatArray, theta_deg: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        known = np.array([np.interp(theta_deg, stops_deg[:, 0], k) for k in self._known[own].T]).T
        toward = direction(theta_deg, phi_deg := stops_deg[0, 1])
        to_pivot = np.exp(-1j * self._k * toward @ self._range.pivot_m)
        far = self._range.far(theta_deg, phi_deg) * to_pivot[:, None]
        near, far = (
            known[:, :1] * (each @ self._currents) + known[:, 1:] * each[:, self._tx]
            for each in (self._seen(self._range.near(theta_deg, phi_deg)), far)
        )
        return near, far


def _cosine_exponent(theta_deg: FloatArray, gains: FloatArray) -> float:
    """The q for which an element's field, cos θ to that power, best gives each stop's gain."""
    x, y = np.log([np.maximum(np.cos(np.radians(theta_deg)), 0.1), gains])
    x = x - x.mean()
    return float(np.clip((x @ y + 0.5e-3) / (x @ x + 1e-3), 0, 3))


def _fitted_currents(
    near: ComplexArray, excitation: ComplexArray, s: ComplexArray, tx: IntArray, read: ComplexArray
) -> ComplexArray:
    """The change in each element's current for a wave at each port, which best gives `read`.

    Each port's own current may be off, and every port reflects what reaches it from the others.
    """
    (count, size), own = read.shape, np.eye(len(s))[:, tx]
    reaching = np.nan_to_num(s[:, tx]) * (1 - own)
    modelled = near @ excitation[:, tx]
    terms = (
        _OWN_ERROR * near[:, tx, None] * np.eye(size),
        _MISMATCH * (near @ excitation)[:, None] * reaching.T,
        _OWN_ERROR * modelled[:, :, None] * np.eye(count)[:, None],  # each stop's gain
    )
    columns = np.concatenate(terms, axis=2).reshape(count * size, -1)
    gram = columns.conj().T @ columns + _MISFIT**2 * np.eye(columns.shape[1])
    found = np.linalg.solve(gram, columns.conj().T @ (read - modelled).ravel())
    reflections = _MISMATCH * found[size : size + len(s), None]
    return own * _OWN_ERROR * found[:size] + excitation @ (reflections * reaching)
