"""The recipes in which a network analyser reads, and there is no board."""

from __future__ import annotations

from rfsoc_star.bench.recipes.layout import (
    Layout,
    array_table,
    campaign_table,
    paths_table,
    star_table,
    toml,
)
from rfsoc_star.units import format_ports

_THROWS, _SLOTS = 8, 6
_TCP_PORTS = {"librevna": 19542}
_TIER = "tier = 2  # only neighbours this many steps apart"


def by_hand(layout: Layout) -> list[str]:
    ports = format_ports(_ports(layout))
    cables = f"""\
[connect]  # you take each cable to one of these ports when asked, and terminate the others
P1 = {{ hands = "{ports}" }}
P2 = {{ hands = "{ports}" }}
"""
    return [*_analyser(layout, 2), cables]


def multiport(layout: Layout) -> list[str]:
    cables = "".join(f"P{index} = {port}\n" for index, port in enumerate(_ports(layout), 1))
    connect = f"[connect]  # the antenna on each of the analyser's ports\n{cables}"
    return [*_analyser(layout, len(_ports(layout))), connect]


def switched(layout: Layout) -> list[str]:
    switches: dict[str, list] = {}
    roots = [_tree(side, _ports(layout), switches) for side in ("left", "right")]
    boxes = [f"box{index + 1}" for index in range(-(-len(switches) // _SLOTS))]
    addresses = [layout.switch_address, *[None] * len(boxes)]
    tables = [
        f"[instrument.{box}]  # docs/reference/instruments.md has the other models\n"
        'model = "minicircuits-ztm"\n'
        f"address = {toml(address or f'TCPIP::{box}.example::23::SOCKET')}\n"
        for box, address in zip(boxes, addresses, strict=False)
    ]
    tables += [
        f'[switch.{name}]\ntype = "sp8t"\ndriver = "{boxes[index // _SLOTS]}"\n'
        f'channel = "SP8T:{index % _SLOTS + 1}"\ninputs = {toml(inputs)}\n'
        for index, (name, inputs) in enumerate(switches.items())
    ]
    needed = "To take the switches out, survey each path from a cable's end to an antenna."
    connect = f"""\
[connect]  # each antenna reaches both trees through a two-way divider
P1 = "{roots[0]}"
P2 = "{roots[1]}"

[switch_type.sp8t]
settle = "25ms"
isolation_db = 90
"""
    paths = paths_table(layout, needed, "P1_1, P2_1 and so on")
    return [*_analyser(layout, 2), paths, connect, *tables]


def _ports(layout: Layout) -> list[int]:
    rx, tx = layout.roles
    return sorted({*rx, *tx})


def _tree(side: str, inputs: list, switches: dict[str, list]) -> str:
    """Add a tree's switches, and return the name of its root."""
    while len(inputs) > _THROWS:
        groups = [inputs[first : first + _THROWS] for first in range(0, len(inputs), _THROWS)]
        inputs = [f"{side}{len(switches) + index}" for index in range(1, len(groups) + 1)]
        switches.update(zip(inputs, groups, strict=True))
    switches[side] = inputs
    return side


def _analyser(layout: Layout, ports: int) -> list[str]:
    example = f"TCPIP::vna.example::{_TCP_PORTS.get(layout.vna, 5025)}::SOCKET"
    reader = f"""\
[reader]  # calibrate it at the ends of its cables, over the whole sweep
driver = {toml(layout.vna)}  # docs/reference/instruments.md has every model
backend = "{"twin" if layout.coupling else "hardware"}"  # "twin" simulates; "hardware" is real
address = {toml(layout.address or example)}
ports = {ports}
power = "-10dBm"
bandwidth = "1kHz"
"""
    # The band decides what is measured when no sweep is given.
    job = [star_table(layout)] * bool(layout.spec.bandwidth_hz)
    return [array_table(layout, levels=False), reader, campaign_table(layout, _TIER), *job]
