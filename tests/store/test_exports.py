"""Analysers' and simulators' own text formats, in other spellings than the cases have."""

import numpy as np
import pytest
from support import db, example

import rfsoc_star as rs

FREQ_HZ = example("line-8")[0].freq_hz[:3]
S = example("line-8")[0].s[:3, :3, :3] * [1, 0.9j, -0.8]  # not reciprocal, so order shows
ENTRIES = list(np.ndindex(3, 3))
PARTS = {
    "re": S.real,
    "im": S.imag,
    "db": db(S),
    "mag": abs(S),
    "deg": np.angle(S, deg=True),
    "rad": np.angle(S),
    "whole": S,
}


@pytest.fixture
def read(tmp_path):
    def read(lines, name="a.csv", **options):
        (tmp_path / name).write_text("\n".join([*lines, ""]), encoding="utf-8")
        return rs.read_coupling(tmp_path / name, **options)

    return read


def export(axis, scale=1, separator=",", senders=range(3), **headings):
    columns = [(axis, FREQ_HZ / scale)] + [
        (heading.format(m + 1, k + 1), PARTS[part][:, m, k])
        for k in senders
        for m in range(3)
        for part, heading in headings.items()
    ]
    rows = zip(*([name, *map(str, values)] for name, values in columns), strict=True)
    return [separator.join(row) for row in rows]


@pytest.mark.parametrize(
    "lines",
    [
        export("Freq(Hz)", re="S{}{}(REAL)", im="S{}{}(IMAG)"),
        export("Freq(Hz)", mag="S{}_{}(MAG)", deg="S{}_{}(DEG)"),
        export("Freq(GHz)", 1e9, db='"S{}{} Log Mag(dB)"', deg='"S{}{} Phase(°)"'),
        [
            "# Version 1.00",
            "#",
            *export("freq[Hz]", 1, " ", db="db:Trc1_S{}{}", deg="ang:Trc1_S{}{}"),
        ],
        [
            line.replace(".", ",") + ";"
            for line in export("freq[Hz]", 1, ";", mag="mag:Trc9_S{}{}", deg="ang:Trc9_S{}{}")
        ],
        export('"Freq [MHz]"', 1e6, db='"dB(S(P{},P{})) []"', rad='"ang_rad(S(P{},P{})) [rad]"'),
        export("F [GHz]", 1e9, mag="mag(St(d{}_T1,d{}_T1)) []", deg="cang_deg(St(d{}_T1,d{}_T1))"),
        export("Freq [kHz]", 1e3, "\t", re="re(S({}:1,{}:1)) []", im="im(S({}:1,{}:1)) []"),
        export("frequency", re="s{}{}_re", im="s{}{}_im"),
        export("freq_ghz", 1e9, whole="S{}{}"),
        [
            line
            for k in range(3)
            for line in (
                f"BEGIN CH{k + 1}_DATA",
                *export("Freq(Hz)", senders=[k], db="S{}{}(DB)", deg="S{}{}(DEG)"),
                "END",
            )
        ],
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_trace_exports(read, lines, name):
    found = read(lines, name)
    assert found.s == pytest.approx(S)
    assert found.freq_hz == pytest.approx(FREQ_HZ)


def test_a_header_longer_than_the_part_of_the_file_that_tells_its_format(read):
    pairs = [f"{part}(S({m + 1},{k + 1}))" for m, k in np.ndindex(56, 56) for part in ("re", "im")]
    for padding in range(0, 12, 4):
        lines = [",".join(["Freq(Hz)" + " " * padding, *pairs]), "1e9" + ",0.25" * len(pairs)]
        assert (read(lines).s == np.full((1, 56, 56), 0.25 + 0.25j)).all()


def test_traces_that_were_not_exported_are_unmeasured(read):
    found = read(export("Freq(Hz)", senders=[1], re="S{}{}(REAL)", im="S{}{}(IMAG)"))
    assert found.mask.all(axis=0).tolist() == [[False, True, False]] * 3


def test_ports_with_no_numbers_are_listed_in_the_order_given_them(read):
    with pytest.warns(UserWarning, match="numbered from 1 as rx, tx"):
        found = read(['Freq [GHz],"re(S(tx,rx))","im(S(tx,rx))"', "2.4,0.1,0.2"])
    assert found.s[0, 1, 0] == 0.1 + 0.2j


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (export("Freq(Hz)", db="S{}{}(DB)"), "line 1: .*without phase"),
        (export("Time(s)", db="S{}{}(DB)", deg="S{}{}(DEG)"), "line 1: .*sweep over time"),
        (export("Freq", 1e9, db="S{}{}(DB)", deg="S{}{}(DEG)"), "line 2: .*no stated unit"),
        (export("Freq(Hz)", db="S{}{}(MAG)", deg="S{}{}(DEG)"), "look like decibels"),
        (
            ["d [mm],Freq [GHz],S21 re,S21 im", "1,1,1,1", "1,2,1,1", "2,1,0,1", "2,2,0,1"],
            "one design",
        ),
    ],
)
def test_exports_that_cannot_be_used(read, lines, message):
    with pytest.raises(rs.InputError, match=rf"a\.csv.*{message}"):
        read(lines)


