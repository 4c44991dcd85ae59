import runpy

import pytest
from support import ROOT

from rfsoc_star.bench.registry import DRIVERS, STAND_INS

Board = runpy.run_path(str(ROOT / "sim/remote_board.py"))["Board"]

# The agent shares this machine's disk, so it is forbidden the files that only a PC would have.
ONLY_ON_THE_PC = """
import sys
def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith({folders!r}):
        raise FileNotFoundError(arguments[0])
sys.addaudithook(refuse)
"""


@pytest.fixture
def board(tmp_path, tmp_path_factory, monkeypatch):
    """Call it to set up the board that any host name now leads to. The PC works in `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    for registry in (*DRIVERS.values(), STAND_INS):
        monkeypatch.setattr(registry, "_added", {})
    folders = str(tmp_path), str(ROOT / "rfsoc_star/store/arrays"), str(ROOT / "sim/benches")

    def set_up(startup=""):
        guard = ONLY_ON_THE_PC.format(folders=folders)
        made = Board(tmp_path_factory.mktemp("board"), startup=guard + startup)
        monkeypatch.setenv("RFSOC_STAR_SSH", str(made.ssh))
        return made

    return set_up
