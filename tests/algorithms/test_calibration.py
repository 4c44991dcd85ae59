import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import (
    FREQ_HZ,
    SHARED,
    WAVELENGTH_M,
    db,
    example,
    made_up_array,
    needs_shared,
    planted_errors,
    rms_miss,
    shared_array,
)

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.closure import find_swaps
from rfsoc_star.array.neighbours import within_tier

PANEL, GRID = example("panel-5x8")
HEXAGON = rs.Geometry.hexagon(3, WAVELENGTH_M / 2)


def same_spacing_same_coupling(geometry):
    points = geometry.positions_m
    phase = (
        2 * np.pi / WAVELENGTH_M * np.linalg.norm((points[:, None] - points) * [1, 1.2, 1], axis=2)
    )
    return rs.Coupling(FREQ_HZ, 0.5 * np.exp(-1j * phase) / (phase + 2))


def scattered(seed=0):
    jitter = np.random.default_rng(seed).uniform(-0.012, 0.012, (37, 2))
    return rs.Geometry(HEXAGON.positions_m[:, :2] + jitter)


def test_tiers_on_a_hexagon_a_grid_and_a_scatter():
    assert [within_tier(HEXAGON, tier)[18].sum() - 1 for tier in (1, 2, None)] == [6, 18, 36]
    assert [within_tier(GRID, tier)[19].sum() - 1 for tier in (1, 2)] == [4, 12]
    assert within_tier(scattered(), 37).all()


@needs_shared
@pytest.mark.parametrize("seed", range(3))
def test_hex_61_against_its_reference(seed):
    truth, geometry = shared_array("hex-61")
    measured, t, r = planted_errors(truth, seed)
    found = rs.calibrate(measured, geometry, reference=truth, tier=2)
    for estimate, planted in ((found.tx, t), (found.rx, r)):
        assert np.less(rms_miss(estimate, planted), (0.015, 0.1)).all()
    assert not any(found.faults)


@pytest.mark.parametrize("route", ["reference", "paths"])
def test_uncertainties_are_the_size_of_the_errors(route):
    missed, claimed = [], []
    for seed in range(3):
        measured, t, r = planted_errors(PANEL, seed, noise_db=-55)
        given = (
            {"reference": PANEL}
            if route == "reference"
            else {"receive": r, "survey_error": rs.StateError(0, 0)}
        )
        found = rs.calibrate(measured, GRID, **given)
        missed.append(rms_miss(found.tx, t))
        claimed.append([np.sqrt(np.mean(s**2)) for s in (found.tx_sigma_db, found.tx_sigma_deg)])
    assert found.route == route
    assert np.mean(missed, axis=0) == pytest.approx(np.mean(claimed, axis=0), rel=0.35)
    assert np.mean(missed, axis=0)[1] < 1


@pytest.mark.parametrize("geometry", [HEXAGON, GRID, rs.Geometry.line(10, WAVELENGTH_M / 2)])
def test_a_lattice_needs_a_hint_only_for_large_phases(geometry):
    truth = same_spacing_same_coupling(geometry)
    measured, t, r = planted_errors(truth, phase_deg=40)
    found = rs.calibrate(measured, geometry)
    assert found.route == "lattice"
    assert max(rms_miss(found.tx, t)[1], rms_miss(found.rx, r)[1]) < 0.5

    measured, t, _ = planted_errors(truth)
    with pytest.raises(rs.InputError, match="Measure the transmit phase of ports") as refusal:
        rs.calibrate(measured, geometry)
    ports = [int(port) for port in str(refusal.value).split("ports ")[1].split(" to")[0].split(",")]
    rough = {port: np.angle(t[port - 1], deg=True) + 20 * (-1) ** port for port in ports}
    assert rms_miss(rs.calibrate(measured, geometry, known_phases_deg=rough).tx, t)[1] < 0.5


