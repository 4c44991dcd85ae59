"""What is the user's stays the user's: their notes in a run, and each of two writers' results."""

import errno
import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, bench_text

import rfsoc_star as rs
from rfsoc_star.store.runs.lock import writing

COMMAND = [sys.executable, "-m", "rfsoc_star"]
RECORD = np.array([(1, 2.5)], [("id", "u1"), ("volts", "f4")])


@pytest.fixture
def folder(cli, small_run):
    rs.write_run("run.h5", small_run)
    Path("bench.toml").write_text(small_run.bench, "utf-8")
    return cli


def annotate(path):
    with h5py.File(path, "r+") as file:
        file.attrs["operator"], file.attrs["history"] = "Zoë", "mine"
        file.attrs["latin"], file.attrs["void"] = b"caf\xe9", h5py.Empty("f")
        file["coupling/mask"].attrs["unit"] = "1"
        file["link/budget"], file["beamformer/serial"] = [3.0], 12  # names that runs now use
        file.create_dataset("notes/oven", data=np.arange(5000), compression="gzip").attrs["u"] = "K"
        file["notes/record"], file["notes/coupling"] = RECORD, h5py.SoftLink("/coupling")
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/x")
        file["coupling"].attrs["cables"] = np.bytes_("new")
        file["coupling/s"].attrs["checked"] = [1, 2]
        file["levels"].attrs["why"] = "no sensor"
        file["paths/photo"] = [7]
        file.create_dataset("notes/time", data=np.arange(5000)).make_scale()
        file["notes/oven"].dims[0].attach_scale(file["notes/time"])


def assert_annotated(path):
    with h5py.File(path) as file:
        assert (file.attrs["operator"], file.attrs["history"]) == ("Zoë", "mine")
        assert file.attrs["latin"].encode(errors="surrogateescape") == b"caf\xe9"
        assert isinstance(file.attrs["void"], h5py.Empty)
        assert file["coupling/mask"].attrs["unit"] == "1"
        assert file["link/budget"][0] == 3
        assert file.get("beamformer/serial", file.get("orphaned/beamformer/serial"))[()] == 12
        assert (file["notes/time"][7], len(file["notes/oven"].dims[0])) == (7, 0)
        assert np.array_equal(file["notes/oven"], np.arange(5000))
        assert (file["notes/oven"].attrs["u"], file["notes/oven"].compression) == ("K", "gzip")
        assert file["notes/record"][()] == RECORD
        assert file["notes"].get("coupling", getlink=True).path == "/coupling"
        assert file.get("elsewhere", getlink=True).filename == "absent.h5"
        assert file["coupling"].attrs["cables"] == b"new"
        assert list(file["coupling/s"].attrs["checked"]) == [1, 2]
        assert (file["levels"].attrs["why"], file["paths/photo"][0]) == ("no sensor", 7)


@pytest.mark.parametrize(
    "line",
    [
        "codebook run.h5 --theta 0 --effort 0.1 --out run.h5",
        "nulls run.h5 --null 40 --effort 0.1 --out new.h5",
        "calibrate run.h5 --out new.h5",
        "convert run.h5 new.h5",
        "run bench.toml --measured run.h5 --max-steps 2 --out run.h5 --force",
        "apply bench.toml run.h5 --out run.h5",
    ],
)
def test_additions_survive_a_command(line, folder):
    annotate("run.h5")
    assert folder(line).code == 0
    assert_annotated("new.h5" if "new.h5" in line else "run.h5")


def test_additions_survive_a_resumed_campaign_and_a_run_that_is_held_in_memory(folder, small_run):
    annotate("run.h5")
    rs.write_run("run.h5", replace(small_run, command="again"), overwrite=True)
    assert_annotated("run.h5")
    for ending in ("", ".journal"):
        shutil.copy(ROOT / f"tests/data/4b4ae32/killed.h5{ending}", f"killed.h5{ending}")
    annotate("killed.h5")
    Path("bench.toml").write_text(rs.read_run("killed.h5").bench, "utf-8")
    assert folder("measure bench.toml --out killed.h5 --resume --json").json["complete"]
    assert_annotated("killed.h5")


