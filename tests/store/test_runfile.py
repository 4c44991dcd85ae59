import dataclasses
import errno
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import assert_same, example

import rfsoc_star as rs
from rfsoc_star.array.probe import ProbeReadings


@pytest.fixture
def path(tmp_path, small_run):
    rs.write_run(tmp_path / "run.h5", small_run)
    return tmp_path / "run.h5"


def test_a_whole_run_round_trips(tmp_path, small_run):
    job = *example("line-8"), rs.StarSpec(rx="7,8", continuous=True, max_sidelobe_db=-5)
    extra = {
        "codebook": rs.solve_codebook(*job, [(0, 0), (9, 0)]),
        "tradeoff": rs.solve_tradeoff(*job, [1]),
        "probe": ProbeReadings(
            freq_hz=2.4e9, position_m=(0, 0, 2), weights=np.eye(8), values=np.arange(8.0)
        ),
    }
    run = dataclasses.replace(small_run, **extra)
    rs.write_run(tmp_path / "run.h5", run)
    assert_same(run, stored := rs.read_run(tmp_path / "run.h5"))
    assert not stored.probe.coherent


def test_plain_h5py_can_read_it_and_rebuild_the_corrected_values(path, small_run):
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert file["bench"].asstr()[()] == small_run.bench
        assert file["coupling/freq_hz"].attrs["unit"] == "Hz"
        assert [axis.label for axis in file["coupling/s"].dims] == ["freq", "rx_port", "tx_port"]
        raw, reference, background, s = (
            file["campaign"][n][()] for n in ("raw", "reference", "background", "s")
        )
        assert raw / reference - background == pytest.approx(s)


def test_a_file_cut_short_newer_or_foreign_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(rs.InputError, match="newer"):
        rs.read_run(path)
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(rs.InputError, match="cut short"):
        rs.read_run(path)
    h5py.File(path, "w").close()
    with pytest.raises(rs.InputError, match="not a run file"):
        rs.read_run(path)


@pytest.mark.parametrize("kind", ["link", "external", "virtual"])
def test_data_in_other_files_is_never_followed(path, kind):
    with h5py.File(path, "r+") as file:
        del file["positions_m"]
        if kind == "link":
            file["positions_m"] = h5py.ExternalLink("other.h5", "/x")
        elif kind == "external":
            file.create_dataset("positions_m", (8, 3), float, external=[("other.bin", 0, 192)])
        else:
            layout = h5py.VirtualLayout((8, 3), float)
            layout[:] = h5py.VirtualSource("other.h5", "x", (8, 3))
            file.create_virtual_dataset("positions_m", layout)
    with pytest.raises(rs.InputError, match="never followed"):
        rs.read_run(path)


def test_a_full_disk_leaves_the_earlier_file_whole(path, small_run, monkeypatch):
    def half_written(self, data):
        with self.open("wb") as stream:
            stream.write(bytes(data)[:100])
        raise OSError(errno.ENOSPC, "full")

    before = path.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(rs.InputError, match="No space left"):
        rs.write_run(path, small_run, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
