"""Which of a solver's far fields belongs to which port."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.types import FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import read_text
from rfsoc_star.store.formats.far_fields import READERS, FarField
from rfsoc_star.units import format_frequency

_SAME_FREQUENCY = 1e-3


def read_ports(path: Path, freq_hz: float | None) -> list[FarField]:
    """One far field for each port, from a file or a folder, all on the same directions."""
    files = _files(path) if path.is_dir() else {path: None}
    ports: list[tuple[Path, FarField]] = []
    held: set[float] = set()
    for file, origin_m in files.items():
        blocks = list(READERS[file.suffix.lower()](file))
        held |= {block.freq_hz for block in blocks if block.freq_hz}
        for block in _at(blocks, freq_hz):
            ports.append((file, block if origin_m is None else replace(block, origin_m=origin_m)))
    if not ports or (freq_hz is None and held and max(held) > (1 + 1e-6) * min(held)):
        listed = [format_frequency(each) for each in sorted(held)]
        listed[4:-1] = ["…"] * (len(listed) > 5)
        fix = f"not {format_frequency(freq_hz)}" if freq_hz else "so give --freq (freq_hz=)"
        raise InputError(f"{path} has far fields at {', '.join(listed)}, {fix}")
    if kept := [block.freq_hz for _, block in ports if block.freq_hz and freq_hz]:
        nearest = min(kept, key=lambda each: abs(each - (freq_hz or 0)))
        ports = [(f, b) for f, b in ports if abs((b.freq_hz or nearest) / nearest - 1) < 1e-6]
    _require_every_port(path, list(files), list(dict.fromkeys(file for file, _ in ports)))
    return _on_one_grid(ports)


def _at(blocks: list[FarField], freq_hz: float | None) -> list[FarField]:
    if freq_hz is None:
        return blocks
    return [b for b in blocks if abs((b.freq_hz or freq_hz) - freq_hz) <= _SAME_FREQUENCY * freq_hz]


def _files(folder: Path) -> dict[Path, FloatArray | None]:
    """In port order, each with the origin of its phases if an index gives one."""
    found = [f for f in folder.iterdir() if f.suffix.lower() in READERS and f.name[0] != "."]
    if len({file.suffix.lower() for file in found}) != 1:
        raise InputError(f"{folder} must hold far fields of one kind: {', '.join(READERS)}")
    for index in sorted(folder.glob("*.txt")) if found[0].suffix.lower() == ".ffd" else ():
        if index.is_file() and index.stat().st_size and (listed := _hfss_index(index, found)):
            return listed
    return dict.fromkeys(sorted(found, key=lambda file: (_numbers(file), file.name)))


def _hfss_index(index: Path, found: list[Path]) -> dict[Path, FloatArray | None]:
    """HFSS lists an array's ports beside their files, whose phases are against each element."""
    header, *rows = read_text(index).split("\n")
    if not re.match(r"\s*Source Name\s+File Name", header):
        return {}
    by_name = {name: file for file in found for name in (file.name, file.stem)}
    n_numbers = len(header.split()) - 4
    files: dict[Path, FloatArray | None] = {}
    for line, row in enumerate(rows, 2):
        if cells := row.split():
            try:
                name, *place = cells[-1 - n_numbers :]
                origin_m = np.array(place, float).reshape(3) if n_numbers else None
                files[by_name[name]] = origin_m
            except (KeyError, ValueError):
                raise InputError(
                    f"{index}, line {line}: expected a source, one of the .ffd files here, and "
                    f"its position, not {row.strip()[:80]!r}"
                ) from None
    if unlisted := sorted(set(found) - set(files)):
        raise InputError(f"{index} does not list {unlisted[0].name}")
    return files


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.stem)]


def _require_every_port(folder: Path, files: list[Path], used: list[Path]) -> None:
    """A missing file would silently move every later port down by one."""
    varying = [set(each) for each in zip(*map(_numbers, used), strict=False) if len(set(each)) > 1]
    numbers = varying[0] if len(varying) == 1 else set()
    counted = range(0 if 0 in numbers else 1, len(numbers) + (0 not in numbers))
    if numbers & {0, 1} and (gaps := set(counted) - numbers):
        raise InputError(f"{folder} has no far field numbered {min(gaps)} at this frequency")
    if len(files) % len(used):
        unused = next(file for file in files if file not in used)
        raise InputError(f"{unused} lacks the frequency that the other files have")


def _on_one_grid(ports: list[tuple[Path, FarField]]) -> list[FarField]:
    blocks: list[FarField] = []
    for port, (file, block) in enumerate(ports, 1):
        order = np.lexsort(block.angles_deg.T[::-1])
        blocks.append(replace(block, angles_deg=block.angles_deg[order], volts=block.volts[order]))
        own, first = blocks[-1].angles_deg, blocks[0].angles_deg
        if own.shape != first.shape or np.abs(own - first).max() > 1e-3:
            raise InputError(
                f"{file}: far field {port} has other directions than the first; export one "
                "request, with the same directions for every port"
            )
    return blocks
