import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.store.formats.paths import read_paths

POINTS = np.array([[-0.0625, 0.01, 0], [0.0625, 0.02, 0], [0.125, 0.03, 0]])


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "port,x_m,y_m\n1,-0.0625,0.01\n2,0.0625,0.02\n3,0.125,0.03",
        "My array, rev 2\n\nY_M,Port,X_M\n0.03,3,0.125\n\n0.01,1,-0.0625\n,,\n0.02,2,0.0625",
        "sep=;\nport;x_m;y_m;z_m\n1;-0,0625;0,01;0\n2;0,0625;0,02;0\n3;0,125;0,03;0",
        "Port\tX (mm)\tY (mm)\tnote\n1\t−62.5\t10\tedge\n2\t62.5\t20\n3\t125\t30",
        "1,-0.0625,0.01,0\n2,0.0625,0.02,0\n3,0.125,0.03,0",
        "-0.0625,0.01,0\n0.0625,0.02,0\n0.125,0.03,0",
        "-0.0625 0.01\n0.0625 0.02\n0.125 0.03",
        "x (mm),y (mm)\n-62.5,10\n62.5,20\n125,30",
        "Element,x,y\n3,0.125,0.03\n1,-0.0625,0.01\n2,0.0625,0.02",
        "1;-0,0625;0,01\n2;0,0625;0,02\n3;0,125;0,03",
        "# port x_m y_m\n1  -0.0625 0.01\n2  0.0625 0.02\n3  0.125 0.03",
        'port,x_m,y_m\n1,"-0,0625","0,01"\n2,"0,0625","0,02"\n3,"0,125","0,03"',
    ],
)
def test_positions_as_people_write_them(csv, text):
    assert rs.read_positions(csv(text)).positions_m == pytest.approx(POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("port,x_m,y_m\n1,0,0\n1,1,0", "line 3: port 1 appears twice"),
        ("port,x_m,y_m\n1,0,0\n3,1,0", "no position for port 2"),
        ("port,x_m,y_m\n0,0,0\n1,1,0", "line 2: port is 0"),
        ("port,x_m,y_m\n1,0,NaN", "line 2: y_m is 'NaN'"),
        ("port,x_m,y_m\n1,0", "line 2: y_m is empty"),
        ("port,x_m,y_m\n1,0,5,0,25", "line 2: .*decimal commas"),
        ("port,x_m,x_mm,y_m\n1,0,0,0", "two units"),
        ("port,x_in,y_in\n1,0,0", "has the columns port,x_in,y_in"),
        ("port,x_m,y_m,z_in\n1,0,0,3", "z_in"),
        ("port,x_m,y_m", "no rows"),
        ("port,x_m,y_m\n1,0,0\n#REF!,1,0", "line 3: port is '#REF!'"),
        ("label,x,y\nB,0,0\nA,1,0", "needs the columns port"),
        ("1,0.5\n2,0.7", "line 1: y_m is empty"),
    ],
)
def test_bad_positions_are_named(csv, text, message):
    with pytest.raises(rs.InputError, match=rf"table\.csv.*{message}"):
        rs.read_positions(csv(text))


def test_weights_round_trip_exactly(tmp_path):
    rng = np.random.default_rng(0)
    tx = rs.Weights(
        (1, 2, 5), rng.normal(size=3) * 1j + 1e-9, phase_codes=[0, 5, 63], atten_codes=[1, 0, 2]
    )
    rx = rs.Weights((2, 3), rng.normal(size=2), role="rx")
    rs.write_weights(tmp_path / "w.csv", tx, rx)
    lines = (tmp_path / "w.csv").read_text().splitlines()
    assert lines[0] == "port,role,re,im,phase_code,atten_code"
    assert lines[-1].endswith(",,")
    for weights in (tx, rx):
        again = rs.read_weights(tmp_path / "w.csv", weights.role)
        for name in ("ports", "values", "phase_codes", "atten_codes"):
            assert np.array_equal(getattr(again, name), getattr(weights, name))


def test_two_sweeps_make_a_whole_state_table(csv):
    rows = "4,0,0,2,0\n4,1,0,-2,0.2\n4,0,1,1,0"
    table = rs.read_states(csv(f"port,phase_code,atten_code,re,im\n{rows}"))
    assert table.ports == (4,)
    assert table.weights[0, 1, 1] == pytest.approx(-1 + 0.1j)


def test_paths_interpolate_along_the_circle(csv):
    paths = read_paths(csv("path,freq_hz,re,im\nRX7,2e9,0,1\nrx7,1e9,1,0\nadc_a,1e9,1,0"))
    assert paths.at("rx7", np.array([1.5e9])) == pytest.approx(np.exp(0.25j * np.pi))
    with pytest.raises(rs.InputError, match="does not cover 2 GHz for ADC_A"):
        paths.at("ADC_A", np.array([2e9]))


def test_text_never_becomes_a_formula(tmp_path):
    write_rows(tmp_path / "t.csv", ["a", "b"], [("=1+1", -1.5), ("@x", "tx")])
    assert (tmp_path / "t.csv").read_text().splitlines()[1:] == ["'=1+1,-1.5", "'@x,tx"]
