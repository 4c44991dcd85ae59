"""A calibration checked on the twin's turntable, and judged by NEC-2's patterns."""

import importlib
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, bench_text, open_twin

import rfsoc_star as rs
from rfsoc_star.loop.trimming import trimmed
from rfsoc_star.measure.pattern import PatternPlan

sys.path.append(str(ROOT / "sim"))
benchmark = importlib.import_module("verify_benchmark")

QUICK = [("max_averages = 256", "max_averages = 2"), ('"200 MHz"', "0")]
VERIFY = "verify bench.toml --out run.h5 --angles -60:60:5"


@pytest.mark.whole
def test_under_zorkuns_errors_a_tapered_beams_sidelobes_fall_by_3_db():
    found = benchmark.trial("Fig. 6", 1, max_sidelobe_db=-25)
    assert (found["fall"] > 3, found["after"] < -22) == (True, True)
    assert found["error of the report"] < 1


def test_trimming_brings_the_true_waves_nearer_than_rounding():
    bench, twin = open_twin(seed=3)
    wanted = rs.Weights(tuple(range(1, 9)), 0.6 * np.exp(1j * np.arange(8)))
    with bench:
        run, misses = rs.measure_coupling(bench), []
        rounded = rs.apply_weights(bench, wanted, measured=run).weights
        for weights in (rounded, trimmed(bench, run, wanted)):
            bench.send(weights)
            ratio = twin.true_weights(wanted.ports, FREQ_HZ) / wanted.values
            misses.append(np.std(ratio / ratio.mean()))
    assert misses[1] < min(0.7 * misses[0], 0.04)


def test_circulators_leakage_is_not_compensated_as_if_it_radiated(small_run):
    found = rs.calibrate_run(small_run).calibration
    own = np.diag(found.error_matrix) / found.tx
    true = 1 - np.diag(rs.read_coupling("line-8").at(FREQ_HZ).s[0])
    assert (found.route, np.std(own / true) < 0.04) == ("paths", True)


@pytest.mark.whole
@pytest.mark.parametrize("readings", [10, 35])
def test_it_resumes_in_either_pattern_and_leaves_the_compensated_beam(cli, monkeypatch, readings):
    text = bench_text(turntable="manual", replace=QUICK, twin="noise_dbfs_hz = -168\n")
    Path("bench.toml").write_text(text)
    read, taken = PatternPlan.read, count(1)

    def interrupted(*arguments):
        if next(taken) == readings:
            raise KeyboardInterrupt
        return read(*arguments)

    monkeypatch.setattr(PatternPlan, "read", interrupted)
    assert cli(f"{VERIFY} --theta 10").code
    assert cli("report run.h5").code == 0
    cli(f"{VERIFY} --theta 10").refused("exists")
    cli(f"{VERIFY} --theta 20 --resume").refused("begun")
    found = cli(f"{VERIFY} --theta 10 --resume --weights w.csv --report r.html --json").json
    assert next(taken) < 58  # the two patterns have 50 points
    assert found["beam_after_deg"] == pytest.approx(10, abs=1)
    assert found["sidelobe_after_db"] < -11 < found["sidelobe_before_db"]
    assert found["calibration"]["route"] == "paths"
    assert (rs.read_weights("w.csv").phase_codes == rs.read_weights("run.h5").phase_codes).all()
    assert "lowered the highest sidelobe" in Path("r.html").read_text("utf-8")


@pytest.mark.whole
def test_ports_that_nothing_feeds_are_refused_before_any_rf_unless_there_is_a_reference(cli):
    cli("init bench.toml --coupling line-8 --turntable --recipe direct")
    cli(VERIFY).refused("no source feeds port 3-8")
    assert not Path("run.h5").exists()
    assert cli(f"{VERIFY} --reference line-8 --json").json["calibration"]["route"] == "reference"


@pytest.mark.parametrize(
    ("turntable", "options", "why"),
    [(None, "", "--turntable"), ("manual", "--phi 90", "φ = 0°"), ("manual", "--theta 200", "200")],
)
def test_what_cannot_be_verified_is_refused_before_any_rf(cli, turntable, options, why):
    Path("bench.toml").write_text(bench_text(turntable=turntable))
    cli(f"{VERIFY} {options}").refused(why)
    assert not Path("run.h5").exists()


@pytest.mark.whole
def test_no_result_of_another_command_is_dropped_unsaid(cli, small_run):
    Path("bench.toml").write_text(bench_text(turntable="manual", replace=QUICK))
    rs.write_run("run.h5", small_run)
    cli(f"{VERIFY} --resume").refused("nothing to resume")
    assert rs.read_run("run.h5").loop
    again = cli("verify bench.toml --measured run.h5 --out new.h5 --angles -9:9:3 --no-trim")
    assert "Dropped as out of date" in again.err


@pytest.mark.whole
def test_it_says_when_its_steps_are_too_wide_to_show_the_sidelobes(cli):
    Path("bench.toml").write_text(bench_text(turntable="manual", replace=QUICK))
    found = cli("verify bench.toml --out run.h5 --angles -60:60:15 --no-trim --json").json
    assert "can pass over" in found["verification_cautions"][0]
