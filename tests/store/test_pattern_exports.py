"""HFSS's indexes and CST's text, and patterns that lack the phases of the elements' positions."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, WAVELENGTH_M, db, example

import rfsoc_star as rs
from rfsoc_star.array.embedded import about_one_origin
from rfsoc_star.array.geometry import direction

CASE = ROOT / "tests/data/field-cases/patterns"
INDEX = CASE / "pyaedt_antenna_metadata.json"
LISTED = json.loads(INDEX.read_text())["element_pattern"]
LINE = example("line-8")


def as_xml(listed=LISTED, watts=(1,) * 8):
    sources = "".join(
        f'<Source name="{name}"><Filename> fields\\{each["file_name"]} </Filename>'
        f"<ReferenceLocation>{', '.join(each['location'])}</ReferenceLocation><PowerInfo>"
        f'<Power Freq="1GHz"><IncidentPower>7</IncidentPower></Power>'
        f'<Power Freq="2.4GHz"><IncidentPower>{w}</IncidentPower></Power></PowerInfo></Source>\n'
        for (name, each), w in zip(listed.items(), watts, strict=True)
    )
    return f'<?xml version="1.0"?>\n<Root><ElementPatterns>\n{sources}</ElementPatterns></Root>\n'


@pytest.fixture
def bare(tmp_path):
    """The case's far fields without their index."""
    return shutil.copytree(CASE, tmp_path / "fields", ignore=shutil.ignore_patterns("*.json"))


def true_loss_db(weights, theta_deg=30):
    return rs.Pattern(LINE[1], weights, FREQ_HZ, theta_deg).gain_loss_db


@pytest.mark.parametrize("named", [CASE, INDEX])
def test_the_beam_points_where_it_is_told(cli, named):
    done = cli(f"star line-8 --rx 8 --theta 30 --patterns {named} --positions {named} --out w.csv")
    assert (done.code, done.err) == (0, "")
    assert true_loss_db(rs.read_weights("w.csv")) <= 3.01
    assert rs.read_positions(named).positions_m == pytest.approx(LINE[1].positions_m, abs=1e-6)


def test_an_xml_index_orders_the_ports_and_evens_out_their_drives(bare):
    watts = np.arange(1, 9)
    (index := bare.with_name("export.xml")).write_text(
        as_xml(dict(reversed(LISTED.items())), watts)
    )
    true = rs.read_patterns(CASE).fields[:, ::-1] / np.sqrt(watts)
    for named in (index, index.parent):
        assert rs.read_patterns(named).fields == pytest.approx(true)
    assert rs.read_positions(index).positions_m[::-1] == pytest.approx(
        LINE[1].positions_m, abs=1e-6
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (INDEX.read_text()[:-30], "not a whole index"),
        (INDEX.read_text().replace('"location"', '"place"'), "lacks 'location'"),
        (INDEX.read_text().replace("-0.218599", "NaN"), "'NaN' is not a number"),
        (INDEX.read_text().replace("field_3", "field_9"), "field_9.ffd, which is not there"),
        (INDEX.read_text().replace("field_3", "field_2"), "more than one port"),
        (as_xml()[:-30], "not a whole index"),
        (as_xml().replace(", 0.000000<", "<"), "not x, y and z"),
        (as_xml().replace("<Root>", '<!DOCTYPE a [<!ENTITY b "c">]><Root>'), "entities"),
    ],
    ids=range(8),
)
def test_a_damaged_index_is_refused_and_not_passed_over(bare, text, message):
    (bare / "index.xml").write_text(text)
    with pytest.raises(rs.InputError, match=rf"index\.xml .*{message}"):
        rs.read_patterns(bare)


def test_json_whose_keys_were_reordered_keeps_its_ports(bare):
    (bare / "a.json").write_text(json.dumps({"element_pattern": dict(reversed(LISTED.items()))}))
    assert np.array_equal(rs.read_patterns(bare).fields, rs.read_patterns(CASE).fields)


def test_an_index_with_one_origin_for_all_has_no_positions(tmp_path):
    listed = {name: each | {"location": ["0"] * 3} for name, each in LISTED.items()}
    (tmp_path / "a.xml").write_text(as_xml(listed))
    with pytest.raises(rs.InputError, match="does not say where the elements are"):
        rs.read_positions(tmp_path / "a.xml")


@pytest.mark.parametrize("command", ["star --rx 8", "nulls --null -20", "alstar --rx 7,8"])
def test_patterns_about_their_own_elements_are_named_and_put_in_place(cli, bare, command):
    done = cli(f"{command} line-8 --theta 30 --patterns {bare} --out w.csv")
    assert done.err.count("no sign of the elements' positions") == 1
    assert not cli(f"{command} line-8 --theta 30 --patterns {CASE} --out indexed.csv").err
    found, indexed = (rs.read_weights(name).values for name in ("w.csv", "indexed.csv"))
    assert abs(np.vdot(found, indexed)) > 0.99 * np.linalg.norm(found) * np.linalg.norm(indexed)


def test_they_are_named_even_with_no_positions_to_compare(bare):
    spec = rs.StarSpec(rx=[8], theta_deg=30, patterns=rs.read_patterns(bare))
    with pytest.warns(UserWarning, match="no sign .* give the positions"):
        rs.solve_star(LINE[0], None, spec)