def citi(form, first, second, sweep, entries=ENTRIES):
    lines = ["CITIFILE A.01.01", "#NA VERSION 1", "NAME DATA", "VAR Freq MAG 3"]
    lines += [f"DATA S[{m + 1},{k + 1}] {form}" for m, k in entries] + sweep
    for m, k in entries:
        pairs = zip(PARTS[first][:, m, k], PARTS[second][:, m, k], strict=True)
        lines += ["BEGIN", *(f"\t{a} , {b}" for a, b in pairs), "END"]
    return lines


LISTED = ["VAR_LIST_BEGIN", *map(str, FREQ_HZ), "VAR_LIST_END"]
SEGMENT = ["SEG_LIST_BEGIN", f"SEG {FREQ_HZ[0]} {FREQ_HZ[-1]} 3", "SEG_LIST_END"]


@pytest.mark.parametrize(
    "lines",
    [
        citi("RI", "re", "im", SEGMENT),
        citi("MAGANGLE", "mag", "deg", LISTED),
        ["# Created today", "", *citi("DBANGLE", "db", "deg", ["CONSTANT TIME 2025", *LISTED])],
        [line for entry in np.ndindex(3, 3) for line in citi("RI", "re", "im", SEGMENT, [entry])],
    ],
)
def test_citifiles(read, lines):
    found = read(lines, "a.d1")
    assert found.s == pytest.approx(S)
    assert found.freq_hz == pytest.approx(FREQ_HZ)


def test_a_citifile_keeps_its_port_impedance_and_must_be_over_frequency(read):
    text = "CITIFILE A.01.00|VAR freq MAG 1|DATA S[1,1] RI|DATA PortZ[1] RI|VAR_LIST_BEGIN|1e9"
    text += "|VAR_LIST_END|BEGIN|0.1,0.2|END|BEGIN|75,0|END"
    assert read(text.split("|"), "a.cti").z0_ohm.tolist() == [[75]]
    with pytest.raises(rs.InputError, match="sweep over time"):
        read([line.replace("Freq", "TIME") for line in citi("RI", "re", "im", LISTED)], "a.cti")


def square(cell, separator=","):
    return [separator.join(cell.format(z.real, z.imag) for z in row) for row in S[0]]


@pytest.mark.parametrize(
    "lines",
    [
        square(" ({:e}{:+e}j)", " "),
        square("{:.7f} {:+.7f}i", "\t"),
        [line.replace("+", " + ") for line in square("{:.7f}{:+.7f}i", "   ")],
        [line.replace(".", ",") for line in square("{:.7f}{:+.7f}i", ";")],
        [",0,1,2", *(f"{n},{line}" for n, line in enumerate(square("({}{:+}j)")))],
        ["Var1,Var2,Var3", *square("{}{:+}i")],
    ],
)
def test_a_square_of_complex_cells(read, lines):
    assert read(lines, "a.txt", freq_hz=1e9).s[0] == pytest.approx(S[0], abs=1e-6)


def test_a_square_of_magnitudes(read):
    with pytest.raises(rs.InputError, match="without phase"):
        read(["0.3,0.2,0.1", "0.2,0.3,0.2", "0.1,0.2,0.3"], freq_hz=1e9)
