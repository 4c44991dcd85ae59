"""Whatever ends a loop, its steps are kept and it can be resumed."""

import os
import resource
import shlex
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import SWEEP, assert_same, bench_text, open_twin

import rfsoc_star as rs
from rfsoc_star.loop import saving
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.store.runs.journal import STEP, Journal, journal_path

JOB = {"max_gain_loss_db": 4.0}
RUN = "run bench.toml --out run.h5"
ONLINE = "online bench.toml run.h5 --measured run.h5 --out run.h5"
KILL_AT_A_STEP = """
import itertools, os, signal, sys
from rfsoc_star.cli import main
from rfsoc_star.loop.saving import Saver

save, steps = Saver.step, itertools.count(1)

def step(saver, taken):
    if next(steps) > int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    save(saver, taken)

Saver.step = step
main(sys.argv[2:])
"""


@pytest.fixture(autouse=True)
def bench_file(cli):
    Path("bench.toml").write_text(bench_text(**JOB))


def killed(line, after_steps):
    command = [sys.executable, "-c", KILL_AT_A_STEP, str(after_steps), *shlex.split(line)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == -signal.SIGKILL, done.stderr
    return rs.read_run("run.h5")


def after_step(monkeypatch, number, action):
    save, steps = saving.Saver.step, count(1)

    def step(saver, taken):
        save(saver, taken)
        if next(steps) == number:
            action()

    monkeypatch.setattr(saving.Saver, "step", step)


def interrupt(*_):
    raise KeyboardInterrupt


def assert_goes_on(before, after):
    assert len(after) > len(before)
    assert_same(before, after[: len(before)])
    assert (np.diff([step.time_s for step in after]) >= 0).all()
    assert (rs.read_run("run.h5").unfinished, journal_path("run.h5").exists()) == (None, False)


@pytest.mark.whole
def test_a_killed_loop_keeps_its_steps_and_goes_on_with_its_own_job(cli):
    before = killed(f"{RUN} --theta 10 --max-gain-loss 5 --max-steps 70", 40)
    assert (len(before.loop.steps), before.coupling.plane) == (40, "antenna")
    assert "run --resume" in cli("info run.h5").out
    assert cli("report run.h5").code == 0
    cli(RUN).refused("run --resume")
    cli(f"{RUN} --resume --theta 20").refused("other beams or limits")
    found, after = cli(f"{RUN} --resume --json").json, rs.read_run("run.h5")
    assert_goes_on(before.loop.steps, after.loop.steps)
    assert (after.design.spec.theta_deg, after.design.spec.max_gain_loss_db) == (10, 5)
    assert found["steps"] == after.loop.learned.steps <= 70
    assert found["open_loop_db"] == before.loop.open_loop_db
    assert found["closed_loop_db"] > found["open_loop_db"] + 10


@pytest.mark.whole
def test_a_killed_scan_skips_its_finished_beams(cli):
    line = f"{RUN} --theta -20:20:10 --max-steps 100"
    whole = cli(f"{line} --json".replace("run.h5", "whole.h5")).json["beams"]
    before = killed(line, steps := whole[0]["steps"] + whole[1]["steps"] + 3).measured_codebook
    assert [len(beam.steps) for beam in before] == [whole[0]["steps"], whole[1]["steps"], 3]
    assert rs.read_weights("run.h5", "rx", theta_deg=-10).ports == (7, 8)
    found = cli(f"{line} --resume --json").json
    after = rs.read_run("run.h5").measured_codebook
    assert [beam.theta_deg for beam in after if beam.verified] == [-20, -10, 0, 10, 20]
    assert found["beams"][:2] == whole[:2]
    assert steps < found["steps"] <= 100
    assert_goes_on(*(sum((beam.steps for beam in book), ()) for book in (before, after)))


@pytest.mark.whole
@pytest.mark.parametrize("bench", ["one beam", "a scan", "no reference"])
def test_killed_tracking_goes_on_for_the_time_that_is_left(bench, cli):
    def last_beam(run):
        return run.loop or run.measured_codebook.beams[-1]

    if bench == "no reference":
        assert cli("init bench.toml --recipe bare --force").code == 0
    line = f"{RUN} --max-steps 10 --duration 1000 --interval 10" + " --theta 0,5" * (
        "scan" in bench
    )
    before = last_beam(killed(line, 60))
    assert 0 < len(before.tracked_db) < 60
    assert cli(f"{RUN} --resume").code == 0
    after = last_beam(rs.read_run("run.h5"))
    assert_goes_on(before.steps, after.steps)
    times_s = [step.time_s for step in after.steps if step.kind == "track"]
    assert times_s[-1] - times_s[0] == pytest.approx(1000, abs=30)


@pytest.mark.whole
def test_killed_online_calibration_goes_on(cli, small_run):
    rs.write_run("run.h5", small_run)
    cli(f"{ONLINE} --resume").refused("nothing to resume")
    before = killed(f"{ONLINE} --duration 200 --interval 10", 7).online
    assert len(before.steps) == 7
    assert cli(f"{ONLINE} --resume").code == 0
    after = rs.read_run("run.h5")
    assert_goes_on(before.steps, after.online.steps)
    assert (after.online.source, len(after.loop.steps)) == (
        before.source,
        len(small_run.loop.steps),
    )
    assert after.online.steps[-1].time_s == pytest.approx(200, abs=11)
    assert "nothing to resume" in cli(f"{ONLINE} --resume").err


def test_a_run_that_was_cut_short_in_its_campaign_finishes_that_first(cli, monkeypatch):
    Path("bench.toml").write_text(bench_text(replace=SWEEP, **JOB))
    with monkeypatch.context() as patch:
        save = Recorder.put
        patch.setattr(Recorder, "put", lambda *given: interrupt(save(*given)))
        assert cli(f"{RUN} --theta 0,10 --max-steps 12").code == 130
    before = rs.read_run("run.h5")
    assert not before.complete
    found = cli(f"{RUN} --resume --json").json
    assert (len(found["beams"]), found["steps"] <= 12) == (2, True)
    after, saved = rs.read_run("run.h5"), np.isfinite(before.campaign.raw)
    assert after.complete
    assert np.array_equal(after.campaign.raw[saved], before.campaign.raw[saved])


def test_an_earlier_loop_in_the_file_is_not_taken_for_the_one_to_resume(
    cli, small_run, monkeypatch
):
    rs.write_run("old.h5", small_run)
    with monkeypatch.context() as patch:
        patch.setattr(rs.Bench, "measure", interrupt)
        assert cli(f"{RUN} --start old.h5 --max-steps 6").code == 130
    assert_same(rs.read_run("run.h5").loop, rs.read_run("old.h5").loop)
    cli(f"{RUN} --resume").refused("--start")
    assert cli(f"{RUN} --resume --start old.h5 --json").json["steps"] <= 6


@pytest.mark.parametrize("beams_deg", [None, [(0, 0), (10, 0), (20, 0)]], ids=["one", "scan"])
@pytest.mark.parametrize("steps", [20, 55])
def test_dead_transmitters_leave_no_false_null_and_the_loop_goes_on_once_they_are_mended(
    steps, beams_deg, small_run, monkeypatch
):
    def loops(run):
        return list(run.measured_codebook or filter(None, [run.loop]))

    (bench, twin), measured = open_twin(**JOB), small_run.with_results(design=None)
    with monkeypatch.context() as patch:
        after_step(patch, steps, lambda: twin.network.fail(range(1, 7)))
        with pytest.raises(rs.HardwareError):
            rs.run_star(bench, "run.h5", measured=measured, beams_deg=beams_deg, max_steps=120)
    assert not twin.rf_is_on()
    before = loops(rs.read_run("run.h5"))
    assert max(loop.closed_loop_db for loop in before) < 65  # silence reads as 70
    after = loops(rs.run_star(open_twin(**JOB)[0], "run.h5", resume=True))
    assert not any("discarded" in line for loop in after for line in loop.log)
    assert len(after) == len(beams_deg or [0])
    assert all(loop.closed_loop_db > 40 and not loop.dead_ports for loop in after)


def test_transmitters_that_are_dead_from_the_start_leave_no_null_in_the_file(small_run):
    bench, twin = open_twin(**JOB)
    twin.network.fail(range(1, 7))
    with pytest.raises(rs.HardwareError, match="no longer answer"):
        rs.run_star(bench, "run.h5", measured=small_run.with_results(design=None))
    assert rs.read_run("run.h5").loop is None


def test_a_result_that_its_loop_takes_back_leaves_the_file(small_run, monkeypatch):
    def take_back():
        monkeypatch.setattr(rs.ClosedLoop, "summary", lambda _: None)
        raise rs.HardwareError("no answer")

    after_step(monkeypatch, 4, take_back)
    with pytest.raises(rs.HardwareError, match="no answer"):
        rs.run_star(open_twin(**JOB)[0], "run.h5", measured=small_run.with_results(design=None))
    run = rs.read_run("run.h5")
    assert (run.results, run.unfinished.begun) == ({}, False)


def test_nothing_to_resume_is_said_and_changes_nothing(cli, small_run):
    cli(f"{RUN} --resume").refused("nothing to resume", "does not exist")
    rs.write_run("run.h5", small_run.with_results(design=small_run.design))
    cli(f"{RUN} --resume").refused("nothing to resume", "--measured")
    rs.write_run("run.h5", small_run, overwrite=True)
    before, (bench, twin) = Path("run.h5").read_bytes(), open_twin(**JOB)
    with pytest.warns(UserWarning, match="nothing to resume"):
        assert rs.run_star(bench, "run.h5", resume=True).loop
    assert (Path("run.h5").read_bytes(), twin.overlay.captures) == (before, 0)


@pytest.mark.parametrize("room", [2_000, 100_000], ids=["for the journal", "for the run file"])
def test_a_full_disk_is_named_and_loses_nothing(room, small_run, monkeypatch):
    (bench, twin), limits = open_twin(**JOB), resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk():
        size = journal_path("run.h5").stat().st_size + room
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))

    after_step(monkeypatch, 10, fill_the_disk)
    try:
        with pytest.raises(rs.InputError, match=r"could not write .*make room, then resume$"):
            rs.run_star(bench, "run.h5", measured=small_run, max_steps=60)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not twin.rf_is_on()
    before = rs.read_run("run.h5").loop.steps
    assert len(before) >= (11 if room < 10_000 else 26)
    after = rs.run_star(open_twin(**JOB)[0], "run.h5", resume=True, max_steps=70).loop.steps
    assert_goes_on(before, after)


