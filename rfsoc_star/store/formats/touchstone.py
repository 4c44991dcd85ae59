"""Touchstone files, through scikit-rf."""

from __future__ import annotations

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, read_text, write_text
from rfsoc_star.store.formats.coupling_csv import port_impedances
from rfsoc_star.store.formats.touchstone_text import TouchstoneText
from rfsoc_star.units import require_number

_PLANE_NOTE = "rfsoc_star reference plane: "


def read_touchstone(path: PathLike) -> Coupling:
    """Read S, Y or Z data of version 1 or 2, at the file's own reference impedance."""
    import skrf

    text, content = read_text(path), TouchstoneText(Path(path))
    content.scan(text)
    stream = io.StringIO(content.canonical())
    stream.name = "checked.ts"
    network = skrf.Network()
    try:
        with np.errstate(over="raise"):
            network.read_touchstone(stream)  # never Network(path), which unpickles its input
            s = network.s
            if content.parameter != "s":
                to_s = skrf.network.y2s if content.parameter == "y" else skrf.network.z2s
                # Version 1 stores Y and Z already normalised.
                s = to_s(s, network.z0 if content.version == 2 else 1)
        z0_ohm = network.z0 if network.z0.imag.any() else network.z0.real
        plane = next((name for name in PLANES if _PLANE_NOTE + name in text[:1000]), "antenna")
        return Coupling(network.f, s, z0_ohm=z0_ohm, plane=plane)
    except (ValueError, FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"{path} does not hold usable network data: {error}") from None


def write_touchstone(path: PathLike, coupling: Coupling) -> None:
    """Write ``.sNp`` as version 1, and ``.ts`` or unequal impedances as version 2."""
    import skrf

    named = re.fullmatch(r"\.s(\d+)p", Path(path).suffix.lower())
    if named and int(named[1]) != coupling.n_ports:
        raise InputError(
            f"this coupling has {coupling.n_ports} ports; name it .s{coupling.n_ports}p"
        )
    if not coupling.mask.all():
        raise InputError(
            f"{(~coupling.mask).sum()} entries were not measured, which Touchstone cannot say; "
            "write .csv, .mat or .h5"
        )
    z0_ohm = port_impedances(coupling, path)
    note = f" {_PLANE_NOTE}{coupling.plane} ({PLANES[coupling.plane]})"
    if coupling.channels is not None and coupling.leakage is None:
        note += "\n Measured through circulators: each reflection includes their leakage."
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(coupling.freq_hz, unit="Hz"),
        s=np.array(coupling.s),
        z0=np.tile(z0_ohm, (len(coupling.freq_hz), 1)),
        name="coupling",
        comments=note,
    )
    version = "1.0" if named and len(set(z0_ohm)) == 1 else "2.0"
    write_text(
        path, network.write_touchstone(return_string=True, skrf_comment=False, version=version)
    )


def renormalised(coupling: Coupling, z0_ohm: float) -> Coupling:
    """The same antennas, seen from ports of another impedance."""
    import skrf

    require_number("the reference impedance (ohms)", z0_ohm, 1e-3)
    if not coupling.mask.all() or coupling.plane != "antenna":
        raise InputError("renormalising needs every entry of the matrix, at the antenna ports")
    s = skrf.network.renormalize_s(np.array(coupling.s), np.array(coupling.z0_ohm), z0_ohm)
    return replace(coupling, s=s, z0_ohm=z0_ohm, sigma=None)
