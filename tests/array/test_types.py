import numpy as np
import pytest
from support import FREQ_HZ, WAVELENGTH_M, example, made_up_array

import rfsoc_star as rs
from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.codes import MeasuredTable, NominalTable, nearest_states
from rfsoc_star.array.neighbours import within_tier


def test_generated_geometries_match_the_shipped_models():
    grid = rs.Geometry.grid(5, 8, 0.5 * WAVELENGTH_M, 0.55 * WAVELENGTH_M)
    line = rs.Geometry.line(8, WAVELENGTH_M / 2)
    assert grid.positions_m == pytest.approx(example("panel-5x8")[1].positions_m, abs=1e-6)
    assert line.positions_m == pytest.approx(example("line-8")[1].positions_m, abs=1e-6)


def test_a_hexagon_has_six_neighbours_round_its_centre():
    points = rs.Geometry.hexagon(4, 1.0).positions_m
    assert len(points) == 61
    assert np.sort(np.linalg.norm(points, axis=1))[:8] == pytest.approx([0, *[1] * 6, 3**0.5])


def test_the_conventional_beam_has_the_documented_sign():
    geometry = rs.Geometry([[0, 0], [WAVELENGTH_M / 2, 0]])
    assert geometry.conventional_beam(FREQ_HZ, 30, 0) == pytest.approx([1, -1j])


def test_coupling_interpolates_and_refuses_to_extrapolate():
    coupling = rs.Coupling([1e9, 2e9], [[[1]], [[3j]]], channels=[[1], [1j]])
    assert coupling.at(1.5e9).s[0, 0, 0] == pytest.approx(0.5 + 1.5j)
    assert coupling.at(1.5e9).channels[0, 0] == pytest.approx(np.exp(0.25j * np.pi))
    with pytest.raises(rs.InputError, match="outside the data, which covers 1 GHz to 2 GHz"):
        coupling.at(2.1e9)


def test_a_band_takes_the_points_on_its_edges():
    coupling = example("panel-5x8")[0]
    assert len(coupling.band(FREQ_HZ, 200e6).freq_hz) == 11
    assert len(coupling.band(FREQ_HZ, 50e6).freq_hz) == 3
    with pytest.raises(rs.InputError, match="band edge"):
        coupling.band(FREQ_HZ, 300e6)


def test_a_missing_pair_is_named_and_never_taken_for_zero():
    s = np.ones((3, 3), complex)
    s[2, 0] = np.nan
    coupling = rs.Coupling(1e9, s)
    assert coupling.mask.sum() == 8
    assert coupling.between([2], [1]).shape == (1, 1, 1)
    with pytest.raises(rs.InputError, match="1→3"):
        coupling.between([3], [1, 2])


def test_nominal_codes_follow_the_documented_formula():
    assert rs.Quantizer().nominal(16, 12) == pytest.approx(1j * 10 ** (-6 / 20))
    assert (rs.Quantizer().n_atten, rs.Quantizer(atten_max_db=0).n_atten) == (64, 1)
    with pytest.raises(rs.InputError, match="phase_code 64"):
        rs.Quantizer().states([64], [0])


@pytest.mark.parametrize(
    "quantizer", [rs.Quantizer(), rs.Quantizer(3, 2, 10), rs.Quantizer(4, 1, 0)]
)
def test_rounding_finds_the_closest_state_of_either_kind_of_table(quantizer):
    rng = np.random.default_rng(1)
    gains = np.array([1.1j, 0.9])
    every = gains[:, None] * quantizer.nominal(*quantizer.codes(np.arange(quantizer.n_states)))
    targets = rng.uniform(0.05, 1.3, (200, 2)) * np.exp(2j * np.pi * rng.random((200, 2)))
    closest = np.abs(every - targets[:, :, None]).min(axis=2)
    for table in (NominalTable(quantizer, gains), MeasuredTable(quantizer, every)):
        assert np.abs(table.values(nearest_states(table, targets)) - targets) == pytest.approx(
            closest
        )


def test_positions_that_cannot_belong_to_the_coupling_are_named():
    coupling, geometry = example("panel-5x8")
    repeated = geometry.positions_m.copy()
    repeated[4] = repeated[1]
    for positions, phrase in [
        (geometry.positions_m[:39], "39 positions"),
        (geometry.positions_m * 1000, "wrong unit"),
        (geometry.positions_m / 1000, "wrong unit"),
        (repeated, "ports 2 and 5"),
    ]:
        with pytest.raises(rs.InputError, match=phrase):
            check_layout(rs.Geometry(positions), coupling, FREQ_HZ, "xy.csv")


def test_polarisations_may_share_a_place_and_its_neighbours(recwarn):
    single = rs.Geometry.grid(3, 4, WAVELENGTH_M / 2)
    dual = rs.Geometry(np.repeat(single.positions_m, 2, axis=0))
    coupling = rs.Coupling(FREQ_HZ, np.kron(made_up_array(single).s[0], [[1, 0.1], [0.1, 1]]))
    check_layout(dual, coupling, FREQ_HZ, "xy.csv")
    assert not recwarn
    assert np.array_equal(within_tier(dual, 1), np.kron(within_tier(single, 1), np.ones((2, 2))))
    with pytest.raises(rs.InputError, match="wrong unit"):
        check_layout(rs.Geometry(1000 * dual.positions_m), coupling, FREQ_HZ, "xy.csv")
    with pytest.raises(rs.InputError, match="ports 1-23 and 24 in the same place"):
        check_layout(rs.Geometry(0 * dual.positions_m), coupling, FREQ_HZ, "xy.csv")

    mixed = [0, 1, *range(2, 24, 2)]
    with pytest.warns(UserWarning, match="ports 1 and 2 in the same place"):
        check_layout(
            rs.Geometry(dual.positions_m[mixed]),
            rs.Coupling(FREQ_HZ, coupling.s[0][np.ix_(mixed, mixed)]),
            FREQ_HZ,
            "xy.csv",
        )


def test_ports_numbered_down_the_columns_draw_a_warning(recwarn):
    coupling, geometry = example("panel-5x8")
    check_layout(geometry, coupling, FREQ_HZ, "xy.csv")
    hexagon = rs.Geometry.hexagon(2, WAVELENGTH_M / 2)
    check_layout(hexagon, made_up_array(hexagon), FREQ_HZ, "xy.csv")
    assert not recwarn
    by_column = geometry.positions_m.reshape(5, 8, 3).transpose(1, 0, 2).reshape(40, 3)
    with pytest.warns(UserWarning, match="numbers the ports"):
        check_layout(rs.Geometry(by_column), coupling, FREQ_HZ, "xy.csv")
