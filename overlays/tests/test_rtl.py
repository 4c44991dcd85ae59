"""The cocotb benches on Icarus, Verilator's lint, and Yosys's mapping. Run with `make test-rtl`."""

import json
import subprocess
from pathlib import Path

import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

HERE = Path(__file__).parent
RTL = HERE.parent / "rtl"
SOURCES = sorted(RTL.glob("*.v"))
BENCHES = {
    "whole": ("harness", {}),
    "crossing": ("harness", {}),
    "faults": ("harness", {}),
    "sysref": ("wideband_top", {}),
    "wideband_player": ("wideband_player", {"DEPTH_BITS": 4}),
    "wideband_join": ("wideband_join", {}),
    "wideband_capture": ("wideband_capture", {"DEPTH_BITS": 4}),
    "wideband_accumulator": ("wideband_accumulator", {}),
    "wideband_sequencer": ("wideband_sequencer", {}),
    "wideband_watchdog": ("wideband_watchdog", {}),
}


@pytest.mark.parametrize("bench", BENCHES)
def test_bench(bench, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(HERE / "benches")
    (top, parameters), runner = BENCHES[bench], get_runner("icarus")
    runner.build(
        sources=[*SOURCES, HERE / "harness.v"],
        includes=[RTL],
        hdl_toplevel=top,
        parameters=parameters,
        build_dir=tmp_path,
        timescale=("1ns", "1ps"),
    )
    ran, failed = get_results(runner.test(test_module=bench, hdl_toplevel=top, seed=0))
    assert ran > 0
    assert failed == 0


def test_verilator_finds_nothing():
    command = ["verilator", "--lint-only", "-Wall", f"-I{RTL}", "--top-module", "wideband_top"]
    done = subprocess.run([*command, *SOURCES], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_yosys_maps_it_to_ultrascale_plus(tmp_path):
    script = "synth_xilinx -family xcup -flatten -noiopad -top wideband_top; check -assert; "
    script += "tee -q -o cells.json stat -json"
    subprocess.run(["yosys", "-qq", "-p", script, *SOURCES], cwd=tmp_path, check=True)
    cells = json.loads((tmp_path / "cells.json").read_text())["design"]["num_cells_by_type"]
    print(cells)
    assert [kind for kind in cells if kind.startswith(("$", "LD"))] == []  # unmapped, or a latch
    assert cells["DSP48E2"] == 64
    assert 100 < cells["RAMB36E2"] < 200
    assert sum(count for kind, count in cells.items() if kind.startswith("LUT")) < 20_000
