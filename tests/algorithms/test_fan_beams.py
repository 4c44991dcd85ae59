"""A narrow array's beam is a fan, whose ridge is no sidelobe."""

import numpy as np
import pytest
from support import FREQ_HZ, WAVELENGTH_M, db, example, made_up_array, second_highest_peak_db

import rfsoc_star as rs
from rfsoc_star.array.geometry import direction

LINE = example("line-8")
THETA, PHI = (a.ravel() for a in np.meshgrid(np.arange(0, 181, 2.0), np.arange(0, 360, 4.0)))


def grid(rows, columns):
    geometry = rs.Geometry.grid(rows, columns, WAVELENGTH_M / 2)
    return made_up_array(geometry), geometry


def crooked_line(error_m):
    errors = np.random.default_rng(1).normal(0, error_m, (8, 3)) * [0, 1, 1]
    return rs.Geometry(LINE[1].positions_m + errors)


def nulled(array, patterns=None, **job):
    spec = rs.NullSpec(nulls=[50], element="ideal", max_sidelobe_db=-20, **job)
    return rs.solve_nulls(*array, spec, patterns=patterns, effort=0.1)


@pytest.mark.parametrize("main_lobe_deg", [None, 20])
@pytest.mark.parametrize("rows", [2, 3, 4])
def test_the_true_sidelobes_of_a_few_rows_keep_the_limit(rows, main_lobe_deg):
    array = grid(rows, 8)
    design = nulled(array, main_lobe_deg=main_lobe_deg)
    assert second_highest_peak_db(array[1], design.weights) <= design.sidelobe_db + 0.1 < -19.9
    assert design.main_lobe_deg < 21 < 40 < design.main_lobe_across_deg
    assert design.gain_loss_db < 7


@pytest.mark.parametrize("rows", [1, 4])
def test_patterns_over_the_whole_sphere(rows):
    array = grid(rows, 8)
    patterns = rs.EmbeddedPatterns(THETA, PHI, array[1].response(FREQ_HZ, direction(THETA, PHI)))
    design = nulled(array, patterns)
    assert design.sidelobe_db <= -20
    assert rs.Pattern(array[1], design.weights, FREQ_HZ).sidelobe_db < -19.5


@pytest.mark.parametrize("error_m", [1e-4, 1e-3])
@pytest.mark.parametrize("theta_deg", [0, 20])
def test_a_line_that_is_not_quite_straight(error_m, theta_deg):
    geometry = crooked_line(error_m)
    design = nulled((LINE[0], geometry), theta_deg=theta_deg)
    assert design.sidelobe_db <= -20
    turns = np.exp(0.05j * np.random.default_rng(0).normal(size=8))
    beam = geometry.response(FREQ_HZ, direction(theta_deg, 0)).conj() * turns
    pattern = rs.Pattern(geometry, rs.Weights("1-8", beam), FREQ_HZ, theta_deg)
    cut_deg = np.linspace(-90, 90, 1801)
    far = np.abs(np.sin(np.radians(cut_deg)) - np.sin(np.radians(theta_deg))) > 0.25
    assert pattern.sidelobe_db == pytest.approx(db(pattern.field(cut_deg[far], 0)).max(), abs=1)


def test_a_grating_lobe_across_the_fan_is_still_a_sidelobe():
    geometry = rs.Geometry(grid(2, 8)[1].positions_m * [1, 2, 1])
    spec = rs.NullSpec(nulls=[50], element="ideal", max_gain_loss_db=2)
    assert rs.solve_nulls(made_up_array(geometry), geometry, spec, effort=0.1).sidelobe_db > -3


def test_a_digital_array_with_a_stated_radius():
    coupling, geometry = grid(4, 8)
    spec = rs.AlstarSpec(rx="17-32", max_sidelobe_db=-15, main_lobe_radius=0.3)
    design = rs.solve_alstar(coupling, geometry, spec)
    assert second_highest_peak_db(geometry, design.tx) < -14.9
