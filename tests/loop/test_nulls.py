"""Pattern nulls in closed loop, judged by the twin's and the benchmark's true fields."""

import importlib
import sys
import warnings
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, assert_same, bench_text, db, example, open_twin, true_score

import rfsoc_star as rs
from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.array.geometry import direction
from rfsoc_star.loop import saving
from rfsoc_star.loop.nulls import NullLoop
from rfsoc_star.measure.saturation import SaturationCheck

sys.path.append(str(ROOT / "sim"))
benchmark = importlib.import_module("null_benchmark")
pytestmark = pytest.mark.filterwarnings("ignore:a null is refined at full drive")

LINE, NEC_FILE = example("line-8"), ROOT / "sim/benches/line-8.patterns.csv"
# A quieter ADC stands in for the averaging, which is slow to simulate.
QUICK = [
    ("averages = 256", "averages = 1"),
    ("averages = 2", "averages = 1"),
    ("averages = 4", "averages = 1"),
]
QUIET = "noise_dbfs_hz = -168\n"
NO_ECHO = ('echo_span = "200 MHz"', "echo_span = 0")
RUN = "run bench.toml --out run.h5"


def range_text(*changes, twin="", turntable="newport-esp", **more):
    return {"turntable": turntable, "twin": QUIET + twin, "replace": [*QUICK, *changes], **more}


def at_probe_db(bench, twin, *thetas_deg):
    fields = []
    for theta_deg in (bench.spec.theta_deg, *thetas_deg):
        bench.turn(theta_deg)
        fields.append(twin.network.at_probe("DAC_A", FREQ_HZ))
    return db(np.array(fields[1:]) / fields[0])


def loop_on(hardware_kind=benchmark.RangeBeamformer, **fields):
    spec, job = rs.NullSpec(**benchmark.SIX | fields), rs.StarSpec(rx="7,8", saturation_dbm=200)
    hardware = hardware_kind(*LINE, job, benchmark.MODELS["bits"], 0, False)
    weights = rs.solve_nulls(*LINE, spec, effort=0.2).weights
    on_range = Range(LINE[1], benchmark.PROBE_M, FREQ_HZ)
    loop = NullLoop(
        hardware, NullJob(*LINE, spec, None), weights, on_range, SaturationCheck(job, True)
    )
    return loop, hardware


@pytest.mark.whole
def test_a_null_on_the_twin_passes_60_db_at_the_probe_and_deepens_in_nec2s_far_field():
    bench, twin = open_twin(
        **range_text(twin=f'patterns = "{NEC_FILE}"\n', real_parts=True, seed=5)
    )
    with bench:
        with pytest.warns(UserWarning, match="full drive.*--protect-receivers"):
            found = (run := rs.run_star(bench, nulls=[40], max_steps=200)).measured_nulls
        assert not twin.rf_is_on()
        (true_db,), waves = at_probe_db(bench, twin, 40), twin.true_weights(bench.spec.tx, FREQ_HZ)
        with pytest.warns(UserWarning, match=r"drive is \d+ dB under that at which these nulls"):
            rs.apply_weights(bench, run)
    fields = rs.read_patterns(NEC_FILE).at(direction([0, 40], 0), LINE[1], FREQ_HZ)[:, :6] @ waves
    assert (found.readings <= 200, found.moves, found.verified) == (True, 3, True)
    assert true_db < -60 < -45 < found.open_loop_db[0]
    assert (true_db < found.depths_db[0] < -57, found.resolved[0]) == (True, False)
    assert db(fields[1] / fields[0]) < found.far_field_db[0] + 2
    assert db(fields[1] / fields[0]) < found.open_loop_db[0] - 10
    assert found.echo_db == pytest.approx(-50, abs=12)
    assert true_score(twin, "line-8", (7, 8))[1] < 3.3


@pytest.mark.parametrize(
    ("title", "parts", "depth_db"),
    [("37.5° to 42.5°", "circuit", -52), ("40° and 62°, −25 dB", "bits", -48)],
)
def test_sectors_and_several_nulls_keep_their_limits_on_other_parts(title, parts, depth_db):
    array, steps, fields = benchmark.JOBS[title]
    spec = rs.NullSpec(**fields)
    outcome = benchmark.on_model(array, spec, steps, 7, parts)
    found = dict(benchmark.figures(spec, outcome))
    assert max(found["at the probe"], found["far field"]) < depth_db < found["open loop"] - 8
    assert found["its error"] < 2
    assert found["loss's error"] < 0.3
    assert found["gain loss"] < (spec.max_gain_loss_db or 7) + 0.3
    assert found.get("sidelobe", -np.inf) < (spec.max_sidelobe_db or 0) + 0.5
    assert (outcome[0].readings <= steps, found["moves"] <= 10) == (True, True)


