"""Every recipe by name. docs/how-to/choose-a-bench.md has their wiring."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from rfsoc_star.bench.recipes import analyser, board, radio
from rfsoc_star.bench.recipes.layout import Layout, probe_table, turntable_tables, twin_table


@dataclass(frozen=True)
class Recipe:
    """`example` is simulated if no array is given. `roles` are (rx, tx) for a bench that is too
    small for a whole example."""

    about: str
    tables: Callable[[Layout], list[str]]
    example: str = "line-8"
    roles: tuple[str, str] | None = None
    has_board: bool = True
    steers: bool = False
    twin_keys: str = ""
    objective: str = "total"


_PADDED = "output_match_db = 29  # behind the 3 dB pad at each transmit antenna\n"
RECIPES = {
    "hybrid": Recipe(
        "A phase shifter, attenuator and circulator on every element",
        board.hybrid,
        "panel-5x8",
        steers=True,
    ),
    "direct": Recipe(
        "One or two elements on the DACs, with a reference path",
        board.direct,
        roles=("3", "1,2"),
        steers=True,
    ),
    "manual": Recipe("The board, and a person who moves the cables", board.manual),
    "bare": Recipe("Antennas on the board, and nothing else", board.bare, roles=("3", "1,2")),
    "separate": Recipe(
        "Separate transmit and receive apertures",
        board.separate,
        steers=True,
        twin_keys=_PADDED,
    ),
    "receive-beam": Recipe(
        "Separate apertures, with a beamformer on each",
        board.receive_beam,
        "panel-5x8",
        steers=True,
        twin_keys=_PADDED,
        objective="beam",
    ),
    "sdr": Recipe(
        "A two-channel SDR, with one channel kept on the reference",
        radio.with_reference,
        steers=True,
        twin_keys=_PADDED,
    ),
    "power-only": Recipe(
        "A one-channel SDR, or other receivers that read only power",
        radio.power_only,
        twin_keys=_PADDED,
    ),
    "vna-hands": Recipe(
        "A two-port network analyser, and a person who moves its cables",
        analyser.by_hand,
        "line-4",
        has_board=False,
    ),
    "vna-switched": Recipe(
        "A network analyser with a switch tree on each port", analyser.switched, has_board=False
    ),
    "vna-multiport": Recipe(
        "A network analyser with a port for each element", analyser.multiport, has_board=False
    ),
}


def bench_template(layout: Layout) -> str:
    recipe = RECIPES[layout.recipe]
    title = (
        f"# {recipe.about}: the rfsoc_star recipe {layout.recipe}.\n"
        "# Ports count from 1; file names are relative to this file.\n"
    )
    probe = [probe_table(layout.probe_m)] if layout.probe_m else []
    if layout.turntable:
        probe = turntable_tables(layout)
    return "\n".join([title, *recipe.tables(layout), *probe, twin_table(layout) + recipe.twin_keys])
