"""A cut or a damaged line gives right data or an error that names the place, for every parser.

Damage that leaves a well-formed number, such as one digit for another, cannot be seen in
formats that have no checksum, so it is not tried here.
"""

import re
import shutil
import warnings

import numpy as np
import pytest
from support import ROOT

import rfsoc_star as rs
from rfsoc_star.store.formats.channel_errors import read_channel_errors
from rfsoc_star.store.formats.paths import read_paths

CASES = ROOT / "tests/data/cases"
TRIALS = 30
JUNK = ["?", "x", "#REF!", '"', "\x00", "9e999", "..", "_1", "\n?"]


def coupling(path):
    found = rs.read_coupling(path, freq_hz=2.4e9)
    return {
        (found.freq_hz[f], m, k): (found.s[f, m, k], found.z0_ohm[f, m])
        for f, m, k in np.argwhere(found.mask)
    }


def positions(path):
    return dict(enumerate(map(tuple, rs.read_positions(path).positions_m)))


def weights(path):
    found = rs.read_weights(path)
    return dict(zip(found.ports, found.values, strict=True))


def layout(path):
    return {port: role for role, ports in rs.read_layout(path).items() for port in ports}


def known(array):
    return {at: value for at, value in np.ndenumerate(array) if not np.isnan(value)}


def paths(path):
    measured = read_paths(path).measured
    return {(name, f): z for name in measured for f, z in zip(*measured[name], strict=True)}


def table(header, *keys):
    """A row for each key, ended by two numbers."""
    values = np.random.default_rng(1).uniform(-0.9, 0.9, (len(keys), 2))
    rows = (f"{key},{a:.6f},{b:.6f}\n" for key, (a, b) in zip(keys, values, strict=True))
    return header + "\n" + "".join(rows)


PAIRS = [f"{f}e9,{m},{k}" for f in (1, 2) for m in (1, 2) for k in (1, 2)]
VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 1\n[Number of Frequencies] 4"
SAMPLES = {
    **dict.fromkeys(
        ["clean.s4p", "segments.s4p", "array.cti", "pna.csv", "zn.csv", "hfss-report.csv",
         "square.csv"],
        (coupling, None),
    ),
    **dict.fromkeys(
        [f"{name}.positions.csv" for name in ("clean", "named", "units-in-cells", "three-rows")],
        (positions, None),
    ),
    "a.ts": (coupling, table(VERSION_2, 1, 2, 3, 4).replace(",", " ") + "[End]\n"),
    "pairs.csv": (coupling, table("freq_hz,rx_port,tx_port,re,im", *PAIRS)),
    "weights.csv": (weights, table("port,role,re,im", "1,tx", "2,tx", "3,tx", "4,tx")),
    "layout.csv": (layout, "port,role\n1,tx\n2,rx\n3,off\n4,tx\n"),
    "states.csv": (
        lambda path: known(rs.read_states(path).weights),
        table("port,phase_code,atten_code,re,im", "1,0,0", "1,1,0", "1,2,0", "1,3,0"),
    ),
    "patterns.csv": (
        lambda path: known(rs.read_patterns(path).fields),
        table("port,theta_deg,phi_deg,re,im", "1,0,0", "2,0,0", "1,10,0", "2,10,0"),
    ),
    "errors.csv": (
        lambda path: known(read_channel_errors(path, 4)[0]),
        table("port,tx_gain_db,tx_phase_deg", 1, 2, 3, 4),
    ),
    "paths.csv": (paths, table("path,freq_hz,re,im", "rx1,1e9", "rx1,2e9", "tx1,1e9", "tx1,2e9")),
}  # fmt: skip


def cut(text, rng):
    return text[: rng.integers(len(text))]


def damage(text, rng):
    """One number becomes junk, gains some, or is lost with its separator."""
    numbers = list(re.finditer(r"[,; ]?-?\d+\.\d+([eE][-+]\d+|[-+][\d.]+i)?", text)) or [
        re.search("2", text)
    ]
    start, stop = numbers[rng.integers(len(numbers))].span()
    junk = JUNK[rng.integers(len(JUNK))]
    at = rng.integers(start + 1, stop + 1)
    kept = ["", text[start] + junk, text[start:at] + junk + text[at:stop]][rng.integers(3)]
    return text[:start] + kept + text[stop:]


def assert_right_or_placed(read, path, truth, changed):
    path.write_text(changed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found, message = read(path), path.name
        except rs.InputError as error:
            found, message = {}, str(error)
    assert path.name in message, changed
    if not any("cut short" in str(each.message) for each in said):
        assert {key: truth.get(key) for key in found} == found, changed
    return message


@pytest.mark.parametrize("name", SAMPLES)
def test_each_text_format(tmp_path, name):
    (read, text), path, rng = SAMPLES[name], tmp_path / name, np.random.default_rng(0)
    text = text or (CASES / name).read_text()
    path.write_text(text)
    truth = read(path)
    for changed in [cut(text, rng) for _ in range(TRIALS)] + [text[:-n] for n in range(1, 14)]:
        assert_right_or_placed(read, path, truth, changed)
    messages = [assert_right_or_placed(read, path, truth, damage(text, rng)) for _ in range(TRIALS)]
    assert sum(", line " in message for message in messages) > TRIALS / 2


def test_a_piece_in_a_folder_and_a_table_of_pairs(tmp_path):
    rng = np.random.default_rng(0)
    piece = shutil.copytree(CASES / "pieces", tmp_path / "pieces") / "ports_1_2_4.s3p"
    (tmp_path / "channel_names.csv").write_text("1,2\n1,3\n2,3\n")
    (tmp_path / "frequencies.csv").write_text("1e9\n2e9\n3e9\n4e9\n")
    shutil.copy(CASES / "square.csv", scan := tmp_path / "scan.csv")
    scan.write_text(re.sub(",[^,]*\n", "\n", scan.read_text()))
    for path, read in ((piece, lambda path: coupling(path.parent)), (scan, coupling)):
        text, truth = path.read_text(), read(path)
        for change in [cut, damage] * (TRIALS // 2):
            assert_right_or_placed(read, path, truth, change(text, rng))


@pytest.mark.parametrize("name", ["struct-v73.mat", "impedance.mat", "w.mat", "w.npz"])
def test_each_binary_format_cut_anywhere(tmp_path, name):
    path, read = tmp_path / name, weights if name[0] == "w" else coupling
    if read is weights:
        rs.write_weights(path, rs.Weights((1, 2), [0.5j, 0.25]))
    else:
        shutil.copy(CASES / name, path)
    whole, truth = path.read_bytes(), read(path)
    for size in np.random.default_rng(0).integers(len(whole), size=TRIALS // 2):
        path.write_bytes(whole[:size])
        try:
            found, message = read(path), name
        except rs.InputError as error:
            found, message = truth, str(error)
        assert (found, name in message) == (truth, True)
