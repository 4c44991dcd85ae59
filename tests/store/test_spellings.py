"""A spelling of a complex value that one kind of table takes, every kind takes."""

import numpy as np
import pytest
from scipy.io import savemat
from support import db

import rfsoc_star as rs
from rfsoc_star.store.formats.channels import read_channel
from rfsoc_star.store.formats.long_table import read_long_table
from rfsoc_star.store.formats.paths import read_paths
from rfsoc_star.store.formats.probe import read_probe

Z = np.array([0.5 + 0.25j, -0.125 + 0.75j, 0.03 - 0.6j, -0.4 - 0.1j])
DEG, RAD = np.angle(Z, deg=True), np.angle(Z)
SPELLINGS = [
    {"re": Z.real, "im": Z.imag},
    {"Imaginary part": Z.imag, "Real part": Z.real},
    {"I": Z.real, "Q": Z.imag},
    {"In-phase (V)": Z.real, "Quadrature (V)": Z.imag},
    {"Re(w)": Z.real, "Im(w)": Z.imag},
    {"wReal": Z.real, "wImag": Z.imag},
    {"S21 (dB)": db(Z), "Phase (deg)": DEG},
    {"S11 (dB)": 0 * DEG - 20, "S11 (deg)": -DEG, "S21dB": db(Z), "S21 (°)": DEG},
    {"Phase (deg)": 0 * DEG, "Gain (dB)": db(Z), "Measured phase (deg)": DEG},
    {"gain_db": db(Z), "phase_rad": RAD},
    {"Insertion loss [dB]": -db(Z), "Phase shift [degrees]": DEG},
    {"Insertion loss [dB]": db(Z), "Phase shift [degrees]": DEG},
    {"Magnitude": abs(Z), "Phase": DEG},
    {"amp": abs(Z), "Phase error (deg)": 0 * DEG + 1, "angle (rad)": RAD},
    {"value": [f"{z.real}{z.imag:+}i" for z in Z]},
    {"w": [str(z) for z in Z]},
    {"z": [f"{z.real} {'+-'[int(z.imag < 0)]} {abs(z.imag)}j" for z in Z]},
]
PORTS = [1, 2, 3, 4]
KINDS = {
    "weights": ({"port": PORTS, "role": ["tx"] * 4}, lambda f: rs.read_weights(f).values),
    "channel": ({"port": PORTS}, read_channel),
    "patterns": (
        {"port": PORTS, "theta_deg": [10] * 4, "phi_deg": [0] * 4},
        lambda f: rs.read_patterns(f).fields,
    ),
    "probe": ({"port": PORTS}, lambda f: read_probe(f, 4, [0, 0, 1], 1e9).values),
    "paths": (
        {"path": ["rx1"] * 4, "freq_ghz": PORTS},
        lambda f: read_paths(f).at("rx1", np.array(PORTS) * 1e9),
    ),
    "pairs": (
        {"freq_hz": [1e9] * 4, "rx_port": [1, 1, 2, 2], "tx_port": [1, 2, 1, 2]},
        lambda f: rs.read_coupling(f).s,
    ),
    "long": ({"time (s)": PORTS}, lambda f: last_value(read_long_table(f))),
}


def last_value(table):
    return table.phasors(table.spellings()[-1])


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return tmp_path / "t.csv"

    return save


def as_text(columns, separator=","):
    rows = zip(*([name, *map(str, cells)] for name, cells in columns.items()), strict=True)
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("kind", KINDS)
def test_every_table_takes_every_spelling(saved, kind):
    keys, read = KINDS[kind]
    for spelling in SPELLINGS:
        if kind == "probe" and len(spelling) > 2:
            continue  # a probe's table refuses a spare phase, which may be a setting
        plain, european = as_text(keys | spelling), as_text(keys | spelling, ";").replace(".", ",")
        for text in (plain, f"Gain, phase\n\n{plain}", european):
            assert np.ravel(read(saved(text))) == pytest.approx(Z), text


