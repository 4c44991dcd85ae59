"""Options that several commands share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from rfsoc_star.algorithms.alstar.design import ELEMENT_PATTERNS, AlstarSpec
from rfsoc_star.algorithms.star.design import OBJECTIVES, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.units import parse_duration, parse_frequency, parse_ports, parse_power

Decorator = Callable[[Any], Any]
_MAX_GRID = 10_000


class Parsed(click.ParamType):
    def __init__(self, name: str, parser: Callable[[Any], Any]) -> None:
        self.name, self._parser = name, parser

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return self._parser(value) if isinstance(value, str) else value
        except InputError as error:
            self.fail(str(error), param, ctx)


def parse_grid(text: str) -> list[float]:
    """``-60:60:15`` is start:stop:step with both ends; commas join values and ranges."""
    values: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
            start, stop, step = numbers if len(numbers) != 1 else (*numbers, *numbers, 1)
            count = math.floor((stop - start) / step + 1e-9) + 1
        except (ValueError, ZeroDivisionError, OverflowError):
            raise InputError(f"{text!r} is not a grid such as -60:60:15 or 0,30,45") from None
        if not 1 <= count <= _MAX_GRID:
            raise InputError(f"{part!r} must step from start to stop in at most {_MAX_GRID} points")
        values += [round(start + index * step, 9) for index in range(count)]
    return list(dict.fromkeys(values))


FREQUENCY = Parsed("frequency", parse_frequency)
DURATION = Parsed("duration", parse_duration)
POWER = Parsed("power", parse_power)
PORTS = Parsed("ports", parse_ports)
GRID = Parsed("grid", parse_grid)
FILE = click.Path(dir_okay=False, path_type=Path)


def option(*names: str, default: Any = None, **settings: Any) -> Decorator:
    shown = default is not None and not settings.get("is_flag")
    return click.option(*names, default=default, show_default=shown, **settings)


def flag(*names: str, help: str) -> Decorator:
    return click.option(*names, is_flag=True, help=help)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


as_json = flag("--json", "as_json", help="Print one JSON object on stdout.")
force = flag("--force", help="Replace an existing run file.")
seed = option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="For all randomness.")
twin_seed = option("--seed", type=click.IntRange(0, 2**63 - 1), help="Replaces the twin's seed.")
max_steps = option("--max-steps", type=click.IntRange(1), default=500, help="Of the closed loop.")
matrix_frequency = option("--freq", type=FREQUENCY, help="Of a matrix saved without its frequency.")
placement = together(
    option("--positions", help="CSV of port,x_m,y_m,z_m. Run files and examples have their own."),
    option("--freq", type=FREQUENCY, help="Such as 2.4GHz.  [default: the middle of the data]"),
)
array = together(
    placement,
    option("--rx", type=PORTS, help="Receive ports, such as 7,8,13-16."),
    option("--tx", type=PORTS, help="Transmit ports; may overlap --rx.  [default: all the others]"),
    option(
        "--layout", help="A CSV of port,role, as `partition` writes, in place of --rx and --tx."
    ),
)
system = together(
    option("--power", type=POWER, default="30W", help="Of all transmitters together."),
    option("--tx-dynamic-range", default=AlstarSpec.tx_dynamic_range_db, help="In dB."),
    option("--rx-dynamic-range", default=AlstarSpec.rx_dynamic_range_db, help="In dB."),
    option("--noise-floor", type=POWER, default="-91dBm", help="Of each receiver."),
    option(
        "--element", type=click.Choice(ELEMENT_PATTERNS), default="isotropic", help="Its pattern."
    ),
    option("--element-gain", default=0.0, help="Its peak gain, in dBi."),
    option("--patterns", help="Embedded patterns, in place of --element."),
    option("--max-sidelobe", type=float, help="Hard limit on both beams, in dB: -14."),
    option("--main-lobe-radius", type=float, help="The circle in u and v that is exempt from it."),
)
steering = together(
    option("--theta", default=0.0, help="Beam angle from +z, in degrees."),
    option("--phi", default=0.0, help="Beam angle from +x, in degrees."),
)
bench_steering = together(
    option("--theta", type=float, help="In degrees.  [default: the bench file's]"),
    option("--phi", type=float, help="In degrees.  [default: the bench file's]"),
)
measured = option("--measured", type=FILE, help="Use this run's campaign instead of a new one.")
gain_limit = option("--max-gain-loss", default=StarSpec.max_gain_loss_db, help="Hard limit, in dB.")
targets = together(
    option(
        "--channel",
        "channel_files",
        multiple=True,
        metavar="CSV",
        help="Keep the gain toward this measured channel, not an angle: a CSV of port,re,im. "
        "Repeat it, or add a user column, for several users.",
    ),
    option("--patterns", help="Embedded patterns, to judge gain and sidelobes by."),
)
goal = together(
    option("--bandwidth", type=FREQUENCY, help="Suppress over this band.  [default: one tone]"),
    option("--max-sidelobe", type=float, help="Hard limit, in dB against the main lobe: -11."),
    option(
        "--objective",
        type=click.Choice(OBJECTIVES),
        default=StarSpec.objective,
        help="Minimise the receivers' total power, the worst one's, or the receive beam's.",
    ),
)
codes = together(
    option("--phase-bits", default=Quantizer.phase_bits, help="Of the phase shifters."),
    option("--atten-step", default=Quantizer.atten_step_db, help="Of the attenuators, in dB."),
    option("--atten-max", default=Quantizer.atten_max_db, help="Of the attenuators, in dB."),
    flag("--phase-only", help="No attenuators."),
)
hardware = together(
    codes,
    option(
        "--element-power", type=POWER, default=f"{StarSpec.element_dbm:g}dBm", help="At code 0."
    ),
    option(
        "--saturation", type=POWER, default=f"{StarSpec.saturation_dbm:g}dBm", help="Of a receiver."
    ),
)
channels = together(
    option("--states", help="Measured states: a CSV, or a run file with a closed loop."),
    option("--calibration", help="Channel errors for the codes to undo, as `calibrate` writes."),
    flag("--no-calibration", help="Ignore a run's measured channels: solve for ideal ones."),
)
continuous = flag("--continuous", help="Any weight up to 1, with no codes.")
effort = option("--effort", default=1.0, help="Scales the time that the search takes.")
element = option(
    "--element",
    type=click.Choice(["current", "voltage", "ideal"]),
    default="current",
    help="What radiates: (I − S) as for dipoles, (I + S) as for slots, or no coupling.",
)
solver = together(
    continuous,
    channels,
    option(
        "--gain-error", default=StateError.gain_db, help="Hardware error to score under, dB rms."
    ),
    option("--phase-error", default=StateError.phase_deg, help="The same in phase, degrees rms."),
    option("--rx-max-gain-loss", type=float, help="In dB.  [default: as for transmit]"),
    flag("--robust", help="Allow for the uncertainty stored with a run's coupling."),
    option(
        "--method",
        type=click.Choice(["search", "round", "svd", "ga"]),
        default="search",
        help="Search the codes, round the optimum, or use Zhang and Zheng's SVD or GA.",
    ),
    effort,
    seed,
)
outputs = together(
    option("--out", type=FILE, help="A CSV, or a run file (.h5) that also holds the coupling."),
    option("--report", type=FILE, help="Also write an HTML report."),
    force,
    as_json,
)
parallel = together(
    option(
        "--workers", type=click.IntRange(1, 256), help="Local processes.  [default: one a core]"
    ),
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
)


def quantizer_from(given: dict[str, Any]) -> Quantizer:
    atten_max = 0.0 if given["phase_only"] else given["atten_max"]
    return Quantizer(given["phase_bits"], given["atten_step"], atten_max)


def roles_from(source: str, given: dict[str, Any], required: bool = True) -> dict[str, Any]:
    """``rx`` and ``tx``, from the flags, a layout file or an example's own."""
    if given["layout"]:
        if given["rx"] or given["tx"]:
            raise click.UsageError("Give --layout or --rx and --tx, not both.")
        from rfsoc_star.store.formats.layout import read_layout

        return read_layout(given["layout"])
    if required and not given["rx"] and source not in EXAMPLES:
        raise click.UsageError("Missing option '--rx': say which ports receive, such as 13-16.")
    return {"rx": given["rx"] or (EXAMPLES[source].rx if required else None), "tx": given["tx"]}


