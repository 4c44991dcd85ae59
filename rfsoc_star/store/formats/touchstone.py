"""Touchstone files. scikit-rf converts their parameters and writes them."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import PLANES, WAVES, Coupling
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, write_text
from rfsoc_star.store.formats.coupling_csv import port_impedances
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.formats.notation import UNITS, from_pairs
from rfsoc_star.store.formats.sweep import NOT_FREQUENCY, check_form, swept_coupling
from rfsoc_star.store.formats.text import read_data_text
from rfsoc_star.store.formats.touchstone_text import TouchstoneText
from rfsoc_star.units import format_frequency, require_number

_PLANE_NOTE = "rfsoc_star reference plane: "
_HEADER = re.compile(
    r"^[ \t]*(\[version\]|#([ \t]*([kmg]?hz|[syz]|ri|ma|db|r[ \t]*\d[\d.]*)\b){2,}[ \t]*(!|$))",
    re.IGNORECASE | re.MULTILINE,
)
_OTHER_SWEEP = re.compile(
    r"\b(cw|time|power)[-_ ]*sweep|sweep[-_ ]*type\W*(cw|time|power)|zero[-_ ]span|cw[-_ ]time"
    r"|(?<!sweep )\btime ?[(\[][mnup]?s(ec)?[)\]](?!\s*[:=])",
    re.IGNORECASE,
)


def is_touchstone(path: Path, head: str) -> bool:
    return bool(re.search(r"\.([syz]\d+p|ts)$", path.name.lower()) or _HEADER.search(head))


def read_touchstone(path: PathLike) -> Coupling:
    """Read S, Y or Z data of version 1 or 2, at the file's own reference impedance."""
    content = TouchstoneText(Path(path))
    content.scan(read_data_text(path))
    n_ports, lines, records = content.records()
    comments = "\n".join(content.comments)
    freq_hz = records[:, 0] * UNITS["hz"][content.unit or "ghz"]
    _require_frequency_sweep(content, comments, freq_hz, lines[0])
    first, second = records[:, 1::2], records[:, 2::2]
    if content.parameter == "s" and _PLANE_NOTE not in comments:
        check_form(f"{path}, line {content.options_line}", content.form, first, second)
    s = _matrices(content, n_ports, from_pairs(content.form, first, second))

    z0_ohm = content.impedances(n_ports, lines)
    stated = (name for name in WAVES if f"uses the {name} definition" in comments)
    waves = next(stated, "traveling" if content.port_impedances else "power")
    if content.parameter != "s":
        s = _scattering(content, s, z0_ohm, waves)
    return swept_coupling(
        path,
        freq_hz,
        s,
        lines,
        z0_ohm=z0_ohm if z0_ohm.imag.any() else z0_ohm.real,
        waves=waves,
        plane=next((name for name in PLANES if _PLANE_NOTE + name in comments), "antenna"),
    )


def _require_frequency_sweep(
    content: TouchstoneText, comments: str, freq_hz: np.ndarray, line: int
) -> None:
    """Analysers save any sweep as Touchstone, with seconds or dBm in the first column."""
    from_zero = len(freq_hz) > 1 and freq_hz[0] <= 0
    said = _OTHER_SWEEP.search(comments)
    if said and (from_zero or not content.unit or freq_hz.max() < 1e5):
        raise content.error(line, f"the comments say {said[0]!r}; {NOT_FREQUENCY}")
    if len(freq_hz) > 1 and 0 < freq_hz.max() < 1e3:
        raise content.error(
            line,
            f"the sweep ends at {freq_hz.max():g} Hz; correct the unit if it is frequency, "
            f"since {NOT_FREQUENCY}",
        )
    if from_zero and (not content.unit or freq_hz.max() < 1e5):
        raise content.error(
            line,
            f"the first column starts at 0 and looks like time; {NOT_FREQUENCY}. "
            "If it is frequency, give its unit in the option line",
        )


