"""A survey of the bench's own cables and switches."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.array.paths import Paths
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.table import read_rows
from rfsoc_star.store.formats.touchstone import read_touchstone


def read_paths(path: PathLike) -> Paths:
    """Read a CSV of ``path,freq_hz,re,im``, or a folder of two-port Touchstone files.

    Paths are named like ``rx7``, ``ADC_A`` and ``P1_7``. In a folder, files whose names agree up
    to the first dot, such as ``rx7.cable.s2p`` and ``rx7.switch.s2p``, are cascaded.
    """
    if Path(path).is_dir():
        return _read_path_folder(Path(path))
    found: dict[str, dict[float, complex]] = defaultdict(dict)
    for row in read_rows(path, ("path", "freq_hz", "re", "im")):
        if not (name := _path_name(row.text("path"))):
            raise row.error(
                f"the path is {row.text('path')[:40]!r}; name it like rx7, tx1, ADC_A or P1_7"
            )
        if not row.phasor():
            raise row.error("a path cannot be exactly zero")
        row.put(found[name], row.number("freq_hz"), row.phasor(), f"this frequency of {name}")
    return Paths(
        {
            name: (np.array(sorted(points)), np.array([points[f] for f in sorted(points)]))
            for name, points in found.items()
        }
    )


def _path_name(text: str) -> str | None:
    if match := re.fullmatch(r"([rt]x)[ _]?0*([1-9]\d*)", text.lower()):
        return match[1] + match[2]
    connector = r"ADC_[A-D]|[A-Z]{1,4}\d{1,3}|[A-Z]\w{0,15}_[1-9]\d*(_ECHO)?"
    return text.upper() if re.fullmatch(connector, text.upper(), re.ASCII) else None


def _read_path_folder(folder: Path) -> Paths:
    """Parts are taken as matched, so a cascade is the product of their S21."""
    found: dict[str, Any] = {}
    for file in sorted(folder.iterdir()):
        if name := _path_name(file.name.partition(".")[0]):
            if not name.startswith(("rx", "tx", "ADC")) and file.suffix.lower() != ".s2p":
                continue
            part = read_touchstone(file)
            if part.n_ports != 2:
                raise InputError(f"{file} has {part.n_ports} ports; a path is a two-port")
            through = part.s[:, 1, 0]
            if re.fullmatch(r"\w+_\d+", name):
                found[f"{name}_ECHO"] = part.freq_hz, part.s[:, 0, 0]
            if name in found:
                found.pop(f"{name}_ECHO", None)  # which part comes first is not known
                through = through * Paths(found).at(name, part.freq_hz)
            found[name] = part.freq_hz, through
    if not found:
        raise InputError(f"{folder} has no files named like rx7.s2p, tx1.s2p or ADC_A.s2p")
    return Paths(found)


def read_divider(path: PathLike, ports: tuple[int, ...]) -> Paths:
    """A power divider's Touchstone file: port 1 is its input; the rest feed `ports` in order."""
    divider = read_touchstone(path)
    if divider.n_ports != len(ports) + 1:
        raise InputError(
            f"{path} has {divider.n_ports} ports; {len(ports)} outputs need {len(ports) + 1}"
        )
    return Paths(
        {
            f"tx{port}": (divider.freq_hz, divider.s[:, index, 0])
            for index, port in enumerate(ports, 1)
        }
    )