def test_additions_to_a_dropped_result_are_set_aside_and_another_run_gets_none(folder, small_run):
    with h5py.File("run.h5", "r+") as file:
        file["loop"].attrs["verdict"], file["loop/steps/mine"] = "good", [1]
    for _ in range(2):
        assert folder("star run.h5 --effort 0.01 --out run.h5 --force").code == 0
    with h5py.File("run.h5") as file:
        assert "loop" not in file
        assert file["orphaned/loop"].attrs["verdict"] == "good"
        assert file["orphaned/loop/steps/mine"][0] == 1
    rs.write_run("run.h5", replace(small_run, created="2020-01-01T00:00:00+00:00"), overwrite=True)
    assert rs.read_run("run.h5").additions == b""


def test_a_run_that_another_program_has_open_is_not_called_damaged(folder):
    hold = "import h5py; f = h5py.File('run.h5', 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], **pipes) as viewer:
        viewer.stdout.readline()
        with pytest.raises(OSError, match="lock"):
            h5py.File("run.h5")
        assert folder("info run.h5").code == 0
        viewer.communicate(b"\n")
    with h5py.File("run.h5", "r+"):
        assert rs.read_run("run.h5").loop


def test_a_run_is_read_and_written_with_no_locks_at_all(folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with Path("run.h5").open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # so HDF5's own attempt would fail, as on such a drive
        monkeypatch.setattr(fcntl, "flock", refuse)
        assert folder("nulls run.h5 --null 40 --effort 0.1 --out run.h5").code == 0


def test_a_writer_that_no_lock_reached_loses_neither_run(folder, small_run):
    rs.write_run("theirs.h5", replace(small_run, command="theirs"))
    with writing("run.h5"):
        Path("theirs.h5").replace("run.h5")
        os.utime("run.h5", (1, 1))
        with pytest.raises(rs.InputError, match=r"another program replaced run\.h5"):
            rs.write_run("run.h5", replace(small_run, command="ours"), overwrite=True)
    assert sorted(rs.read_run(path).command for path in Path().glob("*.h5")) == ["ours", "theirs"]


@pytest.mark.whole
def test_a_solver_is_refused_at_its_start_while_a_loop_is_writing_its_run(cli, monkeypatch):
    Path("bench.toml").write_text(bench_text())
    converge, refusals = rs.ClosedLoop.converge, []

    def meddle(*arguments):
        line = "codebook run.h5 --theta 0 --out run.h5"
        refusals.append(subprocess.run([*COMMAND, *line.split()], capture_output=True, text=True))
        return converge(*arguments)

    monkeypatch.setattr(rs.ClosedLoop, "converge", meddle)
    with rs.open_bench("bench.toml") as bench:
        rs.run_star(bench, "run.h5", max_steps=2)
    (refusal,) = refusals
    assert (refusal.returncode, "solving" in refusal.stderr) == (1, False)
    assert "being written by another" in refusal.stderr


def children_of(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for task in tasks for child in task.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.whole
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_no_worker_and_no_file_outlives_a_killed_command(stop, cli):
    line = "codebook panel-5x8 --theta -60:60:0.2 --workers 2 --out book.h5"
    with subprocess.Popen([*COMMAND, *line.split()], stderr=subprocess.DEVNULL) as command:
        while len(workers := children_of(command.pid)) < 2:
            assert command.poll() is None
            time.sleep(0.05)
        assert "being written" in cli("convert line-8 book.h5").err
        command.send_signal(stop)
    for _ in range(600):
        if any(map(is_running, workers)):
            time.sleep(0.05)
    assert not any(map(is_running, workers))
    assert list(Path().iterdir()) == []
    assert cli("convert line-8 book.h5").code == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has files with no name")
def test_a_kill_in_the_middle_of_a_write_leaves_no_scratch_file(tmp_path):
    script = """if True:
        import os
        from rfsoc_star.store.files import replacing
        with replacing("w.csv") as scratch:
            scratch.write_text("half")
            os.kill(os.getpid(), 9)
    """
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    assert list(tmp_path.iterdir()) == []
