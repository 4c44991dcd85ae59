import numpy as np
import pytest
from support import FREQ_HZ, PANEL_RX, SHARED, db, example, judge, needs_shared

import rfsoc_star as rs
from rfsoc_star.algorithms.nulls.radiation import open_circuit_matrix
from rfsoc_star.array.geometry import direction

LINE, PANEL = example("line-8"), example("panel-5x8")
TIGHT = {"max_sidelobe_db": -28.5, "main_lobe_deg": 22.5}


@pytest.fixture(scope="module")
def patterns():
    return rs.read_patterns(SHARED / "arrays/line-8.patterns.csv")


def full_wave(patterns, design):
    """(the shallowest null, the highest sidelobe) in dB."""
    level, theta = db(patterns.fields @ design.weights.values), patterns.theta_deg
    nulled = np.any([(theta >= a) & (theta <= b) for a, b, _ in design.sectors_deg], axis=0)
    return level[nulled].max() - level.max(), level[np.abs(theta) >= 22.5].max() - level.max()


@needs_shared
@pytest.mark.parametrize(("nulls", "depth_db"), [([40, 62], -52), (["40:45"], -47)])
def test_nulls_designed_from_s_alone_hold_on_full_wave_patterns(patterns, nulls, depth_db):
    design = rs.solve_nulls(*LINE, rs.NullSpec(nulls=nulls, **TIGHT))
    assert np.less(full_wave(patterns, design), (depth_db, -28)).all()
    assert "(I − S)" in design.model


@needs_shared
def test_the_right_model_matters_and_embedded_patterns_are_exact(patterns):
    def depth_db(given=None, **model):
        spec = rs.NullSpec(nulls=[40, 62], continuous=True, **TIGHT, **model)
        return full_wave(patterns, rs.solve_nulls(*LINE, spec, patterns=given))[0]

    assert depth_db(patterns) < -100
    assert depth_db() < depth_db(element="ideal") - 8
    assert depth_db(element="ideal") < depth_db(element="voltage")


@needs_shared
def test_patterns_interpolate_along_their_cut_and_refuse_to_leave_it(patterns):
    coarse = rs.EmbeddedPatterns(
        patterns.theta_deg[::4], patterns.phi_deg[::4], patterns.fields[::4]
    )
    between = coarse.at(patterns.directions[201], LINE[1], FREQ_HZ)
    assert between == pytest.approx(patterns.fields[201], abs=2e-3 * np.abs(patterns.fields).max())
    with pytest.raises(rs.InputError, match="no cut through"):
        rs.solve_nulls(*LINE, rs.NullSpec(nulls=["40@90"]), patterns=patterns)


def test_open_circuit_voltages_are_luyens_eq_4_and_i_minus_s_for_a_matched_load():
    point = LINE[0].at(FREQ_HZ)
    z = 50 * (np.eye(8) + point.s[0]) @ np.linalg.inv(np.eye(8) - point.s[0])
    assert open_circuit_matrix(point, 73) / 2 == pytest.approx(np.linalg.inv(np.eye(8) + z / 73))
    assert open_circuit_matrix(point, 50) == pytest.approx(np.eye(8) - point.s[0])


def by_the_model(array, design, theta, phi):
    currents = (np.eye(array[0].n_ports) - array[0].at(FREQ_HZ).s[0])[
        :, np.array(design.weights.ports) - 1
    ]
    rows = array[1].response(FREQ_HZ, direction(theta, phi)) @ currents
    return rows @ design.weights.values


def test_a_planar_array_keeps_its_cap_everywhere_and_nulls_off_the_cut():
    spec = rs.NullSpec(
        nulls=["-50", "45:50@60"], theta_deg=10, max_sidelobe_db=-20, main_lobe_deg=35
    )
    design = rs.solve_nulls(*PANEL, spec)
    peak = by_the_model(PANEL, design, 10, 0)
    assert db(by_the_model(PANEL, design, np.linspace(45, 50, 41), 60) / peak).max() < -55
    assert db(by_the_model(PANEL, design, -50, 0) / peak) < -55
    theta, phi = np.meshgrid(np.arange(0, 90.1, 0.5), np.arange(0, 360, 1))
    outside = direction(theta, phi) @ direction(10, 0) <= np.cos(np.radians(35))
    assert db(by_the_model(PANEL, design, theta[outside], phi[outside]) / peak).max() <= -20


def test_the_depth_under_hardware_error_is_the_mean_power_of_many_arrays():
    error = rs.StateError(gain_db=0.2, phase_deg=4)
    design = rs.solve_nulls(*LINE, rs.NullSpec(nulls=[40, -55], state_error=error), effort=0.2)
    gains, phases = np.random.default_rng(0).normal(size=(2, 8, 20000))
    built = design.weights.values[:, None] * 10 ** (0.01 * gains) * np.exp(4j * np.radians(phases))
    currents = (np.eye(8) - LINE[0].at(FREQ_HZ).s[0]) @ built
    fields = LINE[1].response(FREQ_HZ, direction(np.array([0, 40, -55]), 0)) @ currents
    beam, *nulls = np.sqrt((np.abs(fields) ** 2).mean(axis=1))
    assert design.with_error_db == pytest.approx(db(nulls / beam), abs=0.15)
    assert (design.depths_db < design.with_error_db - 20).all()


def test_nulls_and_star_suppression_together():
    design = rs.solve_nulls(*PANEL, rs.NullSpec(nulls=[-40], rx=PANEL_RX, max_gain_loss_db=4))
    assert judge(*PANEL, design.weights, PANEL_RX)[0] == pytest.approx(design.suppression_db)
    assert design.suppression_db > 50
    assert db(by_the_model(PANEL, design, -40, 0) / by_the_model(PANEL, design, 0, 0)) < -50
    assert design.gain_loss_db <= 4


def test_impossible_requests_are_refused():
    with pytest.raises(rs.InfeasibleError, match="on the beam itself"):
        rs.solve_nulls(*LINE, rs.NullSpec(nulls=["-5:5"]))
    with pytest.raises(rs.InfeasibleError, match="continuous weights reach about -3"):
        rs.solve_nulls(*LINE, rs.NullSpec(nulls=[40], max_sidelobe_db=-45, main_lobe_deg=22.5))