def _matrices(content: TouchstoneText, n_ports: int, values: np.ndarray) -> np.ndarray:
    if content.matrix == "full":
        s = values.reshape(-1, n_ports, n_ports)
        return s.transpose(0, 2, 1) if n_ports == 2 and content.two_port_order == "21_12" else s
    rows, columns = (np.tril_indices if content.matrix == "lower" else np.triu_indices)(n_ports)
    s = np.empty((len(values), n_ports, n_ports), complex)
    s[:, rows, columns] = s[:, columns, rows] = values
    return s


def _scattering(
    content: TouchstoneText, values: np.ndarray, z0_ohm: np.ndarray, waves: str
) -> np.ndarray:
    import skrf

    is_z = content.parameter == "z"
    if content.version == 1:  # which stores Y and Z normalised
        scale = np.sqrt(z0_ohm[:, :, None] * z0_ohm[:, None, :])
        values = values * scale if is_z else values / scale
    try:
        with np.errstate(over="raise", invalid="raise"):
            return (skrf.network.z2s if is_z else skrf.network.y2s)(values, z0_ohm.copy(), waves)
    except (ValueError, FloatingPointError, np.linalg.LinAlgError) as error:
        raise InputError(f"{content.path} does not hold usable network data: {error}") from None


def write_touchstone(path: PathLike, coupling: Coupling) -> None:
    """Write ``.sNp`` as version 1, and ``.ts`` or unequal impedances as version 2.

    Frequencies at which nothing was measured are left out, with a warning.
    """
    import skrf

    suffix = output_format(path, "coupling", n_ports=coupling.n_ports)
    measured = coupling.mask.any(axis=(1, 2))
    if not measured.any() or not coupling.mask[measured].all():
        raise InputError(
            f"{(~coupling.mask).sum()} entries were not measured, which Touchstone cannot say; "
            "write .csv, .mat or .h5"
        )
    z0_ohm = port_impedances(coupling, path)
    note = f" {_PLANE_NOTE}{coupling.plane} ({PLANES[coupling.plane]})"
    if coupling.channels is not None and coupling.leakage is None:
        note += "\n Measured through circulators: each reflection includes their leakage."
    network = skrf.Network(
        frequency=skrf.Frequency.from_f(coupling.freq_hz[measured], unit="Hz"),
        s=coupling.s[measured],
        z0=np.tile(z0_ohm, (measured.sum(), 1)),
        name="coupling",
        comments=note,
    )
    # Numbers of one width keep every digit, and show when the file has been cut short.
    text = network.write_touchstone(
        return_string=True,
        skrf_comment=False,
        version="1.0" if suffix == ".sNp" and len(set(z0_ohm)) == 1 else "2.0",
        format_spec_A="{:.16e}",
        format_spec_B="{:.16e}",
    )
    write_text(path, text)
    if len(gaps := coupling.freq_hz[~measured]):
        listed = ", ".join(map(format_frequency, gaps[:6])) + (", …" if len(gaps) > 6 else "")
        warnings.warn(
            f"{path} leaves out {len(gaps)} of the frequencies, with nothing measured: {listed}",
            stacklevel=3,
        )


def renormalised(coupling: Coupling, z0_ohm: float) -> Coupling:
    """The same antennas, seen from ports of another, real impedance."""
    import skrf

    require_number("the reference impedance (ohms)", z0_ohm, 1e-3)
    if (coupling.z0_ohm == z0_ohm).all():
        return coupling
    measured = coupling.mask.any(axis=(1, 2))
    if not measured.any() or not coupling.mask[measured].all() or coupling.plane != "antenna":
        raise InputError("renormalising needs every entry of the matrix, at the antenna ports")
    s = np.array(coupling.s)
    s[measured] = skrf.network.renormalize_s(
        s[measured], coupling.z0_ohm[measured], z0_ohm, coupling.waves
    )
    return replace(coupling, s=s, z0_ohm=z0_ohm, sigma=None)
