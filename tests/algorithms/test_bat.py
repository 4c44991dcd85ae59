"""Luyen's bat algorithm, against eq. 11 written out afresh and against full-wave patterns."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import find_peaks
from support import FREQ_HZ, SHARED, WAVELENGTH_M, db, example, needs_shared

import rfsoc_star as rs
from rfsoc_star.algorithms.nulls.bat import PatternFit, fly

LINE = example("line-8")
CUT_DEG = np.arange(-90, 91)
FEW = rs.BatSettings(population=100)
# Dolph's −30 dB weights.
CHEBYSHEV = {
    7: [0.2642, 0.5683, 0.8738, 1, 0.8738, 0.5683, 0.2642],
    8: [0.2622, 0.5187, 0.8120, 1, 1, 0.8120, 0.5187, 0.2622],
}


def array_factor(weights, theta_deg):
    """Of a half-wave line."""
    phases = np.pi * np.outer(np.sin(np.radians(theta_deg)), np.arange(len(weights)))
    return np.abs(np.exp(1j * phases) @ weights)


def highest_sidelobe_db(field):
    peaks = np.sort(np.abs(field)[find_peaks(np.r_[0, np.abs(field), 0])[0] - 1])
    return db(peaks[-2] / peaks[-1])


def currents(design):
    return (np.eye(8) - LINE[0].at(FREQ_HZ).s[0]) @ design.weights.values


def by_bat(nulls, bat=FEW, array=LINE, seed=0, **job):
    spec = rs.NullSpec(nulls=nulls, **{"continuous": True} | job)
    return rs.solve_nulls(*array, spec, method="bat", bat=bat, seed=seed)


def from_anywhere(count, settings):
    offsets, sines = np.pi * (np.arange(count) - (count - 1) / 2), np.sin(np.radians(CUT_DEG))
    fit = PatternFit(offsets, sines, np.empty(0), -30, settings)
    return fly(fit, settings, np.random.default_rng(0), random_start=True)


@pytest.mark.whole
def test_the_papers_flock_ends_at_the_optimum_of_eq_11():
    wanted = array_factor(CHEBYSHEV[8], CUT_DEG) / sum(CHEBYSHEV[8])

    def misses(weights):
        cut = array_factor(weights, CUT_DEG)
        return np.r_[cut / cut.max() - wanted, 100 * array_factor(weights, [40, 62]) / cut.max()]

    def symmetric(parts):
        return np.r_[parts.view(complex)[::-1].conj(), parts.view(complex)]

    start = np.array(CHEBYSHEV[8][4:], complex).view(float)
    least = 2 * least_squares(lambda parts: misses(symmetric(parts)), start).cost
    found = [(misses(currents(by_bat([40, 62], None, seed=s))) ** 2).sum() for s in range(3)]
    assert np.median(found) == pytest.approx(least, rel=0.025)


@pytest.mark.parametrize("count", CHEBYSHEV)
def test_from_a_random_start_it_finds_the_chebyshev_weights(count):
    weights, history = from_anywhere(count, FEW)
    assert weights / np.abs(weights).max() == pytest.approx(CHEBYSHEV[count], abs=0.01)
    assert history[0] > 0.005 > history[100]
    assert (np.diff(history) <= 0).all()


def test_flight_alone_improves_on_the_start_and_the_threshold_ends_it():
    _, history = from_anywhere(8, rs.BatSettings(population=100, iterations=20, walk=0))
    assert history[-1] < 0.5 * history[0]
    _, history = from_anywhere(8, rs.BatSettings(population=100, threshold=0.005))
    assert history[-1] < 0.005 <= history[-2]


def test_currents_are_conjugate_symmetric_within_the_phase_limit():
    """The array factor is real only with the + that eq. 9 should have."""
    found = currents(by_bat([40], rs.BatSettings(population=50, max_phase_rad=0.01)))
    assert found == pytest.approx(found[::-1].conj())
    assert np.abs(np.angle(found)).max() == pytest.approx(0.01)


@needs_shared
@pytest.mark.parametrize(("continuous", "depth_db"), [(True, -52), (False, -48)])
def test_the_null_and_the_reported_sidelobes_hold_on_full_wave_patterns(continuous, depth_db):
    patterns = rs.read_patterns(SHARED / "arrays/line-8.patterns.csv")
    design = by_bat([40], continuous=continuous)
    field = patterns.fields @ design.weights.values
    assert db(field[patterns.theta_deg == 40] / np.abs(field).max()) < depth_db
    assert highest_sidelobe_db(field) < -25
    assert design.sidelobe_db == pytest.approx(highest_sidelobe_db(field), abs=0.5)


@pytest.mark.parametrize(("theta_deg", "target_db"), [(0, None), (25, -25), (-15, -40)])
def test_sidelobes_are_peaks_and_not_the_main_lobes_skirt_in_any_port_order(theta_deg, target_db):
    place = np.random.default_rng(0).permutation(11)
    geometry = rs.Geometry(np.outer(place * WAVELENGTH_M / 2, [1, 0]))
    array = rs.Coupling(FREQ_HZ, np.zeros((11, 11), complex)), geometry
    design = by_bat([-50], array=array, theta_deg=theta_deg, max_sidelobe_db=target_db)
    weights, fine_deg = design.weights.values[np.argsort(place)], np.linspace(-90, 90, 3601)
    field = array_factor(weights, fine_deg)
    assert fine_deg[field.argmax()] == pytest.approx(theta_deg, abs=0.5)
    assert db(array_factor(weights, [-50]) / field.max()) < -60
    assert design.sidelobe_db == pytest.approx(highest_sidelobe_db(field), abs=0.05)
    assert design.sidelobe_db == pytest.approx(target_db or -30, abs=4)
    beyond = field[np.abs(fine_deg - theta_deg) >= design.main_lobe_deg]
    assert db(beyond.max() / field.max()) <= design.sidelobe_db + 0.05


def test_only_a_uniform_line_will_do():
    with pytest.raises(rs.InputError, match="uniform line"):
        by_bat([40], array=example("panel-5x8"))
