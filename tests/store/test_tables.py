import numpy as np
import pytest
from scipy.io import savemat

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
        "index,x_mm,y_mm\n2,125,30\n0,-62.5,10\n1,62.5,20",
        "0,-0.0625,0.01,0\n1,0.0625,0.02,0\n2,0.125,0.03,0",
        ",x,y\n0,-0.0625,0.01\n1,0.0625,0.02\n2,0.125,0.03",
        "Element ID,X pos (mm),Y pos (mm)\nant_03,125,30\nant_01,-62.5,10\nant_02,62.5,20",
        "name,x,y\nwest,-0.0625,0.01\ncentre,0.0625,0.02\neast,0.125,0.03",
        "name,x,y\nTX1,-0.0625,0.01\nTX2,0.0625,0.02\nRX1,0.125,0.03",
        "P2,0.0625,0.02\nP1,-0.0625,0.01\nP3,0.125,0.03",
        "Port;X;Y\n[-];[cm];[millimetres]\n1;-6,25;10\n2;6,25;20\n3;12,5;30",
        "Port,X,Y,Z\n1,-6.25 cm,10mm,0\n2,0.0625meter,20000µm,0\n3,125mm,3cm,0",
        "-62.5mm,10mm\n62.5mm,20mm\n125mm,30mm",
        "port,x_in,y_mil\n1,-2.46063,393.7008\n2,2.46063,787.4016\n3,4.92126,1181.1024\n",
        "port,1,2,3\nx_mm,-62.5,62.5,125\ny_mm,10,20,30",
        "```csv\nport,x_m,y_m\n1,(0.0625),0.01\n2,０.0625,0.02\n3,0.125,0.03\nTotal,0.125,0.06\n```",
        'port,x_m,y_m\n1,"-0,0625","0,01"\n2,"0,0625","0,02"\n3,"0,125","0,03"',
    ],
)
@pytest.mark.filterwarnings("ignore:.*(counts from 0|taken in order)")
def test_positions_as_people_write_them(csv, text):
    assert rs.read_positions(csv(text)).positions_m == pytest.approx(POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("port,x_m,y_m\n1,0,0\n1,1,0", "line 3: port 1 appears twice"),
        ("port,x_m,y_m\n1,0,0\n3,1,0", "no position for port 2"),
        ("port,x_m,y_m\n0,0,0\n2,1,0", "line 2: port is 0"),
        ("port,x_m,y_m\n1,0,NaN", "line 2: y_m is 'NaN'"),
        ("port,x_m,y_m\n1,0", "line 2: y_m is empty"),
        ("port,x_m,y_m\n1,0,5,0,25", "line 2: .*decimal commas"),
        ("port,x_m,x_mm,y_m\n1,0,0,0", "two units"),
        ("port,x_lambda,y_lambda\n1,0,0", "line 2: x is .* in lambda"),
        ("port,x_m,y_m,z_yd\n1,0,0,3", "z_yd"),
        ("port,x_m,y_m", "no rows"),
        ("port,x_m,y_m\n1,0,0\n#REF!,1,0", "line 3: port is '#REF!'"),
        ("port,x,y\n1,5mm,0\n2,7,0", "line 3: x has no unit"),
        ("port,x_m,y_m\n,mm,mm\n1,5,0", "line 1: x_m has the unit mm below"),
        ("port,x_mm,y_mm\n1,5 kg,0", "line 2: x is '5 kg'"),
        ('port,x_mm,y_mm\n1,0.5,0\n2,"1,250",0', "line 3: 1,250 is ambiguous"),
        ("0.1,0.2,0.3,0.4,0.5\n0,0,0,0", "line 2: 4 cells"),
        ("1,0.5\n2,0.7", "line 1: y_m is empty"),
    ],
)
def test_bad_positions_are_named(csv, text, message):
    with pytest.raises(rs.InputError, match=rf"table\.csv.*{message}"):
        rs.read_positions(csv(text))


@pytest.mark.parametrize("count", [3, 4, 5, 16])
@pytest.mark.parametrize("suffix", ["csv", "mat", "npy"])
def test_positions_with_a_row_for_each_axis(tmp_path, count, suffix):
    line, path = rs.Geometry.line(count, 0.06).positions_m, tmp_path / f"p.{suffix}"
    if suffix == "mat":
        savemat(path, {"pos_mm": line.T * 1e3, "f": 2.4e9})
    else:
        np.save(path, line.T) if suffix == "npy" else np.savetxt(path, line.T, delimiter=",")
    assert rs.read_positions(path).positions_m == pytest.approx(line)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("freq_hz", "2,400,000,000"),
        ("freq_hz", "2.400.000.000,0"),
        ("freq_hz", "2\xa0400\xa0000\xa0000"),
        ("Frequency (GHz)", "2,4"),
        ("freq", "2400 MHz"),
        ("freq", "2.4e9"),
    ],
)
def test_a_frequency_in_any_unit(csv, heading, cell):
    found = rs.read_coupling(csv(f"{heading};RX port;TX port;Real;Imag\n{cell};2;1;0,5-;0,25"))
    assert (found.freq_hz[0], found.s[0, 1, 0]) == (2.4e9, -0.5 + 0.25j)


def test_a_frequency_with_no_unit_is_not_guessed(csv):
    with pytest.raises(rs.InputError, match=r"line 2: freq is '2\.4' in no stated unit"):
        rs.read_coupling(csv("freq,rx_port,tx_port,re,im\n2.4,2,1,0.5,0.25"))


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