def system_from(given: dict[str, Any], **rest: Any) -> AlstarSpec:
    return AlstarSpec(
        freq_hz=given["freq"],
        theta_deg=given["theta"],
        phi_deg=given["phi"],
        power_dbm=given["power"],
        tx_dynamic_range_db=given["tx_dynamic_range"],
        rx_dynamic_range_db=given["rx_dynamic_range"],
        noise_floor_dbm=given["noise_floor"],
        element=given["element"],
        element_gain_db=given["element_gain"],
        max_sidelobe_db=given["max_sidelobe"],
        main_lobe_radius=given["main_lobe_radius"],
        **rest,
    )


def spec_from(source: str, given: dict[str, Any]) -> StarSpec:
    """The job that a command's options describe. Options it does not have keep their defaults."""
    return StarSpec(
        **roles_from(source, given),
        freq_hz=given["freq"],
        bandwidth_hz=given["bandwidth"] or 0.0,
        theta_deg=given.get("theta", 0.0),
        phi_deg=given.get("phi", 0.0),
        max_gain_loss_db=given.get("max_gain_loss", StarSpec.max_gain_loss_db),
        max_sidelobe_db=given["max_sidelobe"],
        rx_max_gain_loss_db=given.get("rx_max_gain_loss"),
        objective=given["objective"],
        quantizer=quantizer_from(given),
        continuous=given.get("continuous", False),
        state_error=StateError(
            given.get("gain_error", StateError.gain_db),
            given.get("phase_error", StateError.phase_deg),
        ),
        robust=given.get("robust", False),
        element_dbm=given["element_power"],
        saturation_dbm=given["saturation"],
        **targets_from(given),
    )


