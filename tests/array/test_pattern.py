import numpy as np
import pytest
from scipy.signal.windows import chebwin
from support import FREQ_HZ, WAVELENGTH_M, second_highest_peak_db

import rfsoc_star as rs


def pattern(geometry, taper=1, theta_deg=0, phi_deg=0):
    values = taper * geometry.conventional_beam(FREQ_HZ, theta_deg, phi_deg)
    weights = rs.Weights(range(1, geometry.n_ports + 1), values)
    return rs.Pattern(geometry, weights, FREQ_HZ, theta_deg, phi_deg), weights


def test_a_long_uniform_line_has_the_textbook_figures():
    beam, _ = pattern(rs.Geometry.line(100, WAVELENGTH_M / 2))
    assert beam.sidelobe_db == pytest.approx(-13.26, abs=0.01)
    assert beam.beamwidth_deg() == pytest.approx(np.degrees(0.886 / 50), rel=2e-3)
    assert beam.gain_loss_db == pytest.approx(0, abs=1e-9)


@pytest.mark.filterwarnings("ignore:This window")
def test_a_chebyshev_taper_has_its_design_sidelobes_when_steered():
    beam, _ = pattern(rs.Geometry.line(12, 0.4 * WAVELENGTH_M), chebwin(12, 30), theta_deg=25)
    assert beam.sidelobe_db == pytest.approx(-30, abs=0.01)


def test_a_grating_lobe_counts_as_a_sidelobe():
    beam, _ = pattern(rs.Geometry.grid(4, 4, 0.9 * WAVELENGTH_M), theta_deg=30)
    assert beam.sidelobe_db == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_sidelobes_match_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    geometry = rs.Geometry.hexagon(3, 0.55 * WAVELENGTH_M)
    taper = rng.uniform(0.4, 1, 37) * np.exp(0.2j * rng.normal(size=37))
    beam, weights = pattern(geometry, taper, rng.uniform(0, 40), rng.uniform(0, 360))
    assert beam.sidelobe_db == pytest.approx(second_highest_peak_db(geometry, weights), abs=0.05)


def test_an_array_turned_out_of_the_xy_plane_keeps_its_sidelobes():
    flat = rs.Geometry.grid(4, 6, WAVELENGTH_M / 2)
    upright = rs.Geometry(flat.positions_m[:, [0, 2, 1]])
    expected = pattern(flat)[0].sidelobe_db
    assert pattern(upright, theta_deg=90, phi_deg=90)[0].sidelobe_db == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("count", [1, 2])
def test_a_beam_with_no_sidelobe_has_no_sidelobe_level(count):
    assert pattern(rs.Geometry.line(count, WAVELENGTH_M / 2))[0].sidelobe_db == -np.inf
