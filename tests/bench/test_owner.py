"""The lock that root's Jupyter and a normal user share."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import bench_text

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.owner import claim

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="there is no lock on Windows")
NOBODY = 65534


@pytest.fixture
def folder(monkeypatch):
    """Like /tmp. pytest's own folders are closed to other users."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o1777)
        monkeypatch.setattr(tempfile, "tempdir", name)
        yield Path(name)


@contextmanager
def as_a_normal_user():
    user = os.geteuid()
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("read_only", [False, True])
def test_a_user_respects_and_then_takes_the_lock_that_root_made(folder, read_only):
    config = parse_bench(bench_text(), folder / "bench.toml")
    release = claim(config)
    if read_only:  # as an earlier release's file is, to anyone but its maker
        next(folder.iterdir()).chmod(0o444)
    with as_a_normal_user():
        with pytest.raises(rs.HardwareError, match="already open"):
            claim(config)
        release()
        claim(config)()


def test_a_lock_that_cannot_be_opened_is_named(folder):
    config = parse_bench(bench_text(), folder / "bench.toml")
    claim(config)()
    next(folder.iterdir()).chmod(0)
    with as_a_normal_user(), pytest.raises(rs.HardwareError, match=r"\.lock: Permission denied"):
        claim(config)
