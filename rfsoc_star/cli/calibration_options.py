"""The options of the commands that calibrate, or that measure for a calibration."""

from __future__ import annotations

import click

from rfsoc_star.cli.options import element
from rfsoc_star.cli.parameters import Parsed, option, together
from rfsoc_star.errors import InputError


def _known_phase(text: str) -> tuple[int, float]:
    port, _, degrees = text.partition("=")
    try:
        return int(port), float(degrees)
    except ValueError:
        raise InputError(f"{text!r} is not a port and a phase such as 7=-40") from None


standards = option(
    "--standards",
    type=click.IntRange(0),
    default=0,
    help="First fit an open, a short and a load to this many ports at a time, "
    "to correct the reflections.",
)
reference = option(
    "--reference",
    metavar="FILE",
    help="Compare with the S-parameters of the antennas alone, from a simulation or a network "
    "analyser.",
)
route = together(
    option(
        "--route",
        type=click.Choice(["reference", "paths", "probe", "lattice"]),
        help="Tell transmit errors from receive errors by a reference, the receive paths, a probe, "
        "or the equal coupling of like pairs in a regular array.  "
        "[default: the first that can be used]",
    ),
    option(
        "--tier",
        type=click.IntRange(1),
        help="Use only pairs of elements up to this many neighbours apart.  [default: every pair]",
    ),
    click.option(
        "--known",
        type=Parsed("port=deg", _known_phase),
        multiple=True,
        help="Give one port's rough transmit phase in degrees, such as 7=-40. The lattice route "
        "needs a few of these if the phase errors are large.",
    ),
)
compensation = together(
    click.option(
        "--undo-coupling/--keep-coupling",
        default=None,
        help="Make the array radiate as if its elements were uncoupled, or correct only the "
        "errors.  [default: undo it if the coupling is known, unless --reference fits poorly]",
    ),
    element,
    option(
        "--inverse",
        type=click.Choice(["ima", "newton", "direct"]),
        default="ima",
        help="Invert the error matrix by the iteration of Zorkun et al. (ima), by Newton–Schulz "
        "iteration, or directly. All three give the same compensation matrix.",
    ),
)
