"""Write everything that follows from the register map. Run it after changing the map."""

from __future__ import annotations

import re
from pathlib import Path

from rfsoc_star.drivers.rfsoc.settings import OVERLAYS
from rfsoc_star.drivers.rfsoc.wideband import registers
from rfsoc_star.drivers.rfsoc.wideband.registers import MAP, MEMORY_BYTES, Register

ROOT = Path(__file__).parents[1]
_NOTICE = "Written by overlays/generate.py from rfsoc_star/drivers/rfsoc/wideband/registers.py."
_TABLE = re.compile(r"\| Address \|.*?\n(?!\|)", re.DOTALL)


def generated() -> dict[Path, str]:
    manual = ROOT / "docs/reference/overlay.md"
    return {
        ROOT / "overlays/rtl/wideband_map.vh": _constants(),
        ROOT / "overlays/rtl/wideband_registers.v": _decoder(),
        ROOT / "overlays/vivado/map.tcl": _tcl(),
        manual: _TABLE.sub(lambda _: _table(), manual.read_text("utf-8"), 1),
    }


def _constants() -> str:
    names = ("DEPTH_BITS", "STEP_BITS", "CHAIN_BITS", "MAX_AVERAGE_SHIFT")
    lines = [f"`define WIDEBAND_{name} {getattr(registers, name)}" for name in names]
    return "\n".join(
        [f"// {_NOTICE}", *lines, f"`define WIDEBAND_NO_CLOCK 32'h{registers.NO_CLOCK:X}\n"]
    )


def _tcl() -> str:
    rates = OVERLAYS["wideband"]
    values = {
        "base_address": f"0x{registers.BASE_ADDRESS:X}",
        "span": f"0x{registers.SPAN:X}",
        "clock_control_address": f"0x{registers.CLOCK_CONTROL_ADDRESS:X}",
        "clock_mhz": registers.CLOCK_HZ / 1e6,
        "lanes": registers.LANES,
        "dac_gsps": rates.dac_rate_hz / 1e9,
        "adc_gsps": rates.adc_rate_hz / 1e9,
        "interpolation": round(rates.dac_rate_hz / registers.DATA_RATE_HZ),
        "decimation": rates.decimation,
    }
    return f"# {_NOTICE}\n" + "".join(f"set map({key}) {value}\n" for key, value in values.items())


def _table() -> str:
    rows = ["| Address | Name | Access | Bits | Meaning |", "|---|---|---|---|---|"]
    for each in MAP:
        meaning = each.meaning
        if each.flags:
            meaning += ". From bit 0: " + ", ".join(f"`{flag}`" for flag in each.flags)
        if each.value:
            meaning += f". {'Reads' if each.access == 'fixed' else 'Resets to'} 0x{each.value:X}"
        rows.append(
            f"| 0x{each.address:05X} | `{each.name}` | {each.access} | {each.width} | {meaning} |"
        )
    return "\n".join(rows) + "\n"


def _decoder() -> str:
    ports = [
        "input wire clk",
        "input wire reset",
        "input wire write",
        "input wire [17:0] address",
        "input wire [31:0] write_data",
        "output reg [31:0] read_data",
    ]
    strobes, resets, writes, reads = [], [], [], []
    for each in MAP:
        name, selected, span = each.name, _selected(each), f"[{each.width - 1}:0]"
        if each.access == "rw":
            ports.append(f"output reg {span} {name}")
            resets.append(f"{name} <= {each.width}'h{each.value:X};")
            writes.append(f"if ({selected}) {name} <= write_data{span};")
        elif each.access.startswith("w"):
            conditions = {f"do_{flag}": f" && write_data[{n}]" for n, flag in enumerate(each.flags)}
            for strobe, condition in (conditions or {f"write_{name}": ""}).items():
                ports.append(f"output wire {strobe}")
                strobes.append(f"assign {strobe} = write && {selected}{condition};")
            continue
        elif each.access != "fixed":
            ports += [f"input wire {port}" for port in each.flags or [f"{span} {name}"]]
        reads.append(f"if ({selected}) read_data = {_value(each)};")

    def block(lines: list[str], depth: int, end: str = "") -> str:
        return f"{end}\n".join("  " * depth + line for line in lines)

    return f"""\
// {_NOTICE}
`default_nettype none

module wideband_registers (
{block(ports, 2, ",")}
);
{block(strobes, 1)}

  always @(posedge clk)
    if (reset) begin
{block(resets, 3)}
    end else if (write) begin
{block(writes, 3)}
    end

  always @* begin
    read_data = 0;
{block(reads, 2)}
  end
endmodule

`default_nettype wire
"""


def _selected(register: Register) -> str:
    """The address is in words."""
    low = (MEMORY_BYTES.get(register, 4) // 4).bit_length() - 1
    return f"address[17:{low}] == {18 - low}'h{register.address >> 2 + low:X}"


def _value(register: Register) -> str:
    if register.access == "fixed":
        return f"32'h{register.value:X}"
    parts = [*reversed(register.flags)] or [register.name]
    if register.width == 32:
        return parts[0]
    return "{" + ", ".join([f"{32 - register.width}'b0", *parts]) + "}"


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
