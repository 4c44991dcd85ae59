"""Coupling that was measured a pair at a time: a folder of two-ports, or a table of pairs."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from itertools import dropwhile
from pathlib import Path

import numpy as np

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import read_text, require_hertz, require_within_limits
from rfsoc_star.store.formats.csv_rows import Row, read_rows
from rfsoc_star.store.formats.positions import read_positions_csv
from rfsoc_star.store.formats.touchstone import read_touchstone
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import MAX_PORTS

_PAIRS, _FREQUENCIES, _POSITIONS = "channel_names.csv", "frequencies.csv", "antenna_locations.csv"
_SUFFIX = re.compile(r"\.s([12])p(\.txt)?$", re.IGNORECASE)
_RENAME = "name each file by its ports, like 1_2.s2p"
# Repeats of one entry that differ by this much are more likely misnumbered than noisy.
_DISAGREEMENT = 0.1

Readings = dict[tuple[int, int], list[ComplexArray]]  # by (to port, from port)


def read_folder(folder: Path) -> Run:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    if not (folder / _PAIRS).exists():
        return Run(coupling=_read_two_ports(folder, files))
    known = (_PAIRS, _FREQUENCIES, _POSITIONS)
    scans = [file for file in files if file.suffix.lower() == ".csv" and file.name not in known]
    if len(scans) != 1:
        raise InputError(f"{folder} holds {len(scans)} tables of readings; name the one to read")
    return read_pair_table(scans[0])


def is_pair_table(path: Path) -> bool:
    """Its own folder says what its rows and columns are, and its cells are complex."""
    if not path.with_name(_PAIRS).exists():
        return False
    return any(re.search(r"\d[ij]\b", text) for _, text in _lines(path)[:1])


def read_pair_table(path: Path) -> Run:
    """A row for each frequency and a column for each pair, as the MERIT data sets have them."""
    pairs = [
        (row.port("to"), row.port("from"))
        for row in read_rows(path.with_name(_PAIRS), ("from", "to"))
    ]
    freq_hz = _read_frequencies(path.with_name(_FREQUENCIES))
    geometry: Geometry | None = None
    if path.with_name(_POSITIONS).exists():
        geometry = read_positions_csv(path.with_name(_POSITIONS))
    n_ports = max(int(np.max(pairs)), geometry.n_ports if geometry else 0)
    require_within_limits(path, len(freq_hz), n_ports)

    table = [_complex_cells(path, line, text, len(pairs)) for line, text in _lines(path)]
    if len(table) != len(freq_hz):
        raise InputError(
            f"{path} has {len(table)} rows but {_FREQUENCIES} lists {len(freq_hz)} frequencies"
        )
    readings: Readings = defaultdict(list)
    for pair, column in zip(pairs, np.transpose(table), strict=True):
        readings[pair].append(column)
    return Run(coupling=Coupling(freq_hz, _assemble(path, readings, n_ports)), geometry=geometry)


def _lines(path: Path) -> list[tuple[int, str]]:
    """Those that hold anything, from the first that starts like a number."""
    numbered = enumerate(read_text(path).lower().replace("−", "-").split("\n"), 1)
    lines = [(line, text.strip()) for line, text in numbered if text.strip(" \t,;")]
    return list(dropwhile(lambda each: not re.match(r'[-+.("]*\d', each[1]), lines))


def _read_frequencies(path: Path) -> FloatArray:
    found: list[float] = []
    for line, text in _lines(path):
        row = Row(path, line, {"the frequency": text.strip('",;')})
        found.append(row.number("the frequency"))
        if len(found) > 1 and found[-1] <= found[-2]:
            raise row.error("the frequency does not rise")
    return require_hertz(path, np.array(found))


def _complex_cells(path: Path, line: int, text: str, count: int) -> list[complex]:
    separator = next(each for each in ";\t," if each in text or each == ",")
    values = []
    for cell in text.rstrip(separator).split(separator):
        plain = re.sub(r'[\s"]', "", cell).replace(",", ".").replace("+-", "-").replace("i", "j")
        try:
            values.append(complex(plain))
        except ValueError:
            values.append(complex(np.nan))
        if not np.isfinite(values[-1]):
            raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number like 0.1-0.2i")
    if len(values) != count:
        raise InputError(f"{path}, line {line}: {len(values)} cells, but {_PAIRS} lists {count}")
    return values


def _read_two_ports(folder: Path, files: list[Path]) -> Coupling:
    ports_of = _ports_by_name(files, 2)
    if not ports_of:
        raise InputError(f"{folder} is a folder with no two-port files like 1_2.s2p, or {_PAIRS}")
    ports_of |= _ports_by_name(files, 1)
    n_ports = max(map(max, ports_of.values()))
    first_file = next(iter(ports_of))
    first = read_touchstone(first_file)
    require_within_limits(folder, len(first.freq_hz), n_ports)

    readings: Readings = defaultdict(list)
    for file, ports in ports_of.items():
        part = read_touchstone(file)
        if part.n_ports != len(ports):
            raise InputError(f"{file} has {part.n_ports} ports, not {len(ports)}")
        if part.s.shape[0] != first.s.shape[0] or not np.allclose(
            part.freq_hz, first.freq_hz, rtol=1e-7
        ):
            raise InputError(f"{file} is not at the frequencies of {first_file.name}")
        if (part.z0_ohm != first.z0_ohm[0, 0]).any():
            raise InputError(f"{file} does not share one reference impedance with the other files")
        for m, k in np.ndindex(part.s.shape[1:]):
            # A one-path analyser fills what it did not measure with zeros.
            if part.s[:, m, k].any():
                readings[ports[m], ports[k]].append(part.s[:, m, k])
    if not readings:
        raise InputError(f"the files in {folder} hold only zeros")
    return Coupling(first.freq_hz, _assemble(folder, readings, n_ports), z0_ohm=first.z0_ohm[0, 0])


def _ports_by_name(files: list[Path], count: int) -> dict[Path, list[int]]:
    """The array's ports that each file of `count` ports was connected to, in the file's order."""
    numbers = {
        file: re.findall(r"[0-9]+", file.name[: suffix.start()])
        for file in files
        if (suffix := _SUFFIX.search(file.name)) and int(suffix[1]) == count
    }
    # A date or a frequency in the names is told from a port by being the same in all of them.
    varies = [len(set(column)) > 1 for column in zip(*numbers.values(), strict=False)]
    found = {}
    for file, words in numbers.items():
        if len(words) > count and len(words) == len(varies):
            words = [word for word, changes in zip(words, varies, strict=True) if changes]
        elif count == 2 and len(words) == 1 and len(words[0]) in (2, 4):  # S12, or 0112
            half = len(words[0]) // 2
            words = [words[0][:half], words[0][half:]]
        found[file] = ports = [int(word) for word in words]
        if len(ports) != count or len(set(ports)) != count:
            raise InputError(f"cannot tell which ports {file} is of; {_RENAME}")
        if not 1 <= min(ports) <= max(ports) <= MAX_PORTS:
            raise InputError(f"{file}: ports count from 1 to {MAX_PORTS}; {_RENAME}")
    return found


def _assemble(source: Path, readings: Readings, n_ports: int) -> ComplexArray:
    """Repeats are averaged, and a pair that was read one way only is taken as reciprocal."""
    n_freq = len(next(iter(readings.values()))[0])
    s = np.full((n_freq, n_ports, n_ports), np.nan, complex)
    at_odds = []
    for (to, sender), repeats in readings.items():
        s[:, to - 1, sender - 1] = mean = np.mean(repeats, axis=0)
        if np.abs(repeats - mean).mean(axis=1).max() > _DISAGREEMENT:
            at_odds.append(f"{sender}→{to}")
    if at_odds:
        warnings.warn(
            f"in {source}, the readings of {', '.join(at_odds[:6])} differ from each other and "
            "were averaged; check the ports' numbers and order",
            stacklevel=2,
        )
    return np.where(np.isnan(s), s.transpose(0, 2, 1), s)
