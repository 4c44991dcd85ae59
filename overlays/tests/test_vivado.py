"""The Tcl, run with Tcl 8.5's commands against strict stand-ins, which do not replace Vivado."""

import json
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

from rfsoc_star.drivers.rfsoc.wideband import registers
from rfsoc_star.twin.rfsoc.stock import ADC_PLACES, DAC_PLACES

HERE = Path(__file__).parent
VIVADO, RTL = HERE.parent / "vivado", HERE.parent / "rtl"
# From hw/constraints/4x2_PMOD.xdc of RealDigitalOrg/RFSoC4x2-BSP, and mts.xdc of Xilinx/RFSoC-MTS.
PMOD_PINS = "AF16 AG17 AJ16 AK17 AF15 AF17 AH17 AK16 AW13 AR13 AU13 AV13 AU15 AP14 AT15 AU14"
CLOCK_PINS = {"pl_clk_clk_p": "AN11", "pl_sysref_clk_p[0]": "AP18"}


@dataclass
class Build:
    error: str
    outputs: list
    drivers: dict
    addresses: dict
    properties: dict


@pytest.fixture(scope="module")
def top(tmp_path_factory):
    """The top module's ports as Vivado groups them, in the form of known_names.tcl."""
    folder = tmp_path_factory.mktemp("ports")
    script = f"read_verilog -lib {RTL / 'wideband_top.v'}; write_json top.json"
    subprocess.run(["yosys", "-qq", "-p", script], cwd=folder, check=True)
    module = json.loads((folder / "top.json").read_text())["modules"]["wideband_top"]
    ports, clock_of, pins = module["ports"], {}, {}
    for clock, net in module["netnames"].items():
        associated = net["attributes"].get("X_INTERFACE_PARAMETER", "")
        for names in re.findall(r"ASSOCIATED_\w+ ([\w:]+)", associated):
            clock_of |= dict.fromkeys(names.split(":"), clock)
    for name, port in ports.items():
        if bus := re.fullmatch(r"(\w+)_(tvalid|awvalid)", name):
            kind = "master" if port["direction"] == "output" else "slave"
            pins[bus[1]] = f"{kind} {clock_of[bus[1]]}"
    for name, port in ports.items():
        if name.rpartition("_")[0] not in pins:
            pins[name] = f"{port['direction']} {clock_of.get(name, '')}"
    return {
        "pins": " ".join(f"{{{name} {about}}}" for name, about in pins.items()),
        "widths": " ".join(f"{name} {len(port['bits'])}" for name, port in ports.items()),
        "segments": "s_axi/reg0",
    }


def build(folder, top, scripts=VIVADO, outcome=""):
    module = " ".join(f"{key} {{{value}}}" for key, value in top.items())
    description, out = folder / "description.tcl", folder / "my out"
    description.write_text(f"set known(wideband_top) {{{module}}}\nset outcome {{{outcome}}}\n")
    command = ["tclsh", HERE / "vivado/run.tcl", description, scripts / "build.tcl", out, folder]
    done = subprocess.run(command, capture_output=True, text=True)
    tables = {"driver": {}, "address": {}, "property": {}}
    for table, key, *values in (line.split("\t") for line in done.stdout.splitlines()):
        tables[table][key] = tuple(int(v, 16) for v in values) if table == "address" else values[0]
    return Build(done.stderr, sorted(path.name for path in out.glob("*.*")), *tables.values())


@pytest.fixture(scope="module")
def built(tmp_path_factory, top):
    done = build(tmp_path_factory.mktemp("build"), top)
    assert done.error == ""
    return done


def test_it_reads_every_source_and_leaves_what_pynq_loads(built):
    assert built.outputs == ["wideband.bit", "wideband.hwh"]
    for path in [*RTL.iterdir(), *VIVADO.glob("*.xdc")]:
        assert f"{path.name} added" in built.properties


