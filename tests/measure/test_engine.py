"""Every kind of plan is saved point by point, retried and resumed by the one engine."""

import itertools
import shutil
import struct

import numpy as np
import pytest
from support import db, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.roles import Cost
from rfsoc_star.measure.dry_run import plan_campaign
from rfsoc_star.measure.plan import Axis, Plan, along, setup_of
from rfsoc_star.store.runs.campaign import RETRIED, UNCONFIRMED
from rfsoc_star.store.runs.journal import journal_path
from rfsoc_star.store.runs.run import grid_of

QUICK = [("samples = 8192", "samples = 1024"), ("averages = 2", "averages = 1")]
EVERY_PLAN = {
    "twin": "[probe]\nposition_m = [0, 0, 1.5]\n",
    "replace": [*QUICK, ("# beams", "drive_db = [0, -6]\nbeams")],
}
# The readings of each plan on eight ports and four ADCs, in turn.
READINGS = {"standards": 24, "campaign": 16, "drive": 32, "scan": 4, "probe": 32}


def on_each_reading(monkeypatch, action):
    """`action` gets the reading's number, from 1, while that reading is in hand."""
    measure, count = Bench._measure, itertools.count(1)

    def counted(*arguments):
        reading = measure(*arguments)
        action(next(count))
        return reading

    monkeypatch.setattr(Bench, "_measure", counted)


def copy_run(source, folder):
    """What a kill would leave."""
    folder.mkdir()
    for path in source.parent.glob("run*.h5*"):
        shutil.copy(path, folder)
    return folder / source.name


@pytest.mark.parametrize("plan", READINGS)
def test_a_kill_in_any_plan_loses_only_the_point_in_hand(plan, tmp_path, monkeypatch):
    ends = dict(zip(READINGS, itertools.accumulate(READINGS.values()), strict=True))
    out, killed_at, taken = tmp_path / "run.h5", ends[plan] - 1, []
    with monkeypatch.context() as patch:
        on_each_reading(patch, lambda n: n == killed_at and copy_run(out, tmp_path / "killed"))
        whole = rs.measure_coupling(open_twin(**EVERY_PLAN)[0], out, standards=8)
    left = rs.read_run(killed := tmp_path / "killed/run.h5")
    assert not left.complete

    on_each_reading(monkeypatch, taken.append)
    resumed = rs.measure_coupling(open_twin(**EVERY_PLAN)[0], killed, standards=8, resume=True)
    # Beyond those not yet saved, it reads the last saved one again to see that it still holds.
    assert len(taken) == ends["probe"] - (killed_at - 1) + 1
    assert resumed.complete
    assert not (
        grid_of(resumed, "scan" if plan == "standards" else plan)["flags"].values & UNCONFIRMED
    ).any()
    for part in (
        lambda run: run.standards,
        lambda run: run.coupling.s,
        lambda run: run.grids["drive"]["reading"].values,
        lambda run: run.scan.reflection,
        lambda run: run.probe.values,
    ):
        assert db(np.abs(part(resumed) - part(whole)).max() / np.abs(part(whole)).max()) < -25


def test_a_kill_in_a_later_repeat_loses_only_the_point_in_hand(tmp_path, monkeypatch):
    out, taken = tmp_path / "run.h5", []
    with monkeypatch.context() as patch:
        on_each_reading(patch, lambda n: n == 2 * 16 + 6 and copy_run(out, tmp_path / "killed"))
        whole = rs.measure_coupling(open_twin(replace=QUICK)[0], out, repeats=4, every_s=60)
    left = rs.read_run(killed := tmp_path / "killed/run.h5").grids["repeats"]["s"].values
    assert np.isnan(left).any(axis=(1, 2, 3)).tolist() == [False, False, True, True]

    on_each_reading(monkeypatch, taken.append)
    resumed = rs.measure_coupling(open_twin(replace=QUICK)[0], killed, repeats=4, resume=True)
    assert len(taken) == 2 * 16 - 5 + 1
    found, wanted = (run.grids["repeats"]["s"].values for run in (resumed, whole))
    assert np.array_equal(found[:2], wanted[:2])
    assert found == pytest.approx(wanted, abs=0.01)
    assert (np.diff(resumed.grids["repeats"]["start_s"].values) > 0).all()


