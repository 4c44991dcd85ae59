"""What cannot fit is refused before it starts, and progress does not flood a log."""

import io
import re
import resource
import tracemalloc
from pathlib import Path

import pytest
from support import assert_same, open_twin

import rfsoc_star as rs
from rfsoc_star import progress
from rfsoc_star.measure import size
from rfsoc_star.store.runs import hdf5


@pytest.mark.parametrize("flags", ["--dry-run", "--out run.h5"])
def test_forty_ports_at_100_001_frequencies_are_refused(flags, cli):
    cli("init --coupling panel-5x8 --recipe vna-hands --sweep 2.3GHz:2.5GHz:100001")
    cli(f"measure bench.toml {flags}").refused("of 10.4 GB, cannot fit", "fewer points")
    assert not list(Path().glob("run*"))


@pytest.mark.parametrize(
    ("limit", "what"), [("memory_bytes", "memory"), ("free_disk_bytes", "disk")]
)
def test_a_smaller_computer_refuses_sooner(limit, what, cli, monkeypatch):
    cli("init --coupling panel-5x8 --recipe vna-hands --sweep 2.3GHz:2.5GHz:1001")
    needed = cli("measure bench.toml --dry-run --json").json[f"{what}_bytes"]
    monkeypatch.setattr(size, limit, lambda *_: 0.9 * needed)
    cli("measure bench.toml --dry-run").refused(f"of {what}")


def test_the_estimates_cover_what_a_campaign_takes(cli, monkeypatch):
    monkeypatch.setattr(hdf5, "_BUILT_IN_MEMORY", 0)  # as in a run that is large enough to matter
    cli("init --coupling line-8 --recipe vna-multiport --sweep 2.3GHz:2.5GHz:1001")
    plan = cli("measure bench.toml --dry-run --json").json
    with rs.open_bench("bench.toml") as bench:
        tracemalloc.start()
        rs.measure_coupling(bench, "run.h5")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert 0.5 < peak / (plan["memory_bytes"] - size._PROGRAM_BYTES) < 1.1
    assert 0.2 < Path("run.h5").stat().st_size / plan["disk_bytes"] < 0.6


def test_repeats_that_do_not_fit_together_still_get_their_files(tmp_path, monkeypatch):
    monkeypatch.setattr(size, "memory_bytes", lambda: size._PROGRAM_BYTES + 20_000)
    with pytest.warns(UserWarning, match="in their numbered files only"):
        run = rs.measure_coupling(open_twin()[0], tmp_path / "run.h5", repeats=3)
    assert rs.read_run(tmp_path / "run.3.h5").complete
    assert run.to_xarray().s.shape == (1, 8, 8)
    assert run.grids["repeats"]["drift_db"].values[2] < -40


def test_progress_sent_to_a_log_is_a_line_now_and_then(monkeypatch):
    now_s, log = [0.0], io.StringIO()
    monkeypatch.setattr("tqdm.std.time", lambda: now_s[0])
    monkeypatch.setattr("sys.stderr", log)
    with progress.progress_bar(6000, "campaign", "point", True) as bar:
        for _ in range(6000):
            now_s[0] += 0.1
            bar.update()
    lines = log.getvalue().split("\n")[:-1]
    assert 9 <= len(lines) <= 11
    assert all(re.fullmatch(r"campaign: +\d+% \d+/6000 \[.*\]", line) for line in lines)


def test_a_large_run_goes_straight_to_a_disk_that_has_the_room(tmp_path, monkeypatch):
    monkeypatch.setattr(hdf5, "_BUILT_IN_MEMORY", 0)
    run, path = rs.measure_coupling(open_twin()[0]), tmp_path / "run.h5"
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", None)
        rs.write_run(path, run)
    assert_same(run, rs.read_run(path))

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))
    try:
        with pytest.raises(rs.InputError, match="could not write"):
            rs.write_run(path, run, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(run, rs.read_run(path))
