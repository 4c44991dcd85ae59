"""Seeded properties of the parsers: any spelling reads alike, and any damage is a clear error."""

import warnings
from contextlib import suppress

import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.store.files import MAX_ENTRIES

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"]


def saved(path, lines, rng):
    text = rng.choice(["\n", "\r\n", "\r"]).join([*lines, rng.choice(["", "\x1a"])])
    path.write_bytes(text.encode(rng.choice(ENCODINGS)))
    return path


def messy_table(path, header, rows, rng):
    separator = rng.choice([",", ";", "\t"])
    point = "." if separator == "," else rng.choice([".", ","])
    has_header = rng.random() < 0.7
    order = rng.permutation(len(header)) if has_header else range(len(header))
    lines = [separator.join(str(row[i]).replace(".", point) for i in order) for row in rows]
    lines = rng.permutation([*lines, "", separator * 2]).tolist()
    if has_header:
        lines.insert(0, separator.join(rng.choice([header[i], header[i].upper()]) for i in order))
    return saved(path, ["Réseau d'essai"] * rng.integers(2) + lines, rng)


def messy_touchstone(path, freq_ghz, s, rng):
    form, point = rng.choice(["RI", "MA", "DB"]), rng.choice([".", ","])
    unit, scale = [("GHz", 1), ("MHZ", 1e3), ("hz", 1e9)][rng.integers(3)]
    lines = ["! mesuré", "# " + " ".join(rng.permutation([unit, "S", form, "R 50"]))]
    for freq, matrix in zip(freq_ghz, s, strict=True):
        flat = matrix.T.ravel() if len(matrix) == 2 else matrix.ravel()
        first = {"RI": flat.real, "MA": abs(flat), "DB": 20 * np.log10(abs(flat))}[form]
        second = flat.imag if form == "RI" else np.angle(flat, deg=True)
        words = [f"{x:.15e}" for x in (freq * scale, *np.ravel([first, second], "F"))]
        for part in np.split(words, range(9, len(words), 8)):
            lines += [" ".join(part).replace(".", point), *["", "! note"][: rng.integers(3)]]
    return saved(path, lines, rng)


def phasors(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 10


@pytest.mark.parametrize("seed", range(30))
def test_any_spelling_of_a_table_reads_alike(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "table.csv"
    count = int(rng.integers(2, 12))
    points, fields = rng.normal(size=(count, 3)).tolist(), phasors(rng, 3, count).tolist()

    rows = [(port, *point) for port, point in enumerate(points, 1)]
    messy_table(path, ["port", "x_m", "y_m", "z_m"], rows, rng)
    assert rs.read_positions(path).positions_m.tolist() == points

    rows = [(port, "tx", w.real, w.imag) for port, w in enumerate(fields[0], 1)]
    messy_table(path, ["port", "role", "re", "im"], rows, rng)
    assert rs.read_weights(path).values.tolist() == fields[0]

    rows = [(k + 1, 0.5 * at, 0, e.real, e.imag) for (at, k), e in np.ndenumerate(fields)]
    messy_table(path, ["port", "theta_deg", "phi_deg", "re", "im"], rows, rng)
    assert rs.read_patterns(path).fields.tolist() == fields


@pytest.mark.parametrize("seed", range(30))
def test_any_spelling_of_a_touchstone_file_reads_alike(tmp_path, seed):
    rng = np.random.default_rng(seed)
    count, freq_ghz = int(rng.integers(1, 6)), np.cumsum(rng.random(rng.integers(1, 4)))
    s = phasors(rng, len(freq_ghz), count, count)
    found = rs.read_coupling(messy_touchstone(tmp_path / f"a.s{count}p", freq_ghz, s, rng))
    assert found.s == pytest.approx(s)
    assert found.freq_hz == pytest.approx(freq_ghz * 1e9)


@pytest.mark.parametrize("name", ["a.s3p", "a.ts", "a.csv", "a.npz"])
def test_random_damage_never_gives_anything_but_an_input_error(tmp_path, name):
    rng, path = np.random.default_rng(0), tmp_path / name
    rs.write_coupling(path, rs.Coupling([1e9, 2e9], phasors(rng, 2, 3, 3)))
    whole, read = path.read_bytes(), 0
    for _ in range(150):
        at, gone = rng.integers(len(whole)), rng.integers(12)
        junk = bytes(rng.choice(list(b'0123456789.,;e-#![] \n"\x00\xff'), rng.integers(4)).tolist())
        path.write_bytes(whole[:at] + junk + whole[at + gone :])
        with suppress(rs.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            rs.read_coupling(path)
            read += 1
    assert read < 140


def test_the_stated_limits_are_reached(tmp_path):
    path = tmp_path / "long.s1p"
    path.write_text("# Hz S RI R 50\n" + "".join(f"{n} .5 0\n" for n in range(1, 100_002)))
    assert len(rs.read_coupling(path).freq_hz) == 100_001
    path = tmp_path / "wide.s1024p"
    path.write_text("# GHz S RI R 50\n1 " + (".5 .5 " * 1024 + "\n") * 1024)
    assert rs.read_coupling(path).n_ports == 1024


def test_a_file_past_the_limits_is_refused_by_its_header_or_its_size(tmp_path):
    path = tmp_path / "a.ts"
    path.write_text("[Version] 2.0\n[Number of Ports] 1024\n[Number of Frequencies] 33\njunk")
    with pytest.raises(rs.InputError, match=str(MAX_ENTRIES)):
        rs.read_coupling(path)
    with path.open("wb") as stream:
        stream.truncate(2**29)
    with pytest.raises(rs.InputError, match="512 MiB"):
        rs.read_coupling(path)
