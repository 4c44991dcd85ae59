"""Calibration when the model is not the array: its uncertainty, its warnings and its restraint."""

from dataclasses import replace

import numpy as np
import pytest
from dipoles import dipole_coupling, dipole_grid, jitter_m
from support import FREQ_HZ, WAVELENGTH_M, db, example, made_up_array, planted_errors, rms_miss

import rfsoc_star as rs
from rfsoc_star.array.geometry import direction

GRID = dipole_grid()
DESIGNED = dipole_coupling(GRID.positions_m)
SHIFT_M = jitter_m(GRID, 0.008)
BUILT = dipole_coupling(GRID.positions_m + SHIFT_M)
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_honest(found, t):
    missed_deg, stated_deg = rms_miss(found.tx, t)[1], rms(found.tx_sigma_deg)
    assert 0.7 * missed_deg < stated_deg < max(4 * missed_deg, 1)


@pytest.fixture(scope="module")
def moved():
    measured, t, _ = planted_errors(BUILT)
    with pytest.warns(UserWarning, match="reference"):
        return rs.calibrate(measured, GRID, reference=DESIGNED), t


def test_moved_elements_are_located_and_kept_out_of_the_phases(moved):
    found, t = moved
    assert rms_miss(found.tx, t)[1] < 1
    assert_honest(found, t)
    missed_m = (found.displacement_m - SHIFT_M)[:, :2]
    assert rms(missed_m) < 0.2 * rms(SHIFT_M[:, :2])
    assert 0.5 < rms(found.displacement_sigma_m[:, :2]) / rms(missed_m) < 4
    assert "does not fit" in found.cautions[0]
    assert "mm rms from their places" in found.cautions[0]


@quietly
def test_a_moved_array_is_made_to_radiate_as_designed_or_if_asked_as_uncoupled(moved):
    found, t = moved
    undone = rs.calibrate(planted_errors(BUILT)[0], GRID, reference=DESIGNED, undo_coupling=True)
    sky = direction(*np.meshgrid(np.arange(0, 70, 4), np.arange(0, 360, 10))).reshape(-1, 3)
    built = rs.Geometry(GRID.positions_m + SHIFT_M).response(FREQ_HZ, sky) @ (
        np.eye(20) - BUILT.s[0]
    )
    beam, ideal = GRID.conventional_beam(FREQ_HZ, 20), GRID.response(FREQ_HZ, sky)

    def miss_db(commanded, target):
        field = built @ (t * commanded)
        return db(np.linalg.norm(field * np.vdot(field, target) / np.vdot(field, field) - target))

    as_designed = ideal @ (np.eye(20) - DESIGNED.s[0]) @ beam
    for calibration, target in ((found, as_designed), (undone, ideal @ beam)):
        assert miss_db(calibration.compensation @ beam, target) < miss_db(beam / t, target) - 2
    assert (found.coupling_undone, undone.coupling_undone) == (False, True)


def test_a_reference_that_fits_gives_no_warning_and_moves_nothing():
    found = rs.calibrate(planted_errors(DESIGNED)[0], GRID, reference=DESIGNED)
    assert (found.cautions, found.coupling_undone) == ((), True)
    assert np.abs(found.displacement_m).max() < 1e-4


@quietly
@pytest.mark.parametrize("wrong", ["scattered", "renumbered"])
def test_a_wrong_reference_does_not_make_good_channels_worse(wrong):
    order = np.random.default_rng(0).permutation(20)
    scatter = np.exp(0.3j * np.random.default_rng(1).normal(size=(20, 20)))
    s = DESIGNED.s[0]
    reference = replace(
        DESIGNED, s=s * scatter * scatter.T if wrong == "scattered" else s[order][:, order]
    )
    measured, t, _ = planted_errors(DESIGNED, phase_deg=3)
    found = rs.calibrate(measured, GRID, reference=reference)
    assert rms_miss(found.tx, t)[1] < 0.9 * rms_miss(np.ones(20), t)[1]
    assert_honest(found, t)
    assert "Check that it is of this array" in found.cautions[0]
    assert np.count_nonzero(found.compensation.round(9)) == 20


@quietly
def test_a_reference_of_other_elements_is_not_taken_for_a_stretched_array():
    stretched = dipole_coupling(GRID.positions_m * 1.04)
    found = rs.calibrate(planted_errors(DESIGNED)[0], GRID, reference=stretched)
    assert "Check that it is of this array" in found.cautions[0]


@quietly
def test_a_reference_that_does_not_fit_gives_way_to_a_survey_unless_asked_for():
    measured, t, r = planted_errors(made_up_array(GRID, 1))
    given = {"reference": made_up_array(GRID, 2), "receive": r}
    found = rs.calibrate(measured, GRID, **given)
    assert (found.route, rms_miss(found.tx, t)[1] < 0.2) == ("paths", True)
    assert rs.calibrate(measured, GRID, route="reference", **given).route == "reference"


@pytest.mark.parametrize("array", ["panel-5x8", "line-8", "moved"])
def test_the_lattice_route_on_arrays_with_edges(array):
    truth, geometry = (BUILT, GRID) if array == "moved" else example(array)
    measured, t, _ = planted_errors(truth, phase_deg=40)
    found = rs.calibrate(measured, geometry)
    assert found.route == "lattice"
    assert rms_miss(found.tx, t)[1] < (1.5 if array == "moved" else 0.4)
    assert_honest(found, t)


def test_four_elements_leave_nothing_to_check_by_and_say_so():
    line = rs.Geometry.line(4, WAVELENGTH_M / 2)
    measured, t, _ = planted_errors(dipole_coupling(line.positions_m), phase_deg=40)
    with pytest.warns(UserWarning, match="no pair is left over"):
        found = rs.calibrate(measured, line)
    assert max(rms_miss(found.tx, t)[1], 1) < rms(found.tx_sigma_deg) < 12


def test_the_surveys_error_is_counted():
    measured, t, r = planted_errors(DESIGNED)
    survey = rs.StateError(0.2, 3)
    signs = (-1) ** np.arange(20)
    surveyed = r * np.exp(survey.log_sigma * signs)
    found = rs.calibrate(measured, GRID, receive=surveyed, survey_error=survey)
    stated = rms(found.tx_sigma_db), rms(found.tx_sigma_deg)
    assert rms_miss(found.tx, t) == pytest.approx(stated, rel=0.1)
    assert rms(rs.calibrate(measured, GRID, receive=r).tx_sigma_deg) == pytest.approx(0.7, abs=0.02)


def test_stored_noise_is_counted_where_no_residual_shows_it():
    truth, line = example("line-8")
    missed, stated = [], []
    for seed in range(8):
        measured, t, r = planted_errors(truth, seed, noise_db=-40)
        exact = {"receive": r, "survey_error": rs.StateError(0, 0), "tier": 1}
        found = rs.calibrate(replace(measured, sigma=0.01), line, **exact)
        missed.append(rms_miss(found.tx, t)[1])
        stated.append(rms(found.tx_sigma_deg))
    assert rms(stated) == pytest.approx(rms(missed), rel=0.35)


def test_cautions_are_stored_and_reported(moved, tmp_path):
    rs.write_run(tmp_path / "run.h5", rs.Run(coupling=BUILT, geometry=GRID, calibration=moved[0]))
    run = rs.read_run(tmp_path / "run.h5")
    assert run.calibration.cautions == moved[0].cautions
    assert run.calibration.model_error_db == moved[0].model_error_db
    assert "does not fit this array" in run.calibration._repr_html_()
