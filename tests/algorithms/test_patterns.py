"""The range's mathematics, against planted sources and textbook figures."""

import numpy as np
import pytest
from support import FREQ_HZ, WAVELENGTH_M, db

import rfsoc_star as rs
from rfsoc_star.algorithms.patterns.cut import Cut
from rfsoc_star.algorithms.patterns.echo import echo_level
from rfsoc_star.algorithms.patterns.far_field import Range

K = 2 * np.pi / WAVELENGTH_M
THETA = np.arange(-90.0, 91, 2)


def toward(theta_deg, phi_deg):
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def over_ground(geometry, currents):
    """Each source a quarter wave in front, and its image behind: none is where the fit has one."""
    up = np.array([0, 0, WAVELENGTH_M / 4])
    return np.vstack([geometry.positions_m + up, geometry.positions_m - up]), np.r_[
        currents, -currents
    ]


def fields(points_m, currents, on_range, theta_deg, phi_deg):
    """(near, far)."""
    probe_m = on_range.pivot_m + on_range.distance_m * toward(theta_deg, phi_deg)
    range_m = np.linalg.norm(probe_m[:, None] - points_m, axis=-1)
    near = np.exp(-1j * K * (range_m - on_range.distance_m)) * on_range.distance_m / range_m
    return near @ currents, np.exp(1j * K * toward(theta_deg, phi_deg) @ points_m.T) @ currents


def corrected(on_range, near, expected, sigma=0.0, phi_deg=0, read_deg=THETA):
    noise = np.full((len(near), 1), sigma)
    return on_range.to_far_field(THETA, phi_deg, near[:, None], noise, expected[None], read_deg)[
        :, 0
    ]


@pytest.mark.parametrize(
    ("rows", "phi_deg", "distance_m"), [(1, 0, 1), (4, 0, 2), (4, 90, 2), (6, 30, 3)]
)
def test_the_far_field_is_found_from_near_by_though_the_currents_are_not_as_expected(
    rows, phi_deg, distance_m
):
    rng, corner_m = np.random.default_rng(rows), np.array([0.4, 0.3, 0.1])
    geometry = rs.Geometry(rs.Geometry.grid(rows, 8, 0.06, 0.07).positions_m + corner_m)
    probe_m = geometry.positions_m.mean(axis=0) + np.array([0, 0, distance_m])
    on_range = Range(geometry, probe_m, FREQ_HZ)
    expected = np.exp(-1j * K * geometry.positions_m @ toward(20, phi_deg))
    truth = over_ground(geometry, expected * (1 + 0.1 * rng.normal(size=(8 * rows, 2)) @ [1, 1j]))
    read_deg = THETA + rng.uniform(-0.2, 0.2, len(THETA))
    near = fields(*truth, on_range, read_deg, phi_deg)[0]
    far = fields(*truth, on_range, THETA, phi_deg)[1]
    found = corrected(on_range, near, expected, phi_deg=phi_deg, read_deg=read_deg)
    found *= np.vdot(found, far) / np.vdot(found, found)  # rows across the cut turn it as a whole
    miss_db = db(np.abs(found - far).max() / np.abs(far).max())
    assert miss_db < (-45 if rows == 1 else -37)  # one cut cannot see errors that lie across it
    assert miss_db < db(np.abs(np.abs(near) - np.abs(far)).max() / np.abs(far).max()) - 6


def test_noise_is_taken_out_but_a_scatterer_that_the_model_lacks_is_kept():
    geometry, ones = rs.Geometry.grid(1, 8, 0.06, 0.06), np.ones(8, complex)
    on_range = Range(geometry, np.array([0, 0, 1000.0]), FREQ_HZ)
    near, far = fields(geometry.positions_m, ones, on_range, THETA, 0)
    noise = 0.05 * np.random.default_rng(0).normal(size=(len(THETA), 2)) @ [1, 1j] / 2**0.5
    assert np.std(corrected(on_range, near + noise, ones, 0.05) - far) < 0.6 * 0.05
    mast = fields(np.array([[0.1, 0, -0.9]]), np.array([0.4]), on_range, THETA, 0)[0]
    assert np.std(corrected(on_range, near + mast + noise, ones, 0.05) - far - mast) < 0.06


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("echo_db", [-25, -40])
def test_an_echo_is_told_from_the_cables_ripple_and_from_noise(echo_db, has_phase):
    rng, freq_hz = np.random.default_rng(0), np.linspace(2.3e9, 2.5e9, 11)
    delay = lambda seconds: np.exp(-2j * np.pi * freq_hz * seconds)  # noqa: E731
    direct = np.array([0.5, 0.9, 1, 0.9, 0.5])[:, None] * delay(
        np.linspace(-6e-10, 6e-10, 5)[:, None]
    )
    cables = delay(40e-9) * (1 + 0.1 * delay(17e-9))
    noise = 0.002 * rng.normal(size=(5, 11, 2)) @ [1, 1j] / 2**0.5

    def found_db(echo):
        readings = cables * (direct + echo * delay(11e-9)) + noise
        readings = readings if has_phase else np.abs(readings)
        return db(echo_level(freq_hz, readings, np.full((5, 11), 0.002 * has_phase)))

    assert found_db(10 ** (echo_db / 20)) == pytest.approx(echo_db, abs=3)
    assert found_db(0) < -52


@pytest.mark.parametrize("steer_deg", [0, 30])
def test_a_cut_has_the_textbook_figures_between_its_samples(steer_deg):
    theta_deg, shift = np.arange(-89.0, 90, 4), np.sin(np.radians(steer_deg))
    sines = np.sin(np.radians(theta_deg)) - shift
    cut = Cut(theta_deg, np.exp(1j * np.pi * np.outer(sines, np.arange(8) - 3.5)).mean(axis=1), 4)

    def angles(half_width):
        return np.degrees(np.arcsin(shift + np.array([-half_width, half_width])))

    assert cut.beam_deg == pytest.approx(steer_deg, abs=0.02)
    assert cut.beamwidth_deg == pytest.approx(np.ptp(angles(0.1115)), abs=0.05)
    assert cut.sidelobe[1] == pytest.approx(-12.8, abs=0.05)
    assert [at for at, _ in cut.first_nulls] == pytest.approx(angles(0.25), abs=0.05)
    assert cut.highest_db(*[round(angles(0.25)[1], 2)] * 2) < -50
    assert np.isnan(cut.highest_db(80, 95))


def test_a_cut_that_is_short_or_coarse_claims_nothing_more():
    short = Cut(np.array([-2.0, 0, 2]), np.array([0.9, 1, 0.9]), 4)
    assert (short.beam_deg, short.first_nulls) == (0, [])
    assert np.isnan([short.beamwidth_deg, *short.sidelobe]).all()
    assert np.isnan(Cut(np.arange(-60.0, 61, 20), np.ones(7), 4).highest_db(10, 10))