def targets_from(given: dict[str, Any]) -> dict[str, Any]:
    """``channel`` or ``patterns`` for a `StarSpec`, read from the files that `targets` names."""
    found: dict[str, Any] = {}
    if given.get("channel_files"):
        from rfsoc_star.store.formats.channels import read_channel

        if given.get("theta") or given.get("phi") or given.get("thetas") or given.get("phis"):
            raise click.UsageError("--channel sets where the beam goes; drop --theta and --phi.")
        found["channel"] = read_channel(*given["channel_files"])
    if given.get("patterns"):
        found["patterns"] = patterns_from(given)
    return found


def patterns_from(given: dict[str, Any]) -> Any:
    from rfsoc_star.store.formats.patterns import read_patterns

    return read_patterns(given["patterns"])


def overrides(given: dict[str, Any]) -> dict[str, Any]:
    """The options that were given in place of a bench file's own job."""
    units = {"theta": "deg", "phi": "deg", "max_gain_loss": "db", "max_sidelobe": "db"}
    return {
        f"{name}_{unit}": given[name] for name, unit in units.items() if given[name] is not None
    }


@contextmanager
def executor_from(given: dict[str, Any]) -> Iterator[Executor | None]:
    if given["scheduler"]:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install this package's [dask] extra"
            ) from None
        with Client(given["scheduler"], timeout=10, set_as_default=False) as client:
            yield client.get_executor(pure=False)
    elif given["workers"]:
        with ProcessPoolExecutor(given["workers"]) as pool:
            yield pool
    else:
        yield None