def test_the_whole_file_is_written_less_often_as_that_gets_slower(small_run, monkeypatch):
    now_s, written_at_s, restart, save = [0.0], [], Recorder.restart, Recorder.step

    def write(recorder, run):
        written_at_s.append(now_s[0])
        now_s[0] += len(run.loop.steps) / 100
        restart(recorder, run)

    def append(recorder, frame):
        now_s[0] += 1
        save(recorder, frame)

    monkeypatch.setattr(saving, "time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    monkeypatch.setattr(Recorder, "restart", write)
    monkeypatch.setattr(Recorder, "step", append)
    rs.run_star(open_twin(**JOB)[0], "run.h5", measured=small_run, max_steps=5, track_s=300)
    gaps_s = np.diff(written_at_s)
    assert gaps_s[-1] > 1.5 * gaps_s[gaps_s > 20][0]


def test_a_journal_that_holds_no_steps_is_named(cli, small_run, monkeypatch):
    after_step(monkeypatch, 3, interrupt)
    monkeypatch.setattr(Recorder, "finish", lambda recorder, _: recorder._close())
    assert cli(RUN).code == 130
    with h5py.File("run.h5") as file:
        journal = Journal("run.h5", file.attrs["journal"])
    journal.append(STEP, b'{"kind": ["|O", [1], "00"]}')
    journal.close()
    cli("info run.h5").refused("run.h5.journal is damaged")
