import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from support import example

import rfsoc_star as rs

LINE = example("line-8")[0]
LAST = np.moveaxis(LINE.s, 0, 2)


@pytest.mark.parametrize(
    "variables",
    [
        {"S": LAST, "freq": LINE.freq_hz},
        {"s": LINE.s, "f_GHz": LINE.freq_hz / 1e9},
        {"measured": LAST, "f": LINE.freq_hz, "Z0": 50, "note": "Tuesday"},
        {"net": {"Parameters": LAST, "Frequencies": LINE.freq_hz, "Impedance": 50}},
    ],
)
def test_matlab_variables_as_people_name_them(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    found = rs.read_coupling(tmp_path / "a.mat")
    assert np.array_equal(found.s, LINE.s)
    assert found.freq_hz == pytest.approx(LINE.freq_hz)


def test_matlabs_hdf5_form_is_not_transposed(tmp_path):
    s = np.arange(1, 13).reshape(2, 2, 3) * (0.01 + 0.02j)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["s"] = np.rec.fromarrays([s.real.T, s.imag.T], names="real,imag")
        file["freq"] = [[1e9, 2e9, 3e9]]
    assert np.array_equal(rs.read_coupling(tmp_path / "a.mat").s[2], s[:, :, 2])


def test_a_matlab_object_is_refused_with_what_to_save_instead(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["net"] = np.ones((1, 6), np.uint32)
        file["net"].attrs.update(MATLAB_class="sparameters", MATLAB_object_decode=3)
    with pytest.raises(rs.InputError, match=r"MATLAB object.*obj\.Parameters"):
        rs.read_coupling(tmp_path / "a.mat")


def test_a_bare_matrix_takes_its_frequency_from_the_command(cli):
    s = LINE.at(2.4e9).s[0].copy()
    s[7, 1] = np.nan
    np.save("s.npy", s)
    cli("info s.npy").refused("s.npy", "--freq")
    job = "--positions line-8 --freq 2.4GHz --json --rx"
    bare, whole = (cli(f"star {source} {job} 7").json for source in ("s.npy", "line-8"))
    # Only port 8's active reflection needs the missing pair.
    assert bare.pop("active_reflection_db") <= whole.pop("active_reflection_db")
    assert bare == whole
    cli(f"star s.npy {job} 8").refused("2→8")


@pytest.mark.parametrize("s", [LINE.s, LAST])
def test_a_stack_is_read_in_either_order(tmp_path, s):
    np.save(tmp_path / "s.npy", s)
    assert np.array_equal(rs.read_coupling(tmp_path / "s.npy", freq_hz=LINE.freq_hz).s, LINE.s)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"s": LINE.s}, "no frequencies"),
        ({"s": LINE.s, "f": LINE.freq_hz[:3]}, "3 frequencies"),
        ({"s": LINE.s, "f": LINE.freq_hz / 1e9}, "in hertz"),
        ({"s": 20 * np.log10(abs(LINE.s)), "f": LINE.freq_hz}, "dB"),
        ({"a": LINE.s, "b": LINE.s, "f": LINE.freq_hz}, "one square matrix"),
        ({"z": LINE.s, "f": LINE.freq_hz}, "one square matrix"),
        ({"s": np.array([print], object)}, "not a .npz file of numbers"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, variables, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(rs.InputError, match=rf"a\.npz.*{message}"):
        rs.read_coupling(tmp_path / "a.npz")


def test_zeros_that_may_be_gaps_draw_a_warning(tmp_path):
    np.save(tmp_path / "s.npy", np.triu(LINE.s[0]))
    with pytest.warns(UserWarning, match="28 entries of exactly 0"):
        rs.read_coupling(tmp_path / "s.npy", freq_hz=2.4e9)


@pytest.mark.parametrize("name", ["a.mat", "a.npy", "a.npz"])
def test_a_pickle_or_a_file_cut_anywhere_is_refused(tmp_path, name):
    path = tmp_path / name
    np.save(path, LINE.s) if name == "a.npy" else rs.write_coupling(path, LINE)
    whole = path.read_bytes()
    cuts = np.random.default_rng(0).integers(0, LINE.s.nbytes, 20)
    for content in (pickle.dumps(LINE.s), *(whole[:cut] for cut in cuts)):
        path.write_bytes(content)
        with pytest.raises(rs.InputError, match=name):
            rs.read_coupling(path, freq_hz=LINE.freq_hz)
