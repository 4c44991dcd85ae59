"""Which of a solver's far fields belongs to which port."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.cst_text import is_cst_text, read_cst_text
from rfsoc_star.store.formats.far_fields import READERS, FarField
from rfsoc_star.store.formats.hfss_index import Source, find_index, read_index
from rfsoc_star.store.formats.notation import numbers_in
from rfsoc_star.units import format_frequency

_SAME_FREQUENCY = 1e-3


def holds_far_fields(path: Path) -> bool:
    return bool(
        path.is_dir() or path.suffix.lower() in READERS or find_index(path) or is_cst_text(path)
    )


def read_ports(path: Path, freq_hz: float | None) -> list[FarField]:
    """One far field for each port, from a file, folder or index, all on the same directions."""
    files = _files(path)
    ports: list[tuple[Path, FarField]] = []
    held: set[float] = set()
    for file, source in files.items():
        read = READERS.get(file.suffix.lower())
        blocks = list(read(file) if read else read_cst_text(file, freq_hz))
        held |= {block.freq_hz for block in blocks if block.freq_hz}
        for block in _at(blocks, freq_hz):
            ports.append((file, _as_indexed(block, source) if source else block))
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


def _files(path: Path) -> dict[Path, Source | None]:
    """In port order, each with what an index says of it."""
    if index := find_index(path):
        return dict(_indexed_files(index))
    if not path.is_dir():
        return {path: None}
    files = [file for file in path.iterdir() if file.name[0] != "."]
    found = [file for file in files if file.suffix.lower() in READERS]
    found = found or [file for file in files if is_cst_text(file)]
    if len({file.suffix.lower() for file in found}) != 1:
        raise InputError(
            f"{path} must hold far fields of one kind: {', '.join(READERS)}, or CST's text exports"
        )
    return dict.fromkeys(sorted(found, key=lambda file: (numbers_in(file.stem), file.name)))


def _indexed_files(index: Path) -> dict[Path, Source]:
    """HFSS puts the files beside the index or in a folder there, and PyAEDT moves them up."""
    beside, below = (sorted(index.parent.glob(f"{at}[!.]*.[fF][fF][dD]")) for at in ("", "**/"))
    files: dict[Path, Source] = {}
    by_name: dict[str, list[Path]] = defaultdict(list)
    for file in beside or below:
        by_name[file.stem].append(file)
    for source in read_index(index):
        found = by_name[re.sub(r"(?i)\.ffd$", "", source.file_name)]
        if len(found) != 1 or found[0] in files:
            fault = "is not there" if not found else "could be of more than one port"
            raise InputError(f"{index} lists {source.file_name[:80]}, which {fault}")
        files[found[0]] = source
    if unlisted := sorted(set(beside) - set(files)):
        raise InputError(f"{index} does not list {unlisted[0].name}")
    return files


def _as_indexed(block: FarField, source: Source) -> FarField:
    """With the origin of its phases, and for a drive of 1 W."""
    nearest_hz = min(source.incident_w, key=lambda f: abs(f - (block.freq_hz or 0)), default=0)
    watts = source.incident_w.get(nearest_hz, 0)
    block = replace(block, volts=block.volts / np.sqrt(watts if watts > 0 else 1))
    return block if source.origin_m is None else replace(block, origin_m=source.origin_m)


def _require_every_port(folder: Path, files: list[Path], used: list[Path]) -> None:
    """A missing file would silently move every later port down by one."""
    named = [numbers_in(file.stem) for file in used]
    varying = [set(each) for each in zip(*named, strict=False) if len(set(each)) > 1]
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