@pytest.mark.whole
def test_near_the_floor_a_depth_is_within_2_db_or_else_is_given_as_a_close_bound():
    array, steps, fields = benchmark.JOBS["40°"]
    kinds = set()
    for seed in range(60, 66):
        found, true_db, far_db, *_ = benchmark.on_model(
            array, rs.NullSpec(**fields), steps, seed, "both"
        )
        (depth_db,), (resolved,) = found.depths_db, found.resolved
        assert abs(depth_db - true_db) < 2 if resolved else true_db - 1 < depth_db < -62
        assert far_db - 2 < found.far_field_db[0] < -52
        kinds.add(resolved)
    assert kinds == {True, False}


@pytest.mark.whole
def test_the_same_weights_protect_the_receivers():
    bench, twin = open_twin(**range_text(NO_ECHO, turntable="manual"))
    with bench:
        spec = rs.NullSpec(nulls=["40@180"], rx="7,8", max_gain_loss_db=5)
        found = rs.run_star(bench, nulls=spec, max_steps=150).measured_nulls
        suppression_db, loss_db = true_score(twin, "line-8", (7, 8))
        assert at_probe_db(bench, twin, -40) < -40
    assert 40 < suppression_db == pytest.approx(found.suppression_db, abs=2)
    assert 5.3 > loss_db == pytest.approx(found.gain_loss_db, abs=0.3)


def test_a_probe_that_goes_silent_is_not_taken_for_a_null():
    class Unplugged(benchmark.RangeBeamformer):
        readings = count()

        def measure(self, freq_hz):
            return super().measure(freq_hz) * (next(self.readings) < 90)

    loop, _ = loop_on(Unplugged, nulls=[40])
    with pytest.raises(rs.HardwareError, match="no longer answer"):
        loop.converge(150)
    assert (kept := loop.summary()) is None or (not kept.verified and kept.depths_db[0] > -100)


def test_a_turntable_that_turns_the_wrong_way_is_found_out():
    class Mirrored(benchmark.RangeBeamformer):
        def turn(self, theta_deg, phi_deg):
            super().turn(-theta_deg, phi_deg)

    with pytest.raises(rs.HardwareError, match=r"θ = 40°.*sense of the turntable"):
        loop_on(Mirrored, nulls=[40])[0].converge(100)


def test_an_element_that_dies_is_named_and_done_without():
    class Failing(benchmark.RangeBeamformer):
        readings = count()

        def measure(self, freq_hz):
            self.tx_paths[0] *= next(self.readings) < 60
            return super().measure(freq_hz)

    loop, hardware = loop_on(Failing, nulls=[40], max_gain_loss_db=5)
    with pytest.warns(UserWarning, match="port 1 no longer answers"):
        found = loop.converge(200)
    assert (found.dead_ports, hardware.level_db(40, 0, at_probe=True) < -45) == ((1,), True)


@pytest.mark.whole
def test_an_interrupted_run_goes_on_with_its_own_nulls_and_is_exported(cli, monkeypatch):
    Path("bench.toml").write_text(bench_text(**range_text(NO_ECHO)))
    save, steps = saving.Saver.step, count(1)

    def step(saver, taken):
        save(saver, taken)
        if next(steps) == 30:
            raise KeyboardInterrupt

    monkeypatch.setattr(saving.Saver, "step", step)
    assert cli(f"{RUN} --null 38:40 --max-sidelobe -14 --max-steps 160").code
    before = rs.read_run("run.h5").measured_nulls
    assert (len(before.steps), before.verified) == (30, False)
    assert "not yet verified" in cli("info run.h5").out
    cli(f"{RUN} --resume --null 50").refused("begun for other")
    found = cli(f"{RUN} --resume --weights w.csv --report r.html --json").json
    run = rs.read_run("run.h5")
    assert_same(before.steps, run.measured_nulls.steps[:30])
    assert (run.unfinished, found["verified"], found["steps"] <= 160) == (None, True, True)
    assert (found["depth_db"] < -50, found["sidelobe_db"] < -14) == (True, True)
    assert (rs.read_weights("w.csv").phase_codes == run.measured_nulls.weights.phase_codes).all()
    assert "echo was nulled too" in Path("r.html").read_text("utf-8")
    assert cli("apply bench.toml run.h5 --json").json["translated"] is False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert cli(f"{RUN} --resume --json").json["depth_db"] == found["depth_db"]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ("--null 40 --theta 0:20:10", "cannot be scanned"),
        ("--null 40 --duration 2", "cannot be tracked"),
        ("--null 40 --max-steps 20", "at least 3"),
        ("--null 40@90", "fixed at φ = 0°"),
        ("--null 0", "on the beam itself"),
        ("--protect-receivers", "go with --null"),
        ("--null 40 --objective beam", "do not go with --null"),
        ("--null 40 --rx-max-gain-loss 2", "do not go with --null"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused_before_any_rf(cli, options, why):
    Path("bench.toml").write_text(bench_text(turntable="newport-esp"))
    cli(f"{RUN} {options}").refused(why)
    assert not Path("run.h5").exists()


def test_a_bench_without_a_turntable_is_refused():
    with open_twin()[0] as bench, pytest.raises(rs.InputError, match="--turntable"):
        rs.run_star(bench, nulls=[40], spec=replace(bench.spec, theta_deg=5))
