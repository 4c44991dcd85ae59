"""A scan and a start, from the command line to the file and everything that reads it."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import assert_same, bench_text, open_twin, true_score

import rfsoc_star as rs

JOB = {"max_gain_loss_db": 4.0}
BEAMS = [(-10.0, 0.0), (0.0, 0.0), (10.0, 0.0)]


@pytest.fixture(scope="module")
def scanned():
    return rs.run_star(open_twin(**JOB)[0], beams_deg=BEAMS, max_steps=120)


@pytest.fixture
def files(cli, scanned):
    Path("bench.toml").write_text(bench_text(**JOB))
    Path("tomorrow.toml").write_text(bench_text(twin="day = 1\n", **JOB))
    rs.write_run("scan.h5", scanned)


def rows_of(path):
    with Path(path).open() as table:
        return list(csv.DictReader(table))


def codes(weights):
    return weights.phase_codes.tolist(), weights.atten_codes.tolist()


def with_last_beam(run, **changes):
    *earlier, last = (book := run.measured_codebook).beams
    book = replace(book, beams=(*earlier, replace(last, **changes)))
    return replace(run, measured_codebook=book)


def test_a_grid_gives_a_measured_codebook_within_the_steps(cli, files):
    line = "run bench.toml --measured scan.h5 --theta -20:20:20 --max-steps 60 --out new.h5"
    found = cli(f"{line} --weights w.csv --json").json
    assert [beam["theta_deg"] for beam in found["beams"]] == [-20, 0, 20]
    assert found["steps"] == sum(beam["steps"] for beam in found["beams"]) <= 60
    run = rs.read_run("new.h5")
    assert (run.loop, run.design, run.unfinished) == (None, None, None)
    assert found["worst_db"] == min(beam.closed_loop_db for beam in run.measured_codebook)
    assert {row["verified"] for row in rows_of("w.csv")} == {"1"}
    for source in ("w.csv", "new.h5"):
        for design, beam in zip(rs.read_codebook(source), run.measured_codebook, strict=True):
            assert design.spec.theta_deg == beam.theta_deg
            assert (codes(design.tx), codes(design.rx)) == (codes(beam.weights), codes(beam.rx))


def test_one_angle_is_still_one_loop(cli, files):
    found = cli("run bench.toml --theta 20 --max-steps 5 --out one.h5 --json").json
    assert (found["theta_deg"], found["verified"], found["log"]) == (20, True, [])
    assert list(rs.read_run("one.h5").results) == ["design", "loop"]


def test_each_stored_beam_gives_its_null_on_the_bench(scanned):
    bench, twin = open_twin(**JOB)
    for beam in scanned.measured_codebook:
        applied = rs.apply_weights(bench, scanned, theta_deg=beam.theta_deg)
        assert (codes(applied.weights), applied.translated) == (codes(beam.weights), False)
        true_db, loss_db = true_score(twin, "line-8", (7, 8), theta_deg=beam.theta_deg)
        assert beam.closed_loop_db == pytest.approx(true_db, abs=2)
        assert beam.gain_loss_db == pytest.approx(loss_db, abs=0.2)


def test_every_export_takes_the_measured_beams(cli, files, scanned):
    book = scanned.measured_codebook
    assert cli("apply bench.toml scan.h5 --result codebook --theta 10 --out sent.csv").code == 0
    assert codes(rs.read_weights("sent.csv")) == codes(book.at(10).weights)
    cli("apply bench.toml scan.h5").refused("--theta")
    cli("apply bench.toml scan.h5 --theta 7").refused("the nearest is θ = 10°")
    for line in ("b.csv --part codebook", "b.h --part codebook", "s.csv --part states"):
        assert cli(f"convert scan.h5 {line}").code == 0
    assert codes(rs.read_codebook("b.csv").at(0).tx) == codes(book.at(0).weights)
    assert ", ".join(map(str, book.at(10).weights.phase_codes)) in Path("b.h").read_text("utf-8")
    for source in ("s.csv", "scan.h5"):
        assert rs.read_states(source).weights == pytest.approx(book.at(0).states.weights, abs=1e-6)
    rs.write_codebook("again.csv", book)
    assert rows_of("again.csv") == rows_of("b.csv")


def test_a_predicted_codebook_beside_it_is_taken_by_its_name(cli, files):
    assert cli("codebook scan.h5 --theta 0,10 --workers 1 --out scan.h5").code == 0
    for name in ("codebook", "measured_codebook"):
        line = f"convert scan.h5 w.csv --part weights --theta 10 --result {name} --json"
        assert cli(line).json["result"] == name


def test_a_beam_that_got_no_step_says_so_everywhere(cli, files):
    line = "run bench.toml --measured scan.h5 --theta 0:20:5 --max-steps 2 --out few.h5"
    found = cli(f"{line} --report r.html --weights w.csv --json").json
    assert (found["beams"][0]["verified"], found["beams"][-1]["verified"]) == (True, False)
    assert found["verified_beams"] == sum(beam["steps"] > 0 for beam in found["beams"])
    assert "only predicted" in Path("r.html").read_text("utf-8")
    assert rows_of("w.csv")[-1]["verified"] == "0"
    assert "only predicted" in cli("apply bench.toml few.h5 --theta 20").out
    assert "only a prediction" in str(cli("compare scan.h5 few.h5 --json").json["cautions"])
    assert "only predicted" in rs.read_run("few.h5").measured_codebook.at(20)._repr_html_()


def test_faults_are_stored_and_shown_as_text(cli, files, scanned, small_run):
    faults = {"dead_ports": (3,), "log": ("step 9: <b>no</b> reading",)}
    follower = rs.OnlineCalibration(open_twin(**JOB)[0], small_run, small_run)
    follower.step()
    runs = {
        "measured_codebook": with_last_beam(scanned, **faults),
        "loop": replace(small_run, loop=replace(small_run.loop, **faults)),
        "online": replace(small_run, online=replace(follower.result(), **faults)),
    }
    for name, run in runs.items():
        rs.write_run("a.h5", run, overwrite=True)
        assert_same(run.results[name], rs.read_run("a.h5").results[name])
        found = cli("info a.h5 --json").json[name]
        assert (found["dead_ports"], found["log"]) == ([3], list(faults["log"]))
        assert "<b>no</b> reading" in cli("info a.h5").out
        assert cli("report a.h5").code == 0
        page = Path("a.html").read_text("utf-8")
        assert "element at port 3 stopped answering" in page
        assert ("&lt;b&gt;no" in page, "<b>no</b>" in page) == (True, False)


def test_tomorrow_a_start_needs_no_campaign_and_few_steps(cli, files, scanned):
    line = "run tomorrow.toml --theta 10 --max-steps 20 --json"
    started = cli(f"{line} --start scan.h5 --out a.h5").json
    afresh = cli(f"{line} --measured scan.h5 --out b.h5").json
    assert started["closed_loop_db"] > afresh["closed_loop_db"] + 3
    run = rs.read_run("a.h5")
    assert np.array_equal(run.campaign.raw, scanned.campaign.raw)
    assert len(run.loop.learned.states) > len(run.loop.steps)


def test_tomorrow_the_weights_own_campaign_still_serves(cli, files, scanned):
    assert cli("apply tomorrow.toml scan.h5 --theta 0 --out sent.h5").code == 0
    assert np.array_equal(rs.read_run("sent.h5").campaign.raw, scanned.campaign.raw)


def test_a_start_that_cannot_serve_is_refused_and_nothing_is_lost(cli, files, scanned):
    before = Path("scan.h5").read_bytes()
    rs.write_run("campaign.h5", replace(scanned, measured_codebook=None))
    Path("ports.toml").write_text(bench_text(rx="6,7,8", **JOB))
    cli("run bench.toml --start campaign.h5 --out a.h5").refused("holds no loop", "--measured")
    cli("run bench.toml --start scan.h5 --seed 5 --out a.h5").refused("another bench")
    cli("run ports.toml --start scan.h5 --out a.h5").refused("port")
    cli("run bench.toml --start scan.h5 --out scan.h5").refused("--force")
    assert (Path("a.h5").exists(), Path("scan.h5").read_bytes()) == (False, before)
    assert cli("run bench.toml --start scan.h5 --out scan.h5 --max-steps 3 --force").code == 0
    assert list(rs.read_run("scan.h5").results) == ["measured_codebook", "design", "loop"]


def test_a_bench_with_no_reference_refuses_a_scan_and_a_start(cli, files):
    assert cli("init bare.toml --recipe bare").code == 0
    cli("run bare.toml --theta 0,10 --out a.h5").refused("cannot scan", "reference path")
    cli("run bare.toml --start scan.h5 --out a.h5").refused("cannot start", "reference path")
    assert not Path("a.h5").exists()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"beams_deg": []}, "one or more"),
        ({"beams_deg": [0, 10]}, "one or more"),
        ({"beams_deg": [(0, 0), (200, 0)]}, "theta"),
        ({"beams_deg": BEAMS, "spec": rs.StarSpec(rx="7,8", channel=np.ones(8))}, "channel"),
        ({"resume": True}, "needs the run file"),
    ],
)
def test_a_bad_scan_is_refused_before_any_rf(given, said):
    bench, twin = open_twin()
    with pytest.raises(rs.InputError, match=said):
        rs.run_star(bench, **given)
    assert twin.overlay.captures == 0
