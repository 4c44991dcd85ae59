"""Far fields as solvers export them: HFSS ``.ffd``, FEKO ``.ffe`` and CST ``.ffs``.

All three give E_θ and E_φ in volts, for time as exp(+jωt).
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import MAX_ENTRIES, read_text

_FEKO_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_CST_WATTS = 0.5  # what CST sends into a port unless told otherwise


@dataclass(frozen=True, eq=False)
class FarField:
    """One excitation at one frequency, if the file states one.

    `angles_deg` holds θ and φ, and `volts` holds E_θ and E_φ; both are (directions, 2).
    Phases are against `origin_m`.
    """

    angles_deg: FloatArray
    volts: ComplexArray
    freq_hz: float | None
    origin_m: FloatArray = field(default_factory=lambda: np.zeros(3))


class _Lines:
    """The lines of a file that hold more than a comment. Errors name the last one taken."""

    def __init__(self, path: Path, comment: str) -> None:
        numbered = enumerate(read_text(path).split("\n"), 1)
        self._lines = [
            (n, text) for n, line in numbered if (text := line.split(comment)[0].strip())
        ]
        self._path, self._taken = path, 0
        if self._ends_inside_a_number():
            raise InputError(f"{path} is cut short, in the middle of its last number")

    def peek(self) -> str:
        """The next line, or nothing at the end."""
        return self._lines[self._taken][1] if self._taken < len(self._lines) else ""

    def take(self, what: str) -> str:
        if not (text := self.peek()):
            raise InputError(f"{self._path} is cut short: it ends before {what}")
        self._taken += 1
        return text

    def error(self, message: str) -> InputError:
        return InputError(f"{self._path}, line {self._lines[self._taken - 1][0]}: {message}")

    def numbers(self, count: int, what: str, text: str | None = None) -> list[float]:
        """From the next line, or from `text` of the last one."""
        text = self.take(what) if text is None else text
        try:
            values = [float(cell) for cell in text.replace(",", " ").replace(";", " ").split()]
        except ValueError:
            values = []
        if len(values) != count or not abs(sum(values)) < 1e100:
            amount = "a number" if count == 1 else f"{count} numbers"
            raise self.error(f"expected {amount} for {what}, not {text[:60]!r}")
        return values

    def count(self, value: float, what: str) -> int:
        if value % 1 or not 1 <= value <= MAX_ENTRIES:
            raise self.error(f"{value:g} cannot be the number of {what}")
        return int(value)

    def hertz(self, value: float) -> float:
        if value < 1e5:
            raise self.error(f"the frequency must be in hertz, not {value:g}")
        return value

    def table(self, n_rows: int, n_columns: int) -> FloatArray:
        what = f"one of its {n_rows} directions"
        return np.array([self.numbers(n_columns, what) for _ in range(n_rows)])

    def require_grid(self, angles_deg: FloatArray, n_theta: int, n_phi: int) -> None:
        counts = [len(np.unique(each)) for each in angles_deg.T]
        if counts != [n_theta, n_phi] or len(np.unique(angles_deg @ [1, 1j])) != n_theta * n_phi:
            raise self.error(
                f"the directions up to here are not a grid of {n_theta} θ by {n_phi} φ"
            )

    def require_end(self) -> None:
        if self.peek():
            self.take("")
            raise self.error("there is more data than the header announces")

    def _ends_inside_a_number(self) -> bool:
        """Solvers end the last line, and write every number of a column to the same length."""
        with self._path.open("rb") as stream:
            stream.seek(-1, 2)
            if stream.read() in b"\r\n\t \0\x1a" or len(self._lines) < 4:
                return False
        ends = [re.split(r"[\s,;]", text)[-1].partition(".")[2] for _, text in self._lines[-4:]]
        return len(ends[-1]) < len(ends[0]) == len(ends[1]) == len(ends[2])


def _complex(parts: FloatArray) -> ComplexArray:
    return parts[:, 0::2] + 1j * parts[:, 1::2]


def read_ffd(path: Path) -> Iterator[FarField]:
    """HFSS: the sweeps of θ and φ, then a block for each frequency, with φ running fastest."""
    lines, sweeps = _Lines(path, "#"), []
    for name in "θφ":
        start, stop, count = lines.numbers(3, f"the start, stop and count of {name}")
        sweeps.append((start, stop, lines.count(count, f"values of {name}")))

    def keyword(name: str) -> float:
        text = lines.take(f"the line that starts with {name}")
        if not text.lower().startswith(name.lower()):
            raise lines.error(f"expected {name} and a number, not {text[:60]!r}")
        return lines.numbers(1, name, text[len(name) :])[0]

    has_frequencies = lines.peek().lower().startswith("frequencies")
    for _ in range(lines.count(keyword("Frequencies"), "frequencies") if has_frequencies else 1):
        freq_hz = lines.hertz(keyword("Frequency")) if has_frequencies else None
        table = lines.table(sweeps[0][2] * sweeps[1][2], 4)
        grid = np.meshgrid(*(np.linspace(*sweep) for sweep in sweeps), indexing="ij")
        yield FarField(np.reshape(grid, (2, -1)).T, _complex(table), freq_hz)
    lines.require_end()


def read_ffe(path: Path) -> Iterator[FarField]:
    """FEKO: for each excitation and frequency, ``#Key: value`` lines, column names and rows."""
    lines = _Lines(path, "**")
    yield _ffe_block(lines)
    while lines.peek():
        yield _ffe_block(lines)


