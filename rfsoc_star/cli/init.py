"""``rfsoc-star init``."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, Geometry
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.recipes.book import RECIPES, Recipe, bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.cli import options, specs
from rfsoc_star.cli.output import show
from rfsoc_star.cli.parameters import FILE, Parsed, flag, option
from rfsoc_star.drivers.rfsoc.settings import OVERLAYS
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import DEFAULT_EXAMPLE, EXAMPLES, named_from
from rfsoc_star.units import (
    amplitude_db,
    format_frequency,
    parse_frequency,
    parse_ports,
    port_index,
)

_DAC_DBM = -7.0  # at the drive that a recipe starts with


def _sweep(text: str) -> tuple[float, float, int]:
    parts = text.split(":")
    if len(parts) != 3 or not parts[2].strip().isdecimal():
        raise InputError(f"{text!r} is not START:STOP:POINTS, such as 2.3GHz:2.5GHz:201")
    start_hz, stop_hz, points = parse_frequency(parts[0]), parse_frequency(parts[1]), int(parts[2])
    if not (0 < start_hz <= stop_hz and 1 <= points <= 100_001):
        raise InputError(f"{text!r} must rise from start to stop, in 1 to 100001 points")
    return start_hz, stop_hz, points


def _position(text: str) -> tuple[float, ...]:
    with suppress(ValueError):
        if text.count(",") == 2:
            return tuple(map(float, text.split(",")))
    raise InputError(f"{text!r} is not three numbers such as 0,0,1.5")


@click.command(
    epilog="\b\nRecipes:\n"
    + "".join(f"  {name:<15}{recipe.about}\n" for name, recipe in RECIPES.items())
    + "\nExample: rfsoc-star init lab.toml --recipe vna-hands --sweep 2.3GHz:2.5GHz:201"
)
@click.argument("bench", type=FILE, default="bench.toml")
@option("--out", type=FILE, help="Write the bench file here; this is the same as giving BENCH.")
@option(
    "--recipe",
    type=click.Choice(list(RECIPES)),
    metavar="NAME",
    help="Say how the bench is wired, by one of the recipes below.  [default: hybrid]",
)
@option(
    "--sweep",
    type=Parsed("start:stop:points", _sweep),
    help="Measure these evenly spaced frequencies, such as 2.3GHz:2.5GHz:201.",
)
@option(
    "--coupling",
    help="Simulate the array in this coupling file, such as a Touchstone file.  "
    "[default: a packaged example]",
)
@flag("--board", help="Drive a real board, not its simulation.")
@option("--address", help="Drive a real network analyser at this VISA address.")
@option("--vna", default=Layout.vna, help="Use this driver for the network analyser.")
@option("--switch-address", help="Drive the switch box of vna-switched at this VISA address.")
@flag("--direct", help="This is the same as --recipe direct.")
@flag("--manual", help="This is the same as --recipe manual.")
@option(
    "--overlay",
    type=click.Choice(list(OVERLAYS)),
    default="base",
    help="Load this FPGA design. base comes with the board; "
    "wideband, also called star, must be built with Vivado.",
)
@option(
    "--probe-at",
    type=Parsed("x,y,z", _position),
    help="Add a probe antenna at this position, in metres, such as 0,0,1.5. It is for calibration "
    "or, with --turntable, for patterns.",
)
@flag("--turntable", help="Add a turntable and a probe antenna, to measure patterns.")
@option(
    "--positioner",
    type=click.Choice(["manual", "newport-esp"]),
    help="Use this driver for the turntable.  [default: manual on hardware, else newport-esp]",
)
@option(
    "--patterns",
    metavar="PATH",
    help="Give the simulated array these embedded patterns as its true field, from a table of "
    "port,theta_deg,phi_deg,re,im or a solver's files.",
)
@options.array
@options.steering
@options.gain_limit
@options.goal
@options.hardware
@options.seed
@flag("--force", help="Replace the bench file if it exists already.")
@options.as_json
@click.pass_context
def init(context: click.Context, bench: Path, out: Path | None, **given: Any) -> None:
    """Write a bench file, which says how an array is wired.

    BENCH is the file to write, by default bench.toml. It is short and commented, for you to edit.
    Without --board or --address it describes a simulated bench, and runs as it is.
    """
    from rfsoc_star.bench.file.parse import parse_bench
    from rfsoc_star.store.files import write_text
    from rfsoc_star.store.formats.detect import read_array, read_positions
    from rfsoc_star.store.formats.patterns import read_patterns

    bench, positions, coupling = out or bench, given["positions"], given["coupling"]
    if bench.exists() and not given["force"]:
        raise InputError(f"{bench} exists; choose another name, or replace it with --force")
    name = _recipe_name(given)
    recipe, hardware = RECIPES[name], given["board"] or given["address"]
    if positions and not coupling:
        if not hardware:
            how = "--board" if recipe.has_board else "--address"
            raise InputError(
                "a simulation needs the array's --coupling as well as its positions; or add "
                f"{how} for real hardware"
            )
        if given["freq"] is None and given["sweep"] is None:
            raise click.UsageError("Missing option '--freq'.")
        geometry, centre_hz, known = read_positions(positions), None, None
    else:
        coupling = coupling or (recipe.example if given["recipe"] else DEFAULT_EXAMPLE)
        array, geometry = read_array(coupling, positions, given["freq"])
        centre_hz, known = array.coupling.centre_hz, array.coupling
        if given["sweep"] and not hardware:
            _warn_beyond(array.coupling, given["sweep"][:2])
    roles = _default_roles(recipe, given, geometry.n_ports)
    spec = specs.spec_from(coupling or positions, given | roles)
    spec = replace(spec, freq_hz=spec.freq_hz or _design_frequency(centre_hz, given["sweep"]))
    if context.get_parameter_source("objective") == ParameterSource.DEFAULT:
        spec = replace(spec, objective=recipe.objective)
    no_amplifier = name == "bare" or (hardware and given["recipe"])
    if no_amplifier and context.get_parameter_source("element_power") == ParameterSource.DEFAULT:
        spec = replace(spec, element_dbm=_DAC_DBM)
    turntable, patterns = _turntable(name, given, bool(hardware)), given["patterns"]
    if patterns and (hardware or not (turntable or given["probe_at"])):
        raise click.UsageError(
            "--patterns is for a simulated bench with --turntable or --probe-at."
        )
    n_ports = read_patterns(patterns, freq_hz=spec.freq_hz).fields.shape[1] if patterns else None
    if n_ports not in (None, geometry.n_ports):
        raise InputError(f"{patterns} has {n_ports} ports, and the array has {geometry.n_ports}")
    layout = Layout(
        n_ports=geometry.n_ports,
        positions=named_from(bench.parent, positions or coupling),
        coupling=None if hardware else named_from(bench.parent, coupling),
        spec=spec,
        recipe=name,
        probe_m=given["probe_at"] or (_far_field(geometry, spec) if turntable else None),
        turntable=turntable,
        coupling_sum_db=_coupling_sum_db(known, spec) if known else None,
        patterns=patterns and named_from(bench.parent, patterns),
        **{
            key: given[key]
            for key in ("sweep", "seed", "overlay", "vna", "address", "switch_address")
        },
    )
    text = bench_template(layout)
    board = parse_bench(text, bench).board
    if board and board.lo_hz:
        warnings.warn(
            f"the board cannot work at {format_frequency(spec.freq_hz or 0)} by itself, so {bench} "
            f"assumes an external converter with its oscillator at {format_frequency(board.lo_hz)}"
            ". Set `lo` to your own; if you have none, set it to 0 and choose another frequency",
            stacklevel=2,
        )
    write_text(bench, text)
    show(given["as_json"], written=[bench])


def _turntable(recipe: str, given: dict[str, Any], hardware: bool) -> str | None:
    """Its driver, if one is wanted."""
    if not (given["turntable"] or given["positioner"]):
        return None
    if not RECIPES[recipe].steers:
        able = ", ".join(name for name, each in RECIPES.items() if each.steers)
        raise click.UsageError(f"The recipe {recipe} forms no beam to turn; use one of {able}.")
    return given["positioner"] or ("manual" if hardware else "newport-esp")


def _coupling_sum_db(coupling: Coupling, spec: StarSpec) -> float:
    """At the worst receiver and frequency, with a dB to spare."""
    rx, tx = map(port_index, assign_roles(coupling.n_ports, spec.rx, spec.tx))
    sums = np.nansum(np.abs(coupling.s[:, rx][:, :, tx]), axis=2)
    return float(np.clip(np.ceil(amplitude_db(sums.max())) + 1, -100, 60))


def _far_field(geometry: Geometry, spec: StarSpec) -> tuple[float, ...]:
    """In front of the array's middle, at 2D²/λ or ten wavelengths, rounded up."""
    wavelength_m, points = SPEED_OF_LIGHT_M_S / (spec.freq_hz or 1), geometry.positions_m
    size_m = np.linalg.norm(np.ptp(points, axis=0)) + wavelength_m / 2
    distance_m = np.ceil(10 * max(2 * size_m**2 / wavelength_m, 10 * wavelength_m)) / 10
    middle_m = (points.min(axis=0) + points.max(axis=0)) / 2
    return tuple(((middle_m + np.array([0, 0, distance_m])).round(4) + 0.0).tolist())