def test_each_stream_goes_to_its_connectors_tile_and_is_as_wide(built, top):
    widths = dict(re.findall(r"(\w+)_tdata (\d+)", top["widths"]))
    for name, tile, block in DAC_PLACES:
        assert built.drivers[f"rfdc/s{tile}{block}_axis"] == f"wideband/{name.lower()}"
        words = built.properties[f"rfdc DAC_Data_Width{tile}{block}"]
        assert 16 * int(words) == int(widths[name.lower()])
    for name, tile, block in ADC_PLACES:
        for index, stream in enumerate([f"{name.lower()}i", f"{name.lower()}q"], 2 * block):
            assert built.drivers[f"wideband/{stream}"] == f"rfdc/m{tile}{index}_axis"
            assert 16 * int(built.properties[f"rfdc ADC_Data_Width{tile}{index}"]) == int(
                widths[stream]
            )


def test_the_converters_take_and_give_complex_data_through_their_ncos(built):
    slices = [f"DAC_{{}}{tile}{block}" for _, tile, block in DAC_PLACES]
    slices += [f"ADC_{{}}{tile}{2 * block}" for _, tile, block in ADC_PLACES]
    for key in slices:
        mixer = [built.properties["rfdc " + key.format(f"Mixer_{n}")] for n in ("Type", "Mode")]
        assert mixer == ["2", "0"]


@pytest.mark.parametrize("kind", ["ADC", "DAC"])
def test_all_four_tiles_are_synchronised_on_the_clock_of_tile_2(built, kind):
    for tile in range(4):
        assert built.properties[f"rfdc {kind}_Slice{tile}0_Enable"] == "true"
        assert built.properties[f"rfdc {kind}{tile}_Multi_Tile_Sync"] == "true"
        assert built.properties[f"rfdc {kind}{tile}_PLL_Enable"] == str(tile == 2).lower()
    assert float(built.properties[f"rfdc {kind}2_Refclk_Freq"]) == 491.52
    assert built.drivers[f"rfdc/user_sysref_{kind.lower()}"] == "wideband/user_sysref"


def test_sysref_is_sampled_on_the_pl_clock_and_divides_every_clock(built):
    def mhz(pin):
        output = built.drivers[pin].removeprefix("clocks/clk_out")
        return float(built.properties[f"clocks CLKOUT{output}_REQUESTED_OUT_FREQ"])

    assert built.drivers["wideband/pl_sysref"] == "sysref_buffer/IBUF_OUT"
    assert mhz("wideband/pl_clk") == float(built.properties["clocks PRIM_IN_FREQ"]) == 122.88
    assert mhz("wideband/clk") == registers.CLOCK_HZ / 1e6
    rates = [1e3 * float(built.properties[f"rfdc {k}2_Sampling_Rate"]) for k in ("ADC", "DAC")]
    for clock in (mhz("wideband/pl_clk"), mhz("wideband/clk"), *(rate / 16 for rate in rates)):
        assert clock / 7.68 == pytest.approx(round(clock / 7.68))


def test_the_sysref_window_holds_amds(built):
    """mts.xdc has SYSREF change from 0 to 31 ps after an edge of the PL clock."""
    early, late = (built.properties[f"pl_sysref_clk_p[0] {b}_delay"] for b in ("min", "max"))
    assert float(early) <= 0
    assert float(late) >= 0.031


def test_software_can_reset_the_clock_wizard_and_the_logic_waits_for_its_lock(built):
    assert built.drivers["clocks/reset"] == "clock_control/gpio_io_o"
    assert built.drivers["clock_control/gpio2_io_i"] == "clocks/locked"
    assert built.drivers["clock_control/s_axi_aclk"] == "ps/pl_clk0"
    assert built.addresses["clock_control/S_AXI/Reg"][0] == registers.CLOCK_CONTROL_ADDRESS
    assert built.drivers["wideband/resetn"] == "data_reset/peripheral_aresetn"
    assert built.drivers["data_reset/dcm_locked"] == "clocks/locked"


def test_the_registers_get_their_whole_span(built, top):
    assert built.addresses["wideband/s_axi/reg0"] == (registers.BASE_ADDRESS, registers.SPAN)
    assert f"s_axi_awaddr {registers.SPAN.bit_length() - 1} " in top["widths"]