@pytest.mark.parametrize("spacing", [0.25, 0.5, 1])
@pytest.mark.parametrize("shape", [(1, 2), (1, 8), (4, 4)])
def test_strong_coupling_neither_hides_the_positions_nor_passes_for_them(shape, spacing):
    geometry, rng = rs.Geometry.grid(*shape, spacing * WAVELENGTH_M), np.random.default_rng(0)
    theta, phi = (each.ravel() for each in np.meshgrid(np.arange(0, 91, 5), np.arange(0, 360, 5)))
    placed = geometry.response(FREQ_HZ, direction(theta, phi))
    apart = np.linalg.norm(geometry.positions_m[:, None] - geometry.positions_m, axis=2)
    apart = apart / WAVELENGTH_M + np.eye(geometry.n_ports)
    mixing = np.exp(-2j * np.pi * apart) * np.minimum(0.1 / apart, 0.3) + np.eye(len(apart))
    true = rs.EmbeddedPatterns(theta, phi, placed @ mixing * np.exp(6j * rng.random(len(apart))))
    shuffled = rs.Geometry(rng.permutation(geometry.positions_m))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for given in (geometry, None, *[shuffled] * (len(apart) > 2)):
            assert about_one_origin(true, given, FREQ_HZ) is true
    with pytest.warns(UserWarning, match="was added"):
        found = about_one_origin(replace(true, fields=true.fields / placed), geometry, FREQ_HZ)
    assert found.fields == pytest.approx(true.fields)


PHI, THETA = (a.ravel() for a in np.meshgrid(range(0, 360, 30), range(0, 91, 15), indexing="ij"))
X, Y = 0.3j * np.ones(len(PHI)), 1 + np.cos(np.radians(THETA))
COS, SIN = np.cos(np.radians(PHI)), np.sin(np.radians(PHI))
COMPONENTS = {
    ("Theta", "Phi  "): (COS * X + SIN * Y, COS * Y - SIN * X),
    ("Horiz", "Verti"): (X, Y),
    ("Cross", "Copol"): (X, Y),
    ("Left ", "Right"): ((X - 1j * Y) / np.sqrt(2), (X + 1j * Y) / np.sqrt(2)),
}
SCALES = {
    ("E   ", "V/m   "): abs,
    ("E   ", "dB(V/m)"): db,
    ("Grlz", "dBi   "): db,
    ("Grlz", "      "): lambda field: abs(field) ** 2,
    ("P   ", "W/m2  "): lambda field: abs(field) ** 2,
}


def write_cst(path, gain, pair=("Theta", "Phi  "), plotted=("Grlz", "dBi   ")):
    (total, unit), scale = plotted, SCALES.get(plotted, db)
    header = f"Theta [deg.]  Phi   [deg.]  Abs({total})[{unit}]   "
    header += "".join(f"Abs({name})[{unit}]  Phase({name})[deg.]  " for name in pair)
    fields = gain * np.array(COMPONENTS.get(pair, (X, Y)))
    parts = [part for f in fields for part in (scale(f), np.angle(f, deg=True) % 360)]
    table = np.column_stack([THETA, PHI, scale(np.linalg.norm(fields, axis=0)), *parts, 0 * PHI])
    np.savetxt(path, table, "%16.6e", header=f"{header}Ax.Ratio[dB    ]\n{'-' * 150}", comments="")


@pytest.mark.parametrize("pair", COMPONENTS)
@pytest.mark.parametrize("plotted", SCALES)
def test_csts_text_in_every_basis_and_scale(tmp_path, pair, plotted):
    gains = [1, 2j, -3]
    for port, gain in enumerate(gains, 1):
        write_cst(tmp_path / f"farfield (f=2400) [{port}].txt", gain, pair, plotted)
        write_cst(tmp_path / f"farfield (f=2450.5) [{port}].txt", 1, pair, plotted)
    (tmp_path / "notes.txt").write_text("Exported from the far-field plots\n")
    found = rs.read_patterns(tmp_path, freq_hz=FREQ_HZ)
    true = np.outer(1 + np.cos(np.radians(found.theta_deg)), gains)
    assert found.fields == pytest.approx(true, rel=1e-4)
    across = rs.read_patterns(tmp_path, polarisation="x", freq_hz=FREQ_HZ).fields
    assert across[7] == pytest.approx(0.3j * np.array(gains), rel=1e-4)


def test_csts_text_that_would_mislead(tmp_path):
    write_cst(path := tmp_path / "farfield (f=2.4) [1].txt", 1, plotted=("Dir.", "dBi   "))
    with pytest.warns(UserWarning, match="export realized gain"):
        rs.read_patterns(path)
    write_cst(path, 1)
    with pytest.raises(rs.InputError, match=r"at 2\.4 GHz, not 2\.5 GHz"):
        rs.read_patterns(tmp_path, freq_hz=2.5e9)
    path.write_text(path.read_text()[:-40] + "\n")
    with pytest.raises(rs.InputError, match=r"line 86: \d cells under 8"):
        rs.read_patterns(path)
    write_cst(path, 1, ("Azimu", "Eleva"))
    with pytest.raises(rs.InputError, match="export Theta and Phi"):
        rs.read_patterns(path)
    write_cst(path, 1, plotted=("RCS ", "dBsm  "))
    with pytest.raises(rs.InputError, match="scattered"):
        rs.read_patterns(path)
