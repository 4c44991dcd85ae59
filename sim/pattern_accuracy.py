"""Patterns measured on the twin, against its true field; and the far-field correction, against
NEC-2's own near field (which needs Debian's nec2c)."""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from nec_array import CUT_DEG, Dipoles
from paper_study import heading, row, spread
from recipe_accuracy import written_by_init
from scipy.signal.windows import chebwin

import rfsoc_star as rs
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S, direction
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.connect import connect
from rfsoc_star.units import amplitude_db

FREQ_HZ, DOWN_TO_DB = 2.4e9, -25.0
LINE_PATTERNS = Path(__file__).parent.resolve() / "benches/line-8.patterns.csv"
Beam = Callable[[rs.Geometry], rs.Weights]


def steered(theta_deg: float, taper_db: float = 0.0) -> Beam:
    """On every port. The taper is Chebyshev's, along x."""

    def weights(geometry: rs.Geometry) -> rs.Weights:
        values = geometry.response(FREQ_HZ, direction(theta_deg, 0)).conj()
        if taper_db:
            places, column = np.unique(geometry.positions_m[:, 0].round(4), return_inverse=True)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that it does not suit spectral analysis
                values *= chebwin(len(places), taper_db)[column]
        return rs.Weights(tuple(range(1, geometry.n_ports + 1)), 0.85 * values)

    return weights


BEAMS = {
    "broadside": steered(0),
    "steered to 35°": steered(35),
    "at −20°, tapered for −22 dB": steered(-20, 22),
}


def worst_miss_db(found: ComplexArray, truth: ComplexArray) -> float:
    """Each against its own peak, wherever the truth is above `DOWN_TO_DB`."""
    found_db, true_db = (amplitude_db(each / np.abs(each).max()) for each in (found, truth))
    return float(np.abs(found_db - true_db)[true_db > DOWN_TO_DB].max())


def on_the_twin(text: str, truth: rs.EmbeddedPatterns, beam: Beam, seed: int) -> list[float]:
    """The worst miss with and without the correction, the stated floor, and the true rms error."""
    bench, twin = connect(parse_bench(text, Path("bench.toml")), seed)
    assert twin
    with bench:
        found = rs.measure_pattern(bench, beam(bench.geometry), truth.theta_deg[2::4])
        with bench.transmitting():
            incident = twin.network.port_waves("DAC_A", FREQ_HZ, returning=False)
    field, true = found.field[0], truth.fields[2::4] @ incident
    # Magnitudes show half of a complex error's power.
    error = np.abs(field) / np.abs(field).max() - np.abs(true) / np.abs(true).max()
    misses = [worst_miss_db(each[0], true) for each in (found.field, found.readings)]
    return [*misses, found.floor_db, float(amplitude_db(np.sqrt(2 * np.mean(error**2))))]


def nec_near_field(dipoles: Dipoles, points_m: np.ndarray) -> ComplexArray:
    """(points, ports), E_y."""
    cards = [f"NE 0 1 1 1 {x:.6f} {y:.6f} {z:.6f} 0 0 0" for x, y, z in points_m]
    deck = dipoles.deck(FREQ_HZ, []).replace("XQ", "\n".join(cards))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(deck)
        subprocess.run(["nec2c", "-i", "in", "-o", "out"], cwd=folder, check=True)
        blocks = Path(folder, "out").read_text().split("NEAR ELECTRIC FIELDS")[1:]
    polar = np.array([block.splitlines()[4].split()[5:7] for block in blocks], float)
    return (polar[:, 0] * np.exp(1j * np.radians(polar[:, 1]))).reshape(-1, len(points_m)).T


def against_nec() -> None:
    title = "The correction alone, on NEC-2's near field: worst miss (dB) of the three beams"
    heading(title, "Array", "Distance", "Corrected", "As read")
    half_m, theta_deg = SPEED_OF_LIGHT_M_S / FREQ_HZ / 2, CUT_DEG[2::4]
    for name, rows, height in (("line of 8", 1, None), ("5×8 over ground", 5, 0.25)):
        geometry = rs.Geometry.grid(rows, 8, half_m, 1.1 * half_m)
        dipoles = Dipoles(geometry, FREQ_HZ, height)
        far = dipoles.solve(FREQ_HZ, patterns=True)[1].T[2::4]
        for distance_m in (4.0, 1.0):
            near = nec_near_field(dipoles, distance_m * direction(theta_deg, 0))
            on_range, misses = Range(geometry, np.array([0, 0, distance_m]), FREQ_HZ), []
            for beam in BEAMS.values():
                w = beam(geometry).values
                read = (near @ w)[:, None]
                field = on_range.to_far_field(theta_deg, 0, read, 0 * read.real, w[None], theta_deg)
                misses.append([worst_miss_db(each, far @ w) for each in (field[:, 0], near @ w)])
            row(name, f"{distance_m:g} m", *(f"{each:.2f}" for each in np.max(misses, axis=0)))


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(0), default=8, help="How many twins to build.")
@click.option("--coupling", default="line-8", help="The array, with --positions if it is a file.")
@click.option("--positions")
@click.option("--patterns", default=LINE_PATTERNS, help="Its true field, as a cut at φ = 0.")
@click.option("--nec/--no-nec", default=True)
def main(seeds: int, coupling: str, positions: str | None, patterns: str, nec: bool) -> None:
    def absolute(name: str) -> str:
        return str(Path(name).resolve()) if Path(name).exists() else name

    flags = ["--turntable", "--coupling", absolute(coupling), "--patterns", absolute(patterns)]
    flags += ["--positions", absolute(positions), "--rx", "1"] if positions else []
    text, truth = written_by_init(*flags), rs.read_patterns(patterns)
    columns = "Worst miss (dB)", "As read (dB)", "Stated floor (dB)", "True rms error (dB)"
    heading(f"Down to {DOWN_TO_DB:g} dB, over {seeds} seeds", "Beam", *columns)
    for name, beam in BEAMS.items() if seeds else ():
        found = np.array([on_the_twin(text, truth, beam, seed) for seed in range(seeds)])
        row(
            name,
            *(spread(each, digits) for each, digits in zip(found.T, (2, 1, 0, 0), strict=True)),
        )
    if nec:
        against_nec()


if __name__ == "__main__":
    main()