def _warn_beyond(simulated: Coupling, ends_hz: tuple[float, float]) -> None:
    try:
        for end_hz in ends_hz:
            simulated.at(end_hz)
    except InputError as error:
        warnings.warn(f"this sweep cannot be simulated: {error}", stacklevel=2)


def _recipe_name(given: dict[str, Any]) -> str:
    flagged = "manual" if given["manual"] else "direct" if given["direct"] else None
    name = given["recipe"] or flagged or "hybrid"
    if flagged not in (None, name):
        raise click.UsageError(f"--{flagged} is a recipe of its own; give it or --recipe.")
    if RECIPES[name].has_board and (given["address"] or given["vna"] != Layout.vna):
        raise click.UsageError(f"The recipe {name} has no network analyser; choose a vna- one.")
    if not RECIPES[name].has_board and given["overlay"] != "base":
        raise click.UsageError(f"The recipe {name} has no board, so it takes no --overlay.")
    if given["switch_address"] and name != "vna-switched":
        raise click.UsageError("--switch-address is for the recipe vna-switched.")
    return name


def _default_roles(recipe: Recipe, given: dict[str, Any], n_ports: int) -> dict[str, Any]:
    """Where no --rx is given. An analyser reads every pair, whichever ports will receive."""
    if given["rx"] or given["layout"]:
        return {}
    own_array = given["coupling"] or given["positions"]
    if recipe.roles and not given["tx"]:
        return dict(zip(("rx", "tx"), map(parse_ports, recipe.roles), strict=True))
    is_example = not own_array or given["coupling"] in EXAMPLES
    return {} if recipe.has_board or is_example else {"rx": (n_ports,)}


def _design_frequency(centre_hz: float | None, sweep: tuple[float, float, int] | None) -> Any:
    """With a sweep, one of its own points: the nearest to the data's centre, or else its middle."""
    if sweep is None:
        return centre_hz
    points_hz = np.linspace(*sweep).round(3)
    if centre_hz is None or not sweep[0] <= centre_hz <= sweep[1]:
        return float(points_hz[len(points_hz) // 2])
    return float(points_hz[np.abs(points_hz - centre_hz).argmin()])