def test_what_was_read_after_the_phase_slipped_does_not_outlast_a_resume(tmp_path, monkeypatch):
    (bench, twin), out = open_twin(), tmp_path / "run.h5"
    capture = twin.overlay.capture

    def slip_and_stop(count):
        if count == 3:
            monkeypatch.setattr(twin.overlay, "capture", lambda *on: [-x for x in capture(*on)])
        if count == 7:
            raise KeyboardInterrupt

    on_each_reading(monkeypatch, slip_and_stop)
    with pytest.raises(KeyboardInterrupt):
        rs.measure_coupling(bench, out)
    left = rs.read_run(out).campaign
    assert np.nanmax(np.abs(left.coupling.s[0] - true_bench_plane(bench, twin))) > 0.1
    assert left.flagged(UNCONFIRMED) == left.coupling.mask.sum() == 24
    resumed = rs.measure_coupling(open_twin()[0], out, resume=True).campaign
    assert resumed.coupling.s[0] == pytest.approx(true_bench_plane(bench, twin), abs=2e-3)


@pytest.mark.parametrize("plan", ["drive", "scan", "probe"])
def test_a_passing_fault_in_any_plan_is_retried_without_asking_again(plan, monkeypatch):
    fails_at = sum(list(READINGS.values())[1 : list(READINGS).index(plan) + 1])
    (bench, twin), asked = open_twin(**EVERY_PLAN), []
    bench.parts.operator.ask = lambda request: (asked.append(request), twin.obey(request))

    def fail_once(count):
        if count == fails_at:
            raise rs.HardwareError("a passing fault")

    on_each_reading(monkeypatch, fail_once)
    with pytest.warns(UserWarning, match="retry 1 of 2 at 2.4 GHz: a passing fault"):
        run = rs.measure_coupling(bench)
    assert not np.isnan(run.grids[plan]["reading"].values).any()
    assert (run.grids[plan]["flags"].values & RETRIED).any()
    assert len(asked) == plan_campaign(bench.config, bench.parts, bench.geometry).prompts == 3


def test_a_journal_record_with_a_bad_crc_is_rejected_with_all_after_it(tmp_path, monkeypatch):
    out = tmp_path / "run.h5"
    on_each_reading(monkeypatch, lambda n: n == 6 and copy_run(out, tmp_path / "killed"))
    rs.measure_coupling(open_twin(replace=QUICK)[0], out)
    journal = journal_path(killed := tmp_path / "killed/run.h5")
    assert rs.read_run(killed).coupling.mask.sum() == 5 * 4

    data, ends = bytearray(journal.read_bytes()), []
    at = len(b"rfsoc_star journal 1 ") + 16
    while at < len(data):
        kind, at = data[at + 8 : at + 9], at + 8 + struct.unpack_from("<I", data, at)[0]
        ends += [at] * (kind == b"C")
    data[ends[2] - 3] ^= 1  # one bit of a reading, so that the record still makes sense
    journal.write_bytes(data)
    assert rs.read_run(killed).coupling.mask.sum() == 2 * 4


def test_the_dearest_axis_goes_outside_and_the_estimate_counts_its_moves():
    plan = Plan(setup_of(open_twin()[0]))
    plan.point_s, plan.axes = (
        0.5,
        [
            Axis(name, along(name, range(count)), cost=Cost(seconds, 0))
            for name, count, seconds in (("codes", 4, 0.01), ("angle", 5, 2.0), ("tuning", 3, 30.0))
        ],
    )
    assert [axis.name for axis in plan.order] == ["tuning", "angle", "codes"]
    assert plan.estimate().seconds == pytest.approx(3 * 30 + 15 * 2 + 60 * (0.01 + 0.5))


def test_other_axes_are_refused_on_a_resume(tmp_path):
    bench, out = open_twin(replace=QUICK)[0], tmp_path / "run.h5"
    rs.measure_coupling(bench, out, drive_db=[0, -3])
    with pytest.raises(rs.InputError, match=r"begun over other values of .*drive_db"):
        rs.measure_coupling(bench, out, drive_db=[0, -4], resume=True)
    assert rs.read_run(out).complete
