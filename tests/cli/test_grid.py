"""A regular array needs no positions file."""

from pathlib import Path

import numpy as np
import pytest
from support import example, made_up_array

import rfsoc_star as rs
from rfsoc_star.cli.group import cli as group


def test_every_command_that_takes_positions_takes_a_grid():
    for command in group.commands.values():
        names = {each.name for each in command.params}
        assert ("positions" in names) == ({"grid", "spacing"} <= names)


@pytest.mark.parametrize(
    ("flags", "dx_m", "dy_m"),
    [
        ("--grid 2x3 --spacing 62.5mm", 0.0625, 0.0625),
        ("--grid '2 × 3' --spacing '6 cm, 0.08m'", 0.06, 0.08),
        ("--grid 2X3 --spacing 2.5in", 0.0635, 0.0635),
    ],
)
def test_a_grid_is_rows_by_columns_with_x_fastest(cli, flags, dx_m, dy_m):
    expected = np.array([(x * dx_m, y * dy_m, 0) for y in (-0.5, 0.5) for x in (-1, 0, 1)])
    rs.write_coupling("a.s6p", made_up_array(rs.Geometry(expected)))
    assert cli(f"convert a.s6p a.h5 {flags}").code == 0
    assert rs.read_positions("a.h5").positions_m == pytest.approx(expected)


def test_a_grid_gives_what_its_positions_file_gives(cli):
    rs.write_coupling("a.s8p", example("line-8")[0])
    rs.write_positions("xy.csv", rs.Geometry.line(8, 0.0625))
    job = "star a.s8p --rx 7,8 --theta 20 --method round --json"
    assert cli(f"{job} --grid 1x8 --spacing 62.5mm").json == cli(f"{job} --positions xy.csv").json


def test_a_bench_file_keeps_the_grid(cli):
    rs.write_coupling("a.s8p", example("line-8")[0])
    assert cli("init lab/b.toml --coupling a.s8p --rx 8 --grid 1x8 --spacing 62.5mm").code == 0
    assert 'positions = "grid 1x8 62.5mm"' in Path("lab/b.toml").read_text("utf-8")
    with rs.open_bench("lab/b.toml") as bench:
        assert np.diff(bench.geometry.positions_m[:, 0]) == pytest.approx(0.0625)


def test_a_file_named_like_a_grid_is_still_a_file(cli):
    rs.write_positions("grid 5x8 old.csv", rs.Geometry.line(2, 0.1))
    assert rs.read_positions("grid 5x8 old.csv").n_ports == 2


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--grid 1x8", "together"),
        ("--spacing 6cm", "together"),
        ("--grid 1x8 --spacing 6cm --positions line-8", "not both"),
        ("--grid 8 --spacing 6cm", "1x8 for a line"),
        ("--grid 0x8 --spacing 6cm", "1 to 4096 elements"),
        ("--grid 9999x9999 --spacing 6cm", "1 to 4096 elements"),
        ("--grid 2x8 --spacing 6cm", "16 positions"),
        ("--grid 1x8 --spacing 0.5", "with its unit"),
        ("--grid 1x8 --spacing 62,5mm", "with its unit"),
        ("--grid 1x8 --spacing 0mm", "0mm"),
        ("--grid 1x8 --spacing -6cm", "-6cm"),
        ("--grid 1x8 --spacing 62.5m", "wrong unit"),
    ],
)
def test_a_bad_grid_is_refused(cli, flags, phrase):
    cli(f"star line-8 {flags}").refused(phrase)
