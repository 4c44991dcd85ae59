"""Arguments and options that several commands share."""

from __future__ import annotations

from functools import wraps
from typing import Any

import click

from rfsoc_star.algorithms.alstar.design import ELEMENT_PATTERNS, AlstarSpec
from rfsoc_star.algorithms.nulls.design import Null
from rfsoc_star.algorithms.star.design import OBJECTIVES, StarSpec
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.cli.files import FORCE_HELP, Output
from rfsoc_star.cli.parameters import (
    FILE,
    FREQUENCY,
    PORTS,
    POWER,
    SEED,
    STEPS,
    Decorator,
    Parsed,
    argument,
    flag,
    option,
    together,
)
from rfsoc_star.store.formats.grid import grid_name
from rfsoc_star.store.formats.patterns import POLARISATIONS
from rfsoc_star.store.runs.run import KINDS


def _grid_as_positions(command: Any) -> Any:
    """Hand --grid and --spacing to the command as a `positions` that `read_positions` takes."""

    @wraps(command)
    def folded(*, grid: str | None, spacing: str | None, **given: Any) -> Any:
        if (grid is None) != (spacing is None):
            raise click.UsageError("Give --grid and --spacing together: --grid 5x8 --spacing 6cm.")
        if grid is not None and spacing is not None:
            if given["positions"]:
                raise click.UsageError("Give --positions or --grid, not both.")
            given["positions"] = grid_name(grid, spacing)
        return command(**given)

    return folded


COUPLING_HELP = (
    "COUPLING holds the S-parameters between the array's ports: a Touchstone, run (.h5), CSV, "
    "MATLAB or NumPy file, a folder of Touchstone files, or an example: panel-5x8, line-8 or "
    "line-4."
)
coupling = argument("coupling", help=COUPLING_HELP)
bench_file = argument(
    "bench",
    type=FILE,
    help="BENCH is a bench file, which describes real or simulated hardware; `init` writes one.",
)
bench = together(  # of a command that opens it, with `opening.bench_of`
    bench_file,
    option(
        "--remote",
        metavar="HOST",
        help="Run the drivers on this board, reached by ssh, and all else here: "
        'xilinx@board.example. With "", run everything here.  [default: the bench file\'s]',
    ),
)

