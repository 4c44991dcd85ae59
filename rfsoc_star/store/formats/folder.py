"""A folder of Touchstone files, from an analyser that was moved round a larger array."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.screening import find_fillers, name_pairs
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import require_within_limits
from rfsoc_star.store.formats.port_names import Ports, port_count, ports_by_name
from rfsoc_star.store.formats.touchstone import read_touchstone
from rfsoc_star.units import format_ports

# Repeats of one entry that differ by this much are more likely misnumbered than noisy.
_DISAGREEMENT = 0.1

Readings = dict[tuple[int, int], list[ComplexArray]]  # by (to port, from port)


def read_pieces(folder: Path) -> Coupling:
    """Each file is named by the array's ports that it was measured on, the rest being matched."""
    ports_of = _pieces(folder)
    used = {port for ports in ports_of.values() for port in ports}
    first_file = next(iter(ports_of))
    first = read_touchstone(first_file)
    require_within_limits(folder, len(first.freq_hz), max(used))

    readings: Readings = defaultdict(list)
    for file, ports in ports_of.items():
        part = read_touchstone(file)
        if part.n_ports != port_count(file):
            raise InputError(f"{file} has {part.n_ports} ports, not {port_count(file)}")
        if len(part.s) != len(first.s) or not np.allclose(part.freq_hz, first.freq_hz, rtol=1e-7):
            raise InputError(f"{file} is not at the frequencies of {first_file.name}")
        if (part.z0_ohm != first.z0_ohm[0, 0]).any():
            raise InputError(f"{file} does not share one reference impedance with the other files")
        # A one-path analyser fills in what it did not measure.
        s = np.where(find_fillers(part.s) | ~part.s.any(axis=0), np.nan, part.s)
        for m, k in np.argwhere(~np.isnan(s).all(axis=0)):
            readings[ports[m], ports[k - part.n_ports]].append(s[:, m, k])
    if not readings:
        raise InputError(f"the files in {folder} hold only zeros")
    if 2 * len(used) < max(used):
        warnings.warn(
            f"by their names, the files in {folder} are of ports {format_ports(sorted(used))} "
            f"of {max(used)}; if not, name each like 1_2.s2p",
            stacklevel=2,
        )
    s = assemble(folder, readings, max(used))
    return Coupling(first.freq_hz, s, z0_ohm=first.z0_ohm[0, 0], waves=first.waves)


def _pieces(folder: Path) -> dict[Path, Ports]:
    files = [f for f in sorted(folder.iterdir()) if port_count(f) and not f.name.startswith(".")]
    pieces = [file for file in files if not _is_whole_array(file)]
    if not pieces:
        raise InputError(
            f"{folder} is a folder with no two-port files like 1_2.s2p, or larger pieces"
        )
    if left_out := [file for file in files if file not in pieces]:
        warnings.warn(f"{left_out[0]} names no ports, so it is left out", stacklevel=2)
    return ports_by_name(pieces)


def _is_whole_array(file: Path) -> bool:
    """A multiport file whose name is too short of digits to list its ports, and has no range."""
    count, has_range = port_count(file) or 0, re.search(r"\d(-|_?to_?)[a-z]*\d", file.stem.lower())
    return count > 2 and sum(map(str.isdigit, file.stem)) < count and not has_range


def assemble(source: Path, readings: Readings, n_ports: int) -> ComplexArray:
    """Repeats are averaged, and a pair that was read one way only is taken as reciprocal."""
    n_freq = len(next(iter(readings.values()))[0])
    s = np.full((n_freq, n_ports, n_ports), np.nan, complex)
    at_odds = np.zeros((n_ports, n_ports), bool)
    for (to, sender), repeats in readings.items():
        known = np.ma.masked_invalid(repeats)
        mean = known.mean(axis=0)
        s[:, to - 1, sender - 1] = mean.filled(np.nan)
        at_odds[to - 1, sender - 1] = np.abs(known - mean).mean(axis=1).max() > _DISAGREEMENT
    if at_odds.any():
        warnings.warn(
            f"in {source}, the readings of {name_pairs(at_odds)} differ from each other and "
            "were averaged; check the ports' numbers and order",
            stacklevel=2,
        )
    return np.where(np.isnan(s), s.transpose(0, 2, 1), s)