def _ffe_block(lines: _Lines) -> FarField:
    keys: dict[str, str] = {}
    names: list[str] = []
    while (text := lines.take("a block of far fields")).startswith("#"):
        key, colon, value = text.lstrip("#").partition(":")
        if colon:
            keys[key.strip().lower()] = value.strip()
        elif not names:
            names = re.findall(r'"([^"]*)"', text.lower().replace(" ", ""))
        if names and not lines.peek().startswith("#"):
            break
    else:
        raise lines.error(f"expected a header line that starts with #, not {text[:60]!r}")

    def numbers(key: str, count: int, default: str | None = None) -> list[float]:
        if (value := keys.get(key.lower(), default)) is None:
            raise lines.error(f"the header above lacks #{key}")
        return lines.numbers(count, f"#{key}", value.strip("()"))

    if "rcs" in keys.get("result type", "").lower():
        raise lines.error("this is a scattered field (RCS), not an antenna's")
    if missing := [name for name in _FEKO_COLUMNS if name not in names]:
        raise lines.error(f"no column is named {missing[0]}; export a spherical, complex far field")
    _require_unrotated(lines, numbers("U-Vector", 3, "1 0 0"), 0)
    _require_unrotated(lines, numbers("V-Vector", 3, "0 1 0"), 1)
    n_theta, n_phi = (
        lines.count(numbers(f"No. of {name} Samples", 1)[0], "samples") for name in ("Theta", "Phi")
    )
    freq_hz, origin_m = lines.hertz(numbers("Frequency", 1)[0]), numbers("Origin", 3, "0 0 0")
    table = lines.table(n_theta * n_phi, len(names))[:, [names.index(n) for n in _FEKO_COLUMNS]]
    lines.require_grid(table[:, :2], n_theta, n_phi)
    return FarField(table[:, :2], _complex(table[:, 2:]), freq_hz, np.array(origin_m))


def read_ffs(path: Path) -> Iterator[FarField]:
    """CST, version 3: the frame, every frequency with its powers, then a block for each."""
    lines = _Lines(path, "//")
    if (version := lines.numbers(1, "the version")[0]) != 3:
        raise lines.error(f"this is version {version:g} of the format; export version 3.0")
    if (kind := lines.take("the data type")).lower() != "farfield":
        raise lines.error(f"the data type must be Farfield, not {kind[:60]!r}")
    count = lines.count(lines.numbers(1, "the number of frequencies")[0], "frequencies")
    origin_m = np.array(lines.numbers(3, "the position"))
    _require_unrotated(lines, lines.numbers(3, "the z axis"), 2)
    _require_unrotated(lines, lines.numbers(3, "the x axis"), 0)
    excitations = []
    for _ in range(count):
        *_, stimulated_w, freq_hz = (lines.numbers(1, "a power or frequency")[0] for _ in range(4))
        scale = np.sqrt(_CST_WATTS / stimulated_w) if stimulated_w > 1e-30 else 1.0  # −1 is unknown
        excitations.append((lines.hertz(freq_hz), scale))
    for freq_hz, scale in excitations:
        n_phi, n_theta = (lines.count(n, "samples") for n in lines.numbers(2, "the counts of φ, θ"))
        table = lines.table(n_phi * n_theta, 6)
        lines.require_grid(table[:, 1::-1], n_theta, n_phi)
        yield FarField(table[:, 1::-1], scale * _complex(table[:, 2:]), freq_hz, origin_m)
    lines.require_end()


def _require_unrotated(lines: _Lines, vector: list[float], axis: int) -> None:
    if not vector[axis] > (1 - 1e-8) * np.linalg.norm(vector):
        raise lines.error("the far field's axes are rotated; export it in the array's own axes")


READERS: dict[str, Callable[[Path], Iterator[FarField]]] = {
    ".ffd": read_ffd,
    ".ffe": read_ffe,
    ".ffs": read_ffs,
}