as_json = flag("--json", "as_json", help="Print the results as one JSON object, for scripts.")
force = flag("--force", help=FORCE_HELP)
seed = option(
    "--seed",
    type=SEED,
    default=0,
    help="Seed the random numbers with this. The same seed gives the same result.",
)
twin_seed = option(
    "--seed",
    type=SEED,
    help="Draw a simulated bench's errors and noise from this seed.  [default: the bench file's]",
)
max_steps = option(
    "--max-steps",
    type=click.IntRange(1),
    default=500,
    help="Stop refining after this many steps. Each sets new weights and measures the receivers.",
)
measured = option(
    "--measured",
    type=FILE,
    help="Take the coupling from this earlier run file of the same bench, and do not measure it.",
)
matrix_frequency = option(
    "--freq",
    type=FREQUENCY,
    help="Give the frequency of a matrix that was saved without one, in Hz or as 2.4GHz.",
)
positions = together(
    option(
        "--positions",
        metavar="FILE",
        help="Read the elements' positions from this table of port,x_m,y_m,z_m, in metres, "
        "or from HFSS's index of patterns. Run files and the examples have their own.",
    ),
    option(
        "--grid",
        metavar="ROWSxCOLUMNS",
        help="Put the elements on a regular grid such as 5x8, in place of --positions. Rows lie "
        "along x, and the ports count along the first row, then the second, toward +x and +y.",
    ),
    option(
        "--spacing",
        metavar="LENGTH",
        help="Space the elements of --grid this far apart, in m, cm, mm or in: 62.5mm, or "
        "62.5mm,70mm for one spacing along x and another along y.",
    ),
    _grid_as_positions,
)
placement = together(
    positions,
    option(
        "--freq",
        type=FREQUENCY,
        help="Work at this frequency, in Hz or as 2.4GHz.  "
        "[default: the middle of the data, or a run's own]",
    ),
)
array = together(
    placement,
    option("--rx", type=PORTS, help="Receive on these ports, counted from 1, such as 7,8,13-16."),
    option(
        "--tx",
        type=PORTS,
        help="Transmit on these ports, which may also be in --rx.  [default: all the others]",
    ),
    option(
        "--layout",
        metavar="FILE",
        help="Read --rx and --tx from this table of port,role, as `partition` writes it, or from "
        "its run file.",
    ),
)
patterns = together(
    option(
        "--patterns",
        metavar="PATH",
        help="Work out gain and sidelobes from each port's own far field (its embedded pattern), "
        "not from a model. Give a table of port,theta_deg,phi_deg,re,im, a FEKO .ffe file, or a "
        "folder with one HFSS .ffd, FEKO .ffe, or CST .ffs or text file for each port.",
    ),
    option(
        "--polarisation",
        "--polarization",
        "polarisation",
        type=click.Choice(POLARISATIONS, case_sensitive=False),
        help="Use this component of the fields in a solver's files.  [default: the strongest]",
    ),
)
targets = together(
    option(
        "--channel",
        "channel_files",
        multiple=True,
        metavar="FILE",
        help="Aim the beam at a user whose channel was measured, not at an angle. The file is a "
        "table of port,re,im: what the user receives from each port. A .npy or .mat file of "
        "one complex vector also serves. For several users, repeat the option or add a user "
        "column.",
    ),
    patterns,
)
system = together(
    option(
        "--power",
        type=POWER,
        default="30W",
        help="Transmit this much power from all elements together, in W or dBm.",
    ),
    option(
        "--tx-dynamic-range",
        default=AlstarSpec.tx_dynamic_range_db,
        help="Each transmitter's noise and distortion lie this many dB below its signal.",
    ),
    option(
        "--rx-dynamic-range",
        default=AlstarSpec.rx_dynamic_range_db,
        help="Each receiver adds noise this many dB below the power that reaches it.",
    ),
    option(
        "--noise-floor",
        type=POWER,
        default="-91dBm",
        help="Each receiver has this much thermal noise, in dBm or W.",
    ),
    option(
        "--element",
        type=click.Choice(ELEMENT_PATTERNS),
        default="isotropic",
        help="Take each element's power pattern to be the same all round, or to fall as cos θ.",
    ),
    option("--element-gain", default=0.0, help="Each element has this peak gain, in dBi."),
    patterns,
    option(
        "--max-sidelobe",
        type=float,
        help="Keep both beams' sidelobes under this level, in dB relative to the main lobe, "
        "such as -14.",
    ),
    option(
        "--main-lobe-radius",
        type=float,
        help="Count directions within this radius of the beam as its main lobe. The radius is in "
        "direction cosines (u, v), so 0.5 is 30 degrees at broadside.",
    ),
)
_THETA = "Steer the beam this many degrees from the +z axis (broadside, for an array in x and y)."
_PHI = "Steer the beam in the plane this many degrees from +x toward +y."
FROM_BENCH = "  [default: the bench file's]"
steering = together(
    option("--theta", default=0.0, help=_THETA), option("--phi", default=0.0, help=_PHI)
)
_SCAN = " To scan several beams, give start:stop:step, or values joined by commas."
bench_steering = together(
    option("--theta", "thetas", type=STEPS, metavar="GRID", help=_THETA + _SCAN + FROM_BENCH),
    option("--phi", "phis", type=STEPS, metavar="GRID", help=_PHI + _SCAN + FROM_BENCH),
)
stored_weights = argument(
    "weights",
    type=FILE,
    help="WEIGHTS is a table of weights, a codebook (weights for many beams) or a run file. Of a "
    "run, the newest result with such a beam is taken.",
)
stored_result = option(
    "--result",
    type=click.Choice([name for name, kind in KINDS.items() if kind.beams]),
    help="Take the weights of this result of a run file.  [default: the newest]",
)
stored_user = option(
    "--user",
    type=click.IntRange(min=1),
    help="Take this user's beam, counted from 1, from a codebook that was made with --channel.",
)
choice_of_weights = together(
    stored_result,
    option(
        "--theta",
        type=float,
        help="Take the stored beam that is this many degrees from the +z axis, as from a codebook.",
    ),
    option("--phi", type=float, help="Take it in the plane this many degrees from +x toward +y."),
    stored_user,
)
GAIN_LOSS_HELP = (
    "Give up at most this many dB of gain, compared with the conventional beam, in which every "
    "element is at full power."
)
RX_GAIN_LOSS_HELP = "Give up at most this many dB of the receive beam's gain."
OBJECTIVE_HELP = (
    "Minimise the power at all receivers together (total), at the worst one (peak), or at the "
    "output of the receive beam (beam)."
)
SIDELOBE_HELP = "Keep sidelobes under this level, in dB relative to the main lobe, such as -11."
gain_limit = option("--max-gain-loss", default=StarSpec.max_gain_loss_db, help=GAIN_LOSS_HELP)
goal = together(
    option(
        "--bandwidth",
        type=FREQUENCY,
        help="Suppress over a band this wide about --freq, in Hz or as 100MHz.  "
        "[default: one frequency]",
    ),
    option("--max-sidelobe", type=float, help=SIDELOBE_HELP),
    option(
        "--objective",
        type=click.Choice(OBJECTIVES),
        default=StarSpec.objective,
        help=OBJECTIVE_HELP,
    ),
)
codes = together(
    option(
        "--phase-bits",
        default=Quantizer.phase_bits,
        help="Each phase shifter has this many bits, which span 360 degrees.",
    ),
    option(
        "--atten-step",
        default=Quantizer.atten_step_db,
        help="Each attenuator moves in steps of this many dB.",
    ),
    option(
        "--atten-max",
        default=Quantizer.atten_max_db,
        help="Each attenuator goes up to this many dB.",
    ),
    flag("--phase-only", help="Set only the phases, for hardware that has no attenuators."),
)
hardware = together(
    codes,
    option(
        "--element-power",
        type=POWER,
        default=f"{StarSpec.element_dbm:g}dBm",
        help="Each element transmits this power with its attenuator at 0 dB, in dBm or W.",
    ),
    option(
        "--saturation",
        type=POWER,
        default=f"{StarSpec.saturation_dbm:g}dBm",
        help="A receiver saturates at this power at its antenna port, in dBm or W.",
    ),
)
chains = together(
    option(
        "--states",
        metavar="FILE",
        help="Use the measured weight of each phase shifter and attenuator setting, not the "
        "nominal one. Give a table of port,phase_code,atten_code,re,im, a folder with a .s2p file "
        "for each state, or a run file from `run`.",
    ),
    option(
        "--calibration",
        metavar="FILE",
        help="Correct each channel's gain and phase error, from this table or run file that "
        "`calibrate` wrote.",
    ),
    flag(
        "--no-calibration",
        help="Ignore the channels' gain and phase errors that a run file holds.",
    ),
)
continuous = flag(
    "--continuous",
    help="Allow any phase and any amplitude up to 1, not only the hardware's steps.",
)
effort = option(
    "--effort",
    default=1.0,
    help="Multiply the time spent searching by this factor. A longer search may find more.",
)
main_lobe = option(
    "--main-lobe",
    type=float,
    help="Count directions within this many degrees of the beam as its main lobe.  "
    "[default: as wide as --max-sidelobe needs]",
)
star_bias = option(
    "--star-bias",
    default=0.0,
    help="Let the suppression at the receivers be this many dB less deep than the nulls.",
)
element = option(
    "--element",
    type=click.Choice(["current", "voltage", "ideal"]),
    default="current",
    help="Say how coupling changes what is radiated: the fields follow the port currents, as for "
    "dipoles, or the port voltages, as for slots, or coupling changes nothing (ideal).",
)
state_error = together(
    option(
        "--gain-error",
        default=StateError.gain_db,
        help="Also predict the result if each weight has a random gain error of this many dB rms.",
    ),
    option(
        "--phase-error",
        default=StateError.phase_deg,
        help="Add a random phase error of this many degrees rms to that prediction.",
    ),
)
solver = together(
    continuous,
    chains,
    state_error,
    option(
        "--rx-max-gain-loss",
        type=float,
        help=f"{RX_GAIN_LOSS_HELP}  [default: as for transmit]",
    ),
    flag("--robust", help="Allow for the measurement uncertainty that a run file holds."),
    option(
        "--method",
        type=click.Choice(["search", "round", "svd", "ga"]),
        default="search",
        help="Search the hardware's settings directly. The others are for comparison: round the "
        "best continuous weights, or use the null-space projection (svd) or genetic algorithm "
        "(ga) of Zhang and Zheng.",
    ),
    effort,
    seed,
)
report = option(
    "--report", type=Output("report"), help="Also write a report with plots to this .html file."
)
run_out = click.option(
    "--out",
    type=Output("run"),
    required=True,
    help="Save the measurements and the results in this run file (.h5).",
)


resume = flag(
    "--resume",
    help="Go on from where --out was cut short, within what is left of its steps and its time.",
)


def outputs(what: str) -> Decorator:
    """The options of a command that writes `what` as a table, or else stores it in a run."""
    return together(
        option(
            "--out",
            type=Output("table", "run"),
            help=f"Write {what} to this table (.csv, .tsv, .mat or .npz), or to a run file (.h5) "
            "that also holds the coupling.",
        ),
        report,
        force,
        as_json,
    )


parallel = together(
    option(
        "--workers",
        type=click.IntRange(1, 256),
        help="Share the work among this many processes.  [default: one for each core]",
    ),
    option(
        "--scheduler",
        metavar="ADDRESS",
        help="Send the work to the Dask cluster whose scheduler has this address.",
    ),
)


def nulls(action: str, required: bool = False) -> Any:
    return click.option(
        "--null",
        "sectors",
        type=Parsed("angle", Null.parse),
        multiple=True,
        required=required,
        help=f"{action} at this angle from the +z axis, in degrees, in the plane of --phi. 50:55 "
        "is a sector, and 40@90 is in the plane φ = 90. Repeat the option for several nulls.",
    )