def test_each_port_is_on_the_boards_pin(built):
    lines = {f"pmod[{line}]": pin for line, pin in enumerate(PMOD_PINS.split())}
    for ports, standard in ((lines, "LVCMOS18"), (CLOCK_PINS, "LVDS")):
        for port, pin in ports.items():
            assert built.properties[f"{port} PACKAGE_PIN"] == pin
            assert built.properties[f"{port} IOSTANDARD"] == standard


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("STATS.WNS -0.1", "timing is not met"),
        ("STATS.WHS -0.1", "timing is not met"),
        ("PROGRESS 50%", "the build failed"),
    ],
)
def test_no_bitstream_is_handed_over_from_a_bad_run(tmp_path, top, outcome, message):
    done = build(tmp_path, top, outcome=outcome)
    assert message in done.error
    assert done.outputs == []


# fmt: off
MISTAKES = [
    ("set here", "lmap x {} {}; set here", 'invalid command name "lmap"'),
    ("set here", "try {}; set here", 'invalid command name "try"'),
    ("set here", "string cat a b; set here", 'subcommand "cat"'),
    ("set here", "lsort -stride 2 {}; set here", 'bad option "-stride"'),
    ("set_false_path -to", "if 1 {}; set_false_path -to", 'invalid command name "if"'),
    ("ADC_Mixer_Type", "ADC_Mixer_Kind", "rfdc has ADC_Mixer_Kind00"),
    ("USE_PHASE_ALIGNMENT", "USE_PHASE_ALIGN", "clocks has USE_PHASE_ALIGN"),
    ("map(decimation) 12", "map(decimation) 7", "7 is out of range"),
    ("map(interpolation) 16", "map(interpolation) 8", "DAC0_Fabric_Freq = 184.320"),
    ("rfdc usp_rf_data_converter [", "rfdc usp_rf_data_converter $slices; list [",
     "must distribute a clock to DAC1"),
    ("Refclk_Freq $reference", "Enable 1", "ADC0_Refclk_Freq must be 4423.680"),
    ("{00 10 20 30}", "{00 20 30}", "hops over DAC1"),
    ("util_ds_buf {", "util_ds_buffer {", "no core or module"),
    ("sysref_buffer/IBUF_OUT", "sysref_buffer/IBUF_O", "no pin matches"),
    ("NUM_MI 3", "NUM_MI 2", "no pin matches fabric/M02_AXI"),
    ("PSU__USE__M_AXI_GP0 0", "", "maxihpm0_fpd_aclk has no driver"),
    (" rfdc/s_axi_aresetn", "", "rfdc/s_axi_aresetn has no driver"),
    ("wire data_reset/peripheral_aresetn rfdc", "# ", "_axis_aresetn has no driver"),
    ("data_reset/peripheral_aresetn wideband", "bus_reset/peripheral_aresetn wideband",
     "different clocks"),
    ("wire clocks/clk_out1 rfdc", "wire clocks/clk_out2 rfdc", "different clocks"),
    (" sysref_in ", " ", "sysref_in has no port"),
    ("map(base_address) 0x80100000", "map(base_address) 0x80000000", "overlaps"),
    ("{pl_sysref_clk_p[0]}", "pl_sysref_clk_p0", "no port matches"),
    ("PACKAGE_PIN AU14 ", "", "pmod[15] has no PACKAGE_PIN"),
    ("wideband_i/", "design_i/", "no pin matches"),
]
# fmt: on


@pytest.mark.parametrize(("right", "wrong", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_the_stand_ins_refuse_a_mistake(tmp_path, top, right, wrong, message):
    shutil.copytree(RTL, tmp_path / "rtl")
    scripts = shutil.copytree(VIVADO, tmp_path / "vivado")
    for path in scripts.iterdir():
        path.write_text(path.read_text().replace(right, wrong))
    assert message in build(tmp_path, top, scripts).error
