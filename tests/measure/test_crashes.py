"""Whatever ends a campaign, what it reported as saved is kept and it can be resumed."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SWEEP, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.store.runs.campaign import UNCONFIRMED
from rfsoc_star.store.runs.journal import journal_path


def python(*arguments):
    path = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.whole
def test_a_hundred_kills_lose_nothing(tmp_path):
    deaths = json.loads(python(Path(__file__).with_name("kill_campaigns.py"), tmp_path))
    assert len(deaths) == 100
    assert {death["how"] for death in deaths} == {"any time", "journal", "run file"}
    assert sum(0 < death["reported"] < 192 for death in deaths) >= 10
    for death in deaths:
        assert death["found"] >= death["reported"], death
        assert death["unchanged"], death
        assert death["error"] < 0.01, death
        assert death["files"] == 1, death


@pytest.mark.filterwarnings("ignore:retry")
@pytest.mark.parametrize(("failure", "kept"), [(KeyboardInterrupt, 12), (RuntimeError, 0)])
def test_an_interrupted_campaign_has_rf_off_and_resumes(tmp_path, monkeypatch, failure, kept):
    """What was read since the reference path is kept, unless the hardware is what failed."""
    (bench, twin), out, saved = open_twin(replace=SWEEP), tmp_path / "run.h5", []
    capture = twin.overlay.capture

    def fail_in_the_second_frequency(*args):
        if saved and twin.logic.codes["enable"][3]:
            raise failure
        return capture(*args)

    monkeypatch.setattr(twin.overlay, "capture", fail_in_the_second_frequency)
    with pytest.raises((KeyboardInterrupt, rs.HardwareError)):
        rs.measure_coupling(bench, out, on_saved=saved.append)
    assert not twin.rf_is_on()
    partial = rs.read_run(out)
    assert not partial.complete
    assert "stopped" in partial.log[-1]
    assert partial.campaign.coupling.mask.sum(axis=(1, 2)).tolist() == [64, kept, 0]
    assert partial.campaign.flagged(UNCONFIRMED) == kept

    changed = open_twin(replace=[*SWEEP, ("drive = 0.5", "drive = 0.4")])[0]
    with pytest.raises(rs.InputError, match=r"changed .*\+drive = 0.4"):
        rs.measure_coupling(changed, out, resume=True)
    with pytest.raises(rs.InputError, match=r"changed .*board was .*seed 0.* is .*seed 1"):
        rs.measure_coupling(open_twin(replace=SWEEP, parts=1)[0], out, resume=True)

    bench, twin = open_twin(replace=SWEEP)
    whole = rs.measure_coupling(bench, out, resume=True)
    assert whole.complete
    read = partial.campaign.coupling.mask
    assert np.array_equal(whole.campaign.raw[read], partial.campaign.raw[read])
    assert whole.campaign.flagged(UNCONFIRMED) == 0
    assert whole.campaign.coupling.s[1] == pytest.approx(true_bench_plane(bench, twin), abs=2e-3)


def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    (bench, twin), out, saved = open_twin(replace=SWEEP), tmp_path / "run.h5", []
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(count):
        saved.append(count)
        room = journal_path(out).stat().st_size + 1000
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))

    try:
        with pytest.raises(rs.InputError, match=r"could not write .*make room, then resume"):
            rs.measure_coupling(bench, out, on_saved=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not twin.rf_is_on()
    left = rs.read_run(out).campaign
    assert left.coupling.mask.sum() - left.flagged(UNCONFIRMED) == saved[-1] == 64
    assert rs.measure_coupling(bench, out, resume=True).coupling.mask.all()


@pytest.mark.whole
def test_another_process_reads_a_running_campaign(tmp_path):
    out, seen = tmp_path / "run.h5", []
    look = f"import rfsoc_star; r = rfsoc_star.read_run({str(out)!r}); "
    look += "print(r.coupling.mask.sum(), r.complete)"

    def read_once(count):
        if count == 128:
            seen.append(python("-c", look))

    rs.measure_coupling(open_twin(replace=SWEEP)[0], out, on_saved=read_once)
    assert seen == ["128 False\n"]


def test_an_existing_run_is_refused_before_any_rf(tmp_path):
    (tmp_path / "run.h5").write_text("precious")
    bench, twin = open_twin()
    with pytest.raises(rs.InputError, match="exists"):
        rs.measure_coupling(bench, tmp_path / "run.h5")
    assert (tmp_path / "run.h5").read_text() == "precious"
    assert twin.overlay.captures == 0
