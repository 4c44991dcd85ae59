"""The Tcl, run under tclsh against recording stubs. This is no substitute for Vivado."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from rfsoc_star.drivers.rfsoc.wideband import registers
from rfsoc_star.twin.rfsoc.stock import ADC_PLACES, DAC_PLACES

HERE = Path(__file__).parent
VIVADO, RTL = HERE.parent / "vivado", HERE.parent / "rtl"
CONNECTING = ("connect_bd_net", "connect_bd_intf_net", "make_bd_pins_external")


def tclsh(script, *arguments, slack="0.2"):
    command = ["tclsh", HERE / "vivado_stubs.tcl", VIVADO / script, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"SLACK": slack}
    )
    return [line.split("\t") for line in done.stdout.splitlines()], done.stderr


def leave_vivados_outputs(out):
    for name in (
        "runs/impl_1/wideband_wrapper.bit",
        "gen/sources_1/bd/wideband/hw_handoff/wideband.hwh",
    ):
        path = out / f"project/wideband.{name}"
        path.parent.mkdir(parents=True)
        path.touch()


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    leave_vivados_outputs(out)
    recorded, errors = tclsh("build.tcl", out, out)
    assert errors == ""
    assert sorted(path.name for path in out.glob("wideband.*")) == ["wideband.bit", "wideband.hwh"]
    return recorded


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ports")
    script = f"read_verilog -lib {RTL / 'wideband_top.v'}; write_json top.json"
    subprocess.run(["yosys", "-qq", "-p", script], cwd=folder, check=True)
    return json.loads((folder / "top.json").read_text())["modules"]["wideband_top"]["ports"]


def test_it_connects_exactly_the_ports_that_the_rtl_has(calls, ports):
    connected = set()
    for command, *words in (call for call in calls if call[0] in CONNECTING):
        for name in (
            word.removeprefix("wideband/") for word in words if word.startswith("wideband/")
        ):
            pattern = f"{name}_[a-z]+" if "intf" in command else name
            members = {port for port in ports if re.fullmatch(pattern, port)}
            assert members, f"wideband_top has no {name}"
            connected |= members
    assert connected == ports.keys()


def test_every_cell_that_it_connects_was_made_and_every_source_is_added(calls):
    cells = {call[-1] for call in calls if call[0] == "create_bd_cell"}
    pins = [word for call in calls if call[0] in CONNECTING for word in call if "/" in word]
    assert {pin.split("/")[0] for pin in pins} == cells
    added = " ".join(word for call in calls if call[0] == "add_files" for word in call)
    assert all(path.name in added for path in [*RTL.iterdir(), *VIVADO.glob("*.xdc")])


def test_each_stream_goes_to_its_connectors_tile(calls):
    buses = {tuple(call[1:]) for call in calls if call[0] == "connect_bd_intf_net"}
    for name, tile, block in DAC_PLACES:
        assert (f"wideband/{name.lower()}", f"rfdc/s{tile}{block}_axis") in buses
    for name, tile, block in ADC_PLACES:
        for offset, part in enumerate("iq"):
            assert (
                f"rfdc/m{tile}{2 * block + offset}_axis",
                f"wideband/{name.lower()}{part}",
            ) in buses


def test_the_registers_get_their_whole_span(calls, ports):
    (call,) = (c for c in calls if c[0] == "assign_bd_address" and c[-1].startswith("wideband/"))
    assert (int(call[2], 16), int(call[4], 16)) == (registers.BASE_ADDRESS, registers.SPAN)
    assert 2 ** len(ports["s_axi_awaddr"]["bits"]) == registers.SPAN


def test_each_pmod_line_has_a_pin_of_its_own():
    recorded, errors = tclsh("pins.xdc")
    pins = {call[-1]: call[2].split()[1] for call in recorded}
    assert errors == tclsh("timing.xdc")[1] == ""
    assert {f"pmod[{line}]" for line in range(16)} < pins.keys()
    assert len(set(pins.values())) == len(pins) == 18


def test_no_bitstream_is_handed_over_if_timing_fails(tmp_path):
    leave_vivados_outputs(tmp_path)
    assert "timing is not met" in tclsh("build.tcl", tmp_path, tmp_path, slack="-0.1")[1]
    assert not (tmp_path / "wideband.bit").exists()
