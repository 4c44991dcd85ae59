"""A file holds what its name says."""

import numpy as np
import pytest
from scipy.io import loadmat
from support import example

import rfsoc_star as rs
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.touchstone import renormalised

LINE, PLACES = example("line-8")
TX = rs.Weights((1, 2, 5), [0.1j, -0.3, 1 / 3], phase_codes=[0, 5, 63], atten_codes=[1, 0, 2])
RX = rs.Weights((2,), [0.7 - 0.1j], role="rx")


@pytest.mark.parametrize("name", ["w.mat", "w.MAT", "w.npz", "w.tsv", "w.txt", "w", "w_2.4GHz"])
def test_tables_come_back_from_each_format(tmp_path, name):
    path = tmp_path / name
    rs.write_weights(path, TX, RX)
    for weights in (TX, RX):
        again = rs.read_weights(path, weights.role)
        for field in ("ports", "values", "phase_codes", "atten_codes"):
            assert np.array_equal(getattr(again, field), getattr(weights, field))
    rs.write_positions(path, PLACES)
    assert np.array_equal(rs.read_positions(path).positions_m, PLACES.positions_m)
    rs.write_layout(path, ["tx", "off", "rx"])
    assert rs.read_layout(path) == {"tx": (1,), "rx": (3,)}


def test_matlab_gets_columns_and_complex_weights(tmp_path):
    rs.write_weights(tmp_path / "w.mat", TX, RX)
    found = loadmat(tmp_path / "w.mat")
    assert found["w"].tolist() == [[w] for w in (*TX.values, *RX.values)]
    assert [cell.item() for cell in found["role"].flat] == ["tx", "tx", "tx", "rx"]
    np.testing.assert_array_equal(found["phase_code"].ravel(), [0, 5, 63, np.nan])


def test_a_beam_is_picked_from_a_matlab_codebook(cli):
    for name in ("b.mat", "b.csv"):
        assert cli(f"codebook line-8 --theta 0,20 --effort 0.05 --out {name}").code == 0
    beams = [rs.read_weights(name, theta_deg=20) for name in ("b.mat", "b.csv")]
    assert np.array_equal(beams[0].values, beams[1].values)
    with pytest.raises(rs.InputError, match="is a codebook"):
        rs.read_weights("b.mat")


def test_text_that_is_named_mat_still_opens(tmp_path):
    rs.write_weights(tmp_path / "w.csv", TX)
    assert rs.read_weights((tmp_path / "w.csv").rename(tmp_path / "w.mat")).ports == TX.ports


@pytest.mark.parametrize("name", ["w.xlsx", "w.json", "w.h5", "w.npy", "w.s4p", "w.xyz"])
def test_a_name_that_says_another_format_is_refused_and_its_file_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(rs.InputError, match=r"end it in \.csv, \.tsv, \.mat or \.npz"):
        rs.write_weights(tmp_path / name, TX)
    assert (tmp_path / name).read_text() == "mine"


def test_a_name_can_be_judged_before_any_work():
    assert output_format("out.H5", "table", "run") == ".h5"
    assert output_format("page", "report") == ".html"
    assert output_format("a.s8p", "coupling", n_ports=8) == ".sNp"
    for name, kind in [
        ("r.pdf", "report"),
        ("r.txt", "report"),
        ("a", "coupling"),
        ("r.csv", "run"),
    ]:
        with pytest.raises(rs.InputError, match=name):
            output_format(name, kind)


def test_frequencies_with_nothing_measured(tmp_path):
    s = LINE.s.copy()
    s[[0, 4]] = np.nan
    gappy = rs.Coupling(LINE.freq_hz, s)
    for name in ("a.s8p", "a.ts"):
        with pytest.warns(UserWarning, match=r"leaves out 2 .*: 2\.3 GHz, 2\.38 GHz"):
            rs.write_coupling(tmp_path / name, gappy)
        again = rs.read_coupling(tmp_path / name)
        assert np.array_equal(again.s, np.delete(s, [0, 4], 0))
        assert np.array_equal(again.freq_hz, np.delete(LINE.freq_hz, [0, 4]))
    for name in ("a.csv", "a.mat"):
        rs.write_coupling(tmp_path / name, gappy)
        np.testing.assert_array_equal(rs.read_coupling(tmp_path / name).s, s)
    np.testing.assert_allclose(renormalised(renormalised(gappy, 75), 50).s, s)
