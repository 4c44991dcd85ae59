"""Model an array of thin-wire dipoles with NEC-2, and write its Touchstone and CSV files.

Needs Debian's nec2c. The packaged panel-5x8 and line-4 are:

    python sim/nec_array.py panel --grid 5x8 --spacing 0.5 0.55 --ground --sweep 2.3GHz 2.5GHz 11
    python sim/nec_array.py line --grid 1x4 --sweep 2.3GHz 2.5GHz 11
"""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

import rfsoc_star as rs
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.store.formats.csv_rows import write_rows
from rfsoc_star.units import parse_frequency

LOAD_OHM = 50.0
SEGMENTS = 9
CUT_DEG = np.arange(-89, 89.1, 0.5)


@dataclass(frozen=True)
class Dipoles:
    """Lengths are in wavelengths at `design_hz`. A height of None is free space.

    `length` is of every dipole, or of each.
    """

    geometry: rs.Geometry
    design_hz: float
    height: float | None = 0.25
    axis_deg: float = 90.0
    length: float | Sequence[float] = 0.46
    radius: float = 0.003

    def solve(self, freq_hz: float, patterns: bool = False) -> tuple[ComplexArray, ComplexArray]:
        """S, and if `patterns` each port's embedded E_φ along `CUT_DEG` at φ = 0."""
        s, fields = self.solve_cuts(freq_hz, [0.0] if patterns else [])
        return s, fields[..., 1].reshape(len(s), -1)

    def solve_cuts(
        self, freq_hz: float, phi_deg: Sequence[float]
    ) -> tuple[ComplexArray, ComplexArray]:
        """S, and the embedded fields, shape (ports, cuts, `CUT_DEG`, E_θ and E_φ).

        Column n of Y holds the feed currents for 1 V in series with port n's load, and
        S = I − 2·50·Y.
        """
        if not shutil.which("nec2c"):
            raise click.ClickException("nec2c is not installed; on Debian: apt-get install nec2c")
        currents, fields = [], []
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_text(self.deck(freq_hz, phi_deg))
            subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
            in_patterns = False
            for line in Path(folder, "out").read_text().splitlines():
                words = line.split()
                if "CURRENTS AND LOCATION" in line or "RADIATION PATTERNS" in line:
                    in_patterns = "RADIATION" in line
                elif in_patterns and len(words) >= 11 and words[0][-3:-2] == ".":
                    fields.append([float(word) for word in words[-4:]])
                elif _is_feed_current(words):
                    currents.append(complex(float(words[6]), float(words[7])))
        count = self.geometry.n_ports
        admittance = np.reshape(currents, (count, count)).T
        polar = np.reshape(fields, (count, len(phi_deg), len(CUT_DEG), 2, 2))
        embedded = polar[..., 0] * np.exp(1j * np.radians(polar[..., 1]))
        return np.eye(count) - 2 * LOAD_OHM * admittance, embedded

    def coupling(self, freq_hz: FloatArray) -> rs.Coupling:
        return rs.Coupling(freq_hz, np.array([self.solve(f)[0] for f in freq_hz]))

    def deck(self, freq_hz: float, phi_deg: Sequence[float]) -> str:
        wavelength = SPEED_OF_LIGHT_M_S / self.design_hz
        angle, feed = np.radians(self.axis_deg), (SEGMENTS + 1) // 2
        along = np.array([np.cos(angle), np.sin(angle), 0]) * wavelength / 2
        centres = self.geometry.positions_m + np.array([0, 0, (self.height or 0) * wavelength])
        tags = range(1, len(centres) + 1)
        cards = ["CE"]
        lengths = np.broadcast_to(self.length, len(centres))
        for tag, centre, length in zip(tags, centres, lengths, strict=True):
            half = length * along
            ends = " ".join(f"{value:.7f}" for value in (*(centre - half), *(centre + half)))
            cards.append(f"GW {tag} {SEGMENTS} {ends} {self.radius * wavelength:.8f}")
        cards += ["GE 0"] if self.height is None else ["GE 1", "GN 1"]
        cards += [f"LD 4 {tag} {feed} {feed} {LOAD_OHM} 0" for tag in tags]
        cards.append(f"FR 0 1 0 0 {freq_hz / 1e6:.6f} 0")
        cuts = [f"RP 0 {len(CUT_DEG)} 1 1000 {CUT_DEG[0]} {phi} 0.5 0" for phi in phi_deg]
        for tag in tags:
            cards += [f"EX 0 {tag} {feed} 0 1 0", *(cuts or ["XQ"])]
        return "\n".join([*cards, "EN", ""])


def _is_feed_current(words: list[str]) -> bool:
    is_current = len(words) == 10 and words[0].isdigit() and words[1].isdigit() and "E" in words[6]
    return is_current and int(words[0]) % SEGMENTS == (SEGMENTS + 1) // 2


def panel(rows: int, columns: int, freq_hz: float = 2.4e9) -> tuple[rs.Coupling, rs.Geometry]:
    """A panel like the packaged one, of any size."""
    wavelength = SPEED_OF_LIGHT_M_S / freq_hz
    geometry = rs.Geometry.grid(rows, columns, 0.5 * wavelength, 0.55 * wavelength)
    return Dipoles(geometry, freq_hz).coupling(np.array([freq_hz])), geometry


@click.command(help=__doc__)
@click.argument("name")
@click.option("--grid", help="Rows and columns, such as 5x8.")
@click.option("--hexagon", type=int, help="Rings round a centre element.")
@click.option("--positions", help="Any layout, as a CSV.")
@click.option("--spacing", nargs=2, default=(0.5, 0.5), help="Along x and y, in wavelengths.")
@click.option("--freq", default="2.4GHz", help="The design frequency.")
@click.option("--sweep", type=(str, str, int), help="Start, stop and points.")
@click.option("--ground", is_flag=True, help="A quarter wave above a perfect ground.")
@click.option("--axis", default=90.0, help="The dipoles' angle from x, in degrees.")
@click.option("--patterns", is_flag=True, help="Also write embedded patterns in the φ = 0 cut.")
def main(
    name: str,
    grid: str | None,
    hexagon: int | None,
    positions: str | None,
    spacing: tuple[float, float],
    freq: str,
    sweep: tuple[str, str, int] | None,
    ground: bool,
    axis: float,
    patterns: bool,
) -> None:
    design_hz = parse_frequency(freq)
    dx_m, dy_m = (pitch * SPEED_OF_LIGHT_M_S / design_hz for pitch in spacing)
    if positions:
        geometry = rs.read_positions(positions)
    elif hexagon:
        geometry = rs.Geometry.hexagon(hexagon, dx_m)
    elif grid:
        rows, columns = map(int, grid.split("x"))
        geometry = rs.Geometry.grid(rows, columns, dx_m, dy_m)
    else:
        raise click.UsageError("give one of --grid, --hexagon and --positions")
    start, stop, points = sweep or (freq, freq, 1)
    dipoles = Dipoles(geometry, design_hz, 0.25 if ground else None, axis)
    coupling = dipoles.coupling(np.linspace(parse_frequency(start), parse_frequency(stop), points))
    rs.write_coupling(f"{name}.s{geometry.n_ports}p", coupling)
    rs.write_positions(f"{name}.positions.csv", geometry)
    if patterns:
        fields = dipoles.solve(design_hz, patterns=True)[1]
        table = [(n + 1, CUT_DEG[i], 0, e.real, e.imag) for (n, i), e in np.ndenumerate(fields)]
        write_rows(f"{name}.patterns.csv", ("port", "theta_deg", "phi_deg", "re", "im"), table)


if __name__ == "__main__":
    main()
