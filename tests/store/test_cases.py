"""The first four elements of line-8, as people save them."""

import numpy as np
import pytest
from support import ROOT, example

import rfsoc_star as rs

CASES = ROOT / "tests/data/cases"
TRUTH = example("line-8")[0].band(2.4e9, 40e6)
S = TRUTH.s[:, :4, :4]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "name",
    [
        "clean.s4p", "by-parameter", "second-run", "dated", "pieces", "segments.s4p",
        "struct-v73.mat", "pna.csv", "zn.csv", "hfss-report.csv", "array.cti", "impedance.mat",
    ],
)  # fmt: skip
def test_each_form_is_the_same_array(name):
    found = rs.read_coupling(CASES / name)
    assert found.s == pytest.approx(S, abs=1e-5)
    assert found.freq_hz == pytest.approx(TRUTH.freq_hz)
    assert (found.z0_ohm == 50).all()


def test_a_square_of_complex_cells_needs_its_frequency(cli):
    cli(f"info '{CASES}/square.csv'").refused("square.csv", "--freq")
    assert cli(f"convert '{CASES}/square.csv' a.npz --freq 2.4GHz").code == 0
    assert rs.read_coupling("a.npz").s[0] == pytest.approx(S[1], abs=1e-5)


@pytest.mark.parametrize("name", ["zero-filled.s4p", "filler-db.s4p"])
def test_fillers_are_unmeasured_and_a_solver_says_so(cli, name):
    with pytest.warns(UserWarning, match="not measured: the port pairs 4→1, 1→4"):
        found = rs.read_coupling(CASES / name)
    assert np.argwhere(~found.mask.all(axis=0)).tolist() == [[0, 3], [3, 0]]
    assert found.s[found.mask] == pytest.approx(S[found.mask], abs=1e-5)
    job = f"star '{CASES / name}' --positions '{CASES}/clean.positions.csv' --rx 4"
    cli(job).refused("not measured", "1→4")
    assert cli(f"convert '{CASES / name}' ideal.h5 --keep-zeros").code == 0
    assert abs(rs.read_coupling("ideal.h5").s[0, 3, 0]) < 1e-9


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("magnitudes.mat", "without phase"),
        ("db-as-ma.s4p", "look like decibels"),
        ("time-sweep.s4p", "sweep over time"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_its_cause(cli, name, cause):
    cli(f"info '{CASES / name}'").refused(name, cause)


@pytest.mark.filterwarnings("ignore:.*counts from 0")
@pytest.mark.parametrize(
    "name", ["clean", "zero-based", "named", "units-row", "units-in-cells", "three-rows"]
)
def test_each_form_is_the_same_positions(name):
    found = rs.read_positions(CASES / f"{name}.positions.csv")
    assert found.positions_m == pytest.approx(example("line-8")[1].positions_m[:4], abs=1e-5)
