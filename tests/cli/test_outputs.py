"""No output replaces a run, an input or another output, and all are checked before any work."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pytest
from scipy.io import loadmat
from support import ROOT, bench_text, example

import rfsoc_star as rs
from rfsoc_star.cli.files import Output
from rfsoc_star.cli.group import cli as commands

OLD_RUN = ROOT / "tests/data/run-v1.h5"
ARGUMENTS = {
    "alstar": "line-8 --powers 1W",
    "apply": "bench.toml w.csv",
    "calibrate": "line-8",
    "cancel": "x.npy x.npy",
    "check": "bench.toml",
    "codebook": "line-8",
    "compare": "line-8 measured.h5",
    "convert": "line-8",
    "measure": "bench.toml",
    "nulls": "line-8 --null 40",
    "online": "bench.toml w.csv --measured measured.h5",
    "partition": "line-8 --n-tx 4 --n-rx 4",
    "pattern": "bench.toml",
    "report": "measured.h5",
    "run": "bench.toml --out new.h5",
    "star": "line-8",
    "tradeoff": "line-8",
    "verify": "range.toml --out new.h5",
    "wideband": "wide.toml --out new.h5",
}
OUTPUTS = [
    (name, each.opts[0] if isinstance(each, click.Option) else "")
    for name, command in commands.commands.items()
    for each in command.params
    if isinstance(each.type, Output)
]


@pytest.fixture
def folder(cli, monkeypatch):
    Path("wide.toml").write_text(bench_text(overlay="wideband", bandwidth_hz=200e6))
    Path("range.toml").write_text(bench_text(turntable="manual"), "utf-8")
    Path("bench.toml").write_text(
        bench_text().replace('positions = "line-8"', 'positions = "xy.csv"')
    )
    rs.write_positions("xy.csv", example("line-8")[1])
    rs.write_weights("w.csv", rs.Weights((1, 2), np.ones(2)))
    np.save("x.npy", np.ones(64, complex))
    shutil.copy(OLD_RUN, "measured.h5")
    return cli


def test_every_flag_that_names_a_file_is_known_to_read_or_to_write():
    read = {"bench", "weights", "measured", "start", "observed", "received", "noise", "folder"}
    unknown = {
        (name, each.name)
        for name, command in commands.commands.items()
        for each in command.params
        if type(each.type) is click.Path
        and not (each.name in read and "--weights" not in each.opts)
    }
    assert unknown == {("demo", "out"), ("init", "out")}  # tested below
    assert {name for name, _ in OUTPUTS} == ARGUMENTS.keys()


@pytest.mark.parametrize(("command", "flag"), [*OUTPUTS, ("init", "--out")])
def test_no_output_replaces_a_run_whatever_it_is_called(command, flag, folder):
    for name in ("other.h5", "other", "other.csv"):
        shutil.copy(OLD_RUN, name)
        folder(f"{command} {ARGUMENTS.get(command, '')} {flag} {name}").refused(name)
        assert Path(name).read_bytes() == OLD_RUN.read_bytes()
    assert not Path("new.h5").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run bench.toml --out n.h5 --report n.h5", "n.h5"),
        ("run bench.toml --out n.h5 --weights n --report ./n", "two outputs"),
        ("run bench.toml --out n.h5 --weights xy.csv", "also an input"),
        ("run bench.toml --out n.h5 --report r.pdf", ".html"),
        ("run bench.toml --out n.h5 --report xy.csv/r.html", "could not write"),
        ("star line-8 --positions xy.csv --out xy.csv", "also an input"),
        ("star line-8 --out w.pdf", ".csv"),
        ("star line-8 --report r.pdf", ".html"),
        ("star line-8 --channel w.csv --out w.csv", "also an input"),
        ("calibrate line-8 --matrix c.png", ".mat"),
        ("calibrate line-8 --matrix c.s3p", ".s8p"),
        ("calibrate line-8 --out e.csv --weights e.csv", "two outputs"),
        ("calibrate line-8 --probe w.csv --probe-at 0,0,1 --matrix w.csv", "also an input"),
        ("online bench.toml w.csv --measured measured.h5 --out w.csv", "also an input"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(line, cause, folder, monkeypatch):
    for work in ("open_bench", "solve_star", "calibrate_run"):
        monkeypatch.setitem(vars(rs), work, None)
    folder(line).refused(cause)
    assert not Path("n.h5").exists()


def test_weights_are_written_in_the_format_that_their_name_says(cli):
    for name in ("w.csv", "w.mat"):
        assert cli(f"star line-8 --method round --out {name}").code == 0
    stored = loadmat("w.mat", squeeze_me=True)
    assert np.array_equal(stored["w"][stored["role"] == "tx"], rs.read_weights("w.csv").values)


def test_force_lets_an_output_replace_a_run(folder):
    shutil.copy(OLD_RUN, "page")
    assert folder("report line-8 --out page --force").code == 0
    assert Path("page").read_text("utf-8").startswith("<!doctype html>")


@pytest.mark.whole
def test_a_demo_replaces_its_own_run_and_no_other(cli):
    demo = "demo line-8 --max-steps 3 --out d"
    assert cli(demo).code == cli(demo).code == 0
    assert cli("measure d/bench.toml --out d/run.h5 --force").code == 0
    before = Path("d/run.h5").read_bytes()
    cli(demo).refused("run.h5 is not an earlier demo's")
    assert Path("d/run.h5").read_bytes() == before


@pytest.mark.whole
def test_a_live_run_is_refused_to_every_other_writer(folder):
    shutil.copy("bench.toml", "copy.toml")
    command, refusals = [sys.executable, "-m", "rfsoc_star"], []

    def meddle(_):
        for line in ("measure copy.toml --out live.h5 --resume", "convert line-8 live.h5 --force"):
            refusals.append(
                subprocess.run([*command, *line.split()], capture_output=True, text=True)
            )

    with rs.open_bench("bench.toml") as bench:
        rs.measure_coupling(bench, "live.h5", on_saved=meddle)
    assert ["being written by another" in each.stderr for each in refusals] == [True, True]
    run = rs.read_run("live.h5")
    assert (run.complete, run.coupling.mask.all()) == (True, True)
    assert list(Path().glob(".*")) == []


def test_complete_is_derived_from_the_data_and_resuming_is_suggested(folder):
    folder("measure bench.toml --out run.h5")
    run = rs.read_run("run.h5")
    raw = run.campaign.raw.copy()
    raw[:, 1:] = np.nan
    rs.write_run("part.h5", replace(run, campaign=replace(run.campaign, raw=raw)))
    assert folder("measure bench.toml --out part.h5 --resume --json").json["measured_fraction"] == 1
    rs.write_run("none.h5", replace(run, campaign=replace(run.campaign, raw=raw * np.nan)))
    assert not rs.read_run("none.h5").complete
    folder("measure bench.toml --out none.h5").refused("--resume")


def test_a_deeply_nested_bench_file_is_named(cli):
    Path("deep.toml").write_text("a = " + "[" * 5000 + "]" * 5000)
    cli("check deep.toml").refused("deep.toml", "nest")


@pytest.mark.whole
@pytest.mark.parametrize("module", ["numpy", "click", "h5py"])
def test_ctrl_c_during_start_up_gives_no_traceback(module):
    script = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
class Interrupt:
    def find_spec(self, name, *_):
        if name == {module!r}:
            os.kill(os.getpid(), signal.SIGINT)
sys.meta_path.insert(0, Interrupt())
from rfsoc_star.cli import main
main(["info", "line-8"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (130, "Error: interrupted")