def test_what_cannot_be_known_is_refused_with_what_to_measure():
    measured, _, r = planted_errors(PANEL)
    with pytest.raises(rs.InputError, match="next tier"):
        rs.calibrate(measured, GRID, reference=PANEL, tier=1)
    with pytest.raises(rs.InputError, match="both directions"):
        rs.calibrate(replace(measured, s=np.where(np.tri(40), measured.s, np.nan)), GRID, receive=r)
    with pytest.raises(rs.InputError, match=r"reference matrix.*receive path.*lattice"):
        rs.calibrate(planted_errors(made_up_array(scattered()))[0], scattered())
    unmeasured = measured.s.copy()
    unmeasured[:, 6], unmeasured[:, :, 6] = np.nan, np.nan
    with pytest.raises(rs.InputError, match="nothing can be known of port 7"):
        rs.calibrate(replace(measured, s=unmeasured), GRID, reference=PANEL)


@pytest.mark.parametrize("tier", [2, None])
def test_dead_swapped_and_outlying_elements_are_named_and_spoil_nothing(tier):
    measured, t, _ = planted_errors(PANEL)
    s, rng = measured.s[0].copy(), np.random.default_rng(1)
    s[:, 2] = 3e-4 * rng.normal(size=40)
    s[[11, 12]] = s[[12, 11]]
    s[:, [11, 12]] = s[:, [12, 11]]
    s[:, 29] *= np.exp(2j * np.pi * rng.random(40))
    s[:, 35] *= 0.35
    found = rs.calibrate(replace(measured, s=s), GRID, reference=PANEL, tier=tier)
    named = {port: fault.split(":")[0] for port, fault in enumerate(found.faults, 1) if fault}
    assert named == {
        3: "dead on transmit",
        12: "swapped with port 13",
        13: "swapped with port 12",
        30: "outlier",
        36: "outlier",
    }
    t[35] *= 0.35
    assert np.isnan(found.tx).nonzero()[0].tolist() == [2, 29]
    assert np.less(rms_miss(found.tx, t), (0.03, 0.2)).all()


@needs_shared
@pytest.mark.parametrize("theta_deg", [0, 45])
def test_calibration_cuts_the_pattern_error_on_full_wave_patterns(theta_deg):
    truth, geometry = shared_array("hex-61")
    patterns = rs.read_patterns(SHARED / "arrays/hex-61.patterns.csv")
    measured, t, _ = planted_errors(truth, gain_db=2.25, phase_deg=8)
    radius = np.linalg.norm(geometry.positions_m, axis=1)
    taper = np.cos(0.42 * np.pi * radius / radius.max())
    wanted = rs.Weights(range(1, 62), taper * geometry.conventional_beam(FREQ_HZ, theta_deg))
    # One dipole's E_φ, 30° from x and a quarter wave above the ground.
    theta = np.radians(patterns.theta_deg)
    along = np.sin(theta) * np.cos(np.radians(30))
    element = (np.cos(0.46 * np.pi * along) - np.cos(0.46 * np.pi)) / (1 - along**2)
    element *= np.sin(np.pi / 2 * np.cos(theta))
    ideal = element * (geometry.response(FREQ_HZ, patterns.directions) @ wanted.values)

    def error_energy(commanded):
        field = patterns.fields @ (t * commanded.values)
        return 1 - abs(np.vdot(ideal, field) / np.linalg.norm(ideal) / np.linalg.norm(field)) ** 2

    corrected = rs.calibrate(measured, geometry, reference=truth).predistort(wanted)
    assert db(error_energy(wanted) / error_energy(corrected)) / 2 > 15


def test_every_swap_on_a_line_is_found_from_reciprocity_alone():
    measured = planted_errors(example("line-8")[0])[0].s[0]
    assert find_swaps(measured) == ([], [])
    for a, b in itertools.combinations(range(8), 2):
        order = np.arange(8)
        order[[a, b]] = b, a
        assert find_swaps(measured[order]) == find_swaps(measured[:, order]) == ([a + 1, b + 1], [])
