"""The recipes in which a software-defined radio reads. The board only works the control lines."""

from __future__ import annotations

from rfsoc_star.bench.recipes.board import chain_tables, ports_apart, switch_tables
from rfsoc_star.bench.recipes.layout import (
    Layout,
    array_table,
    campaign_table,
    paths_table,
    star_table,
    toml,
)
from rfsoc_star.errors import InputError


def with_reference(layout: Layout) -> list[str]:
    needed = "`run` needs a network analyser's survey of every path."
    paths = paths_table(layout, needed, "rx7, RX2, tx1 and so on")
    return _radio(layout, 2, paths, 'RX2 = "ref"  # stays on a padded tap of TX1\n')


def power_only(layout: Layout) -> list[str]:
    known = f"coupling = {toml(layout.coupling)}" if layout.coupling else '# coupling = "array.s8p"'
    paths = f"""\
[paths]  # none is surveyed: they are found from the array's own simulated or measured coupling
{known}
"""
    return _radio(layout, 1, paths, "")


def _radio(layout: Layout, receivers: int, paths: str, reference: str) -> list[str]:
    if layout.overlay != "base":
        raise InputError("here the board only works the control lines, so it takes no --overlay")
    (rx, tx), simulated = ports_apart(layout), layout.coupling is not None
    loss_db = max(layout.spec.element_dbm + 2, 0) if simulated else 0
    reader = f"""\
[reader]
driver = "ad9361"
backend = "{"twin" if simulated else "hardware"}"  # "twin" simulates; "hardware" is real
uri = "ip:radio.example"
receivers = {receivers}{"  # so it reads only power" * (receivers == 1)}
tx_gain_db = -10
rx_gain_db = 10  # as high as does not clip

[board]  # for its PMOD lines
backend = "{"twin" if simulated else "rfsoc4x2"}"

[safety]  # RF stays off if these say that a receiver could be harmed
receive_loss_db = {loss_db:g}  # the least, from any antenna port to the radio
"""
    heard = [*rx, *["probe"] * bool(layout.turntable)]
    return [
        array_table(layout),
        reader,
        campaign_table(layout),
        star_table(layout),
        paths,
        chain_tables(layout, sorted(tx), "", "TX1"),
        switch_tables({"RX1": heard}, reference),
    ]