def test_units_below_the_header_no_header_and_matlab(saved, tmp_path):
    rows = as_text({"port": PORTS, "S21": db(Z), "Phase": RAD}).replace("\n", "\n-,dB,rad\n", 1)
    assert read_channel(saved(rows))[0] == pytest.approx(Z)
    bare = "".join(f"{port} {z}\n" for port, z in zip(PORTS, Z, strict=True))
    assert read_channel(saved(bare))[0] == pytest.approx(Z)
    for value in ({"h": Z}, {"mag": abs(Z), "phase_deg": DEG}):
        savemat(tmp_path / "t.mat", {"port": PORTS, **value})
        assert read_channel(tmp_path / "t.mat")[0] == pytest.approx(Z)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("port,mag,phase\n1,0.5,1.2\n2,0.5,-3", "degrees or radians"),
        ("port,mag,phase\n1,-6,120", "magnitude is negative"),
        ("port,gain_db,phase_deg\n1,-6,120\n2,-6,", "line 3: phase_deg is empty"),
        ("port,gain_db,phase_deg\n1,9999,120", "far too large"),
        ("port,a_re,a_im,b_re,b_im\n1,1,0,0,1", "a_re and a_im, and another in b_re and b_im"),
        ("port,gain error (dB),phase error (deg)\n1,0.1,2", "no column re"),
    ],
)
def test_a_value_that_is_in_doubt_is_refused(saved, text, message):
    with pytest.raises(rs.InputError, match=message):
        read_channel(saved(text + "\n"))


def test_a_probes_phase_setting_is_not_taken_for_its_reading(saved):
    with pytest.raises(rs.InputError, match=r"line 3: .*shift_deg"):
        read_probe(saved("port,level_db,phase_deg\n1,-30,0\n1,-31,90\n"), 4, [0, 0, 1], 1e9)


@pytest.mark.parametrize(
    ("text", "headings"),
    [
        ("1.5,-2\n3,4e-1\n", ["", ""]),
        ("Rate,1e6\nPoints,2\n\nA,B\n1.5,-2\n3,0.4\n", ["A", "B"]),
        ("# I Q\n  1.5   -2\n  3   .4\n", ["I", "Q"]),
        ("t;re;im;\r\n12:00:01;1,5;−2;\r\n\r\n12:00:02;3;0,4;\r\nTotal;4,5;-1,6", ["re", "im"]),
        ('A [V]\tB [V]\n-----\n"1.5"\t"-2"\n3\t0.4\n', ["A [V]", "B [V]"]),
        ("a,b\n[V],[V]\n1.5,-2\n% a pause\n3,0.4\n", ["a v", "b v"]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_long_table_as_people_save_it(saved, text, headings, encoding):
    table = read_long_table(saved(text, encoding))
    assert table.headings == headings
    assert np.transpose(table.columns).tolist() == [[1.5, -2], [3, 0.4]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,025\n-1,5\n2\n", [0.025, -1.5, 2]),
        ("x\nNaN\n0.5\n", [np.nan, 0.5]),
        ("0\n1+2i\n3-4i\n", [0, 1 + 2j, 3 - 4j]),
        ("0,5+2,5i\n-3,5-4i\n", [0.5 + 2.5j, -3.5 - 4j]),
        ("  1.0 + 2.0i\n  3.0 - 4.0i\n", [1 + 2j, 3 - 4j]),
    ],
)
def test_a_long_table_of_one_column(saved, text, values):
    (column,) = read_long_table(saved(text)).columns
    np.testing.assert_array_equal(column, values)


@pytest.mark.parametrize("line", [2, 50_000])
@pytest.mark.parametrize(
    ("damage", "message"),
    [("1\n2,3,4", "1 cells"), ("1,x", "Q is 'x'"), ("inf,1", "I is 'inf'"), ("1_0,1", "I is")],
)
def test_damage_in_any_block_is_named_by_its_line(saved, line, damage, message):
    rows = ["I,Q", *[f"{0.125:.20f},{-0.5:.20f}"] * 50_000]
    rows[line - 1] = damage
    with pytest.raises(rs.InputError, match=f"line {line}: {message}"):
        read_long_table(saved("\n".join(rows) + "\n"))


def test_half_of_a_complex_value_is_not_taken_for_a_real_one(saved):
    with pytest.raises(rs.InputError, match="no numbers under imag"):
        read_long_table(saved("real,imag\n0.5,\n0.25,\n"))


def test_no_row_is_lost_between_blocks(tmp_path):
    values = np.random.default_rng(0).normal(size=(30_000, 4))
    np.savetxt(tmp_path / "t.csv", values, delimiter=",", header="tx_i,tx_q,rx_i,rx_q")
    table = read_long_table(tmp_path / "t.csv")
    assert [spelling.name for spelling in table.spellings()] == ["tx", "rx"]
    assert np.array_equal(last_value(table), values[:, 2] + 1j * values[:, 3])
