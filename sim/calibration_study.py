"""Does each route of calibration know its own error? Judged on full-wave dipoles. Needs nec2c.

Each draw moves every element at random and solves that array afresh, with a probe dipole 1.5 m in
front. The calibration is told only of the array as designed. Channels are off by up to 1.15 dB and
180°, the survey by 0.05 dB and 0.5° rms, and the phase shifters' states by 0.25 dB and 2° rms. The
lattice route gets channels within 40°, and rough phases to settle its 180° by. Circulators leak at
−20 dB, and the noise is at −70 dB.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click
import numpy as np
from nec_array import Dipoles

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.trust import rms
from rfsoc_star.array.geometry import SPEED_OF_LIGHT_M_S
from rfsoc_star.array.probe import ProbeReadings
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.units import from_db

FREQ_HZ = 2.4e9
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / FREQ_HZ
TABLE_2_M = 9.8157e-3
HEXAGON = Dipoles(rs.Geometry.hexagon(4, WAVELENGTH_M / 2), FREQ_HZ, axis_deg=30)
PANEL = Dipoles(rs.Geometry.grid(5, 8, 0.5 * WAVELENGTH_M, 0.55 * WAVELENGTH_M), FREQ_HZ)
LINE_8, LINE_4 = (Dipoles(rs.Geometry.line(n, WAVELENGTH_M / 2), FREQ_HZ, None) for n in (8, 4))
# The panel's dipoles are 11 mm apart end to end, so they would cross if moved further.
ARRAYS = {
    "hexagon of 61": (HEXAGON, TABLE_2_M),
    "5 × 8 panel": (PANEL, 4e-3),
    "line of 8": (LINE_8, TABLE_2_M),
    "line of 4": (LINE_4, TABLE_2_M),
}
PROBE_M = np.array([0, 0, 1.5])
NOISE = from_db(-70)


def moved(design: Dipoles, most_m: float, rng: np.random.Generator) -> Dipoles:
    shift_m = most_m * rng.uniform(-1, 1, (design.geometry.n_ports, 2))
    return replace(design, geometry=rs.Geometry(design.geometry.positions_m[:, :2] + shift_m))


def channels(rng: np.random.Generator, count: int, gain_db: float, phase_deg: float) -> Any:
    """(t, r), uniform within these bounds."""
    level, turn = rng.uniform(-1, 1, (2, 2, count))
    return from_db(gain_db * level) * np.exp(1j * np.radians(phase_deg) * turn)


def noisy(values: ComplexArray, rng: np.random.Generator, level: float = NOISE) -> ComplexArray:
    return values + level * (rng.normal(size=(*values.shape, 2)) @ [1, 1j]) / np.sqrt(2)


def phase_error_deg(found: ComplexArray, truth: ComplexArray) -> float:
    ratio = found / truth
    return float(np.nanstd(np.angle(ratio / np.nanmean(ratio), deg=True)))


def probe_readings(fields: ComplexArray, coherent: bool, rng: np.random.Generator) -> ProbeReadings:
    """With 50 dB of signal to noise for one port, and the ports that are off 60 dB down."""
    count = len(fields)
    weights = ProbeReadings.settings(count, coherent)
    errors = rs.StateError(0.25, 2).draw(rng, (4, count)) * (np.arange(4) > 0)[:, None]
    states = np.round(np.angle(weights) / (np.pi / 2)).astype(int) % 4
    off = from_db(-60) * np.exp(2j * np.pi * rng.random(count))
    real = np.where(weights == 0, off, weights * np.exp(errors[states, np.arange(count)]))
    read = noisy(real @ fields, rng, from_db(-50) * rms(fields))
    values = read if coherent else np.abs(read) ** 2
    return ProbeReadings(
        freq_hz=np.array([FREQ_HZ]), position_m=PROBE_M, weights=weights, values=values
    )


def each_route(
    design: Dipoles, reference: rs.Coupling, solved: ComplexArray, rng: np.random.Generator
) -> Iterator[tuple[str, float, float]]:
    """(route, true error, stated uncertainty) in degrees rms. The probe is `solved`'s last port.

    Both are NaN if the route refuses the array.
    """
    count = design.geometry.n_ports
    s = solved[:-1, :-1] + np.diag(0.1 * np.exp(2j * np.pi * rng.random(count)))
    for route in ("reference", "paths", "lattice", "probe, coherent", "probe, power"):
        t, r = channels(rng, count, 1.15, 40 if route == "lattice" else 180)
        given: dict[str, Any] = {}
        if route == "reference":
            given["reference"] = reference
        elif route == "paths":
            given["receive"] = r * np.exp(rs.StateError(0.05, 0.5).draw(rng, count))
        elif route == "lattice":
            given["known_phases_deg"] = dict(enumerate(np.angle(t, deg=True).round(-1), 1))
        else:
            given["probe"] = probe_readings(solved[-1, :-1] * t, "coherent" in route, rng)
        measured = rs.Coupling(reference.freq_hz, noisy(r[:, None] * s * t, rng))
        try:
            found = rs.calibrate(measured, design.geometry, **given)
        except rs.InputError:
            yield route, np.nan, np.nan
            continue
        yield route, phase_error_deg(found.tx, t), rms(found.tx_sigma_deg)


def summary(pairs: list[list[float]]) -> str:
    true_deg, stated_deg = np.transpose(pairs)
    refused = np.isnan(true_deg).sum()
    return f"{rms(true_deg):.2f} / {rms(stated_deg):.2f}" + f", {refused} refused" * bool(refused)


@click.command(help=__doc__)
@click.option("--draws", default=3, help="Of each large array; the lines get four times as many.")
def main(draws: int) -> None:
    warnings.simplefilter("ignore", UserWarning)
    print(
        "True / stated rms phase error (°) by reference, paths, lattice and probe (coherent, power)"
    )
    for name, (design, most_m) in ARRAYS.items():
        reference = design.coupling(np.array([FREQ_HZ]))
        for bound_m in (0, most_m):
            results, solved = defaultdict(list), None
            for seed in range(draws * (4 if design.geometry.n_ports < 10 else 1)):
                rng = np.random.default_rng([seed, design.geometry.n_ports])
                places_m = np.vstack([moved(design, bound_m, rng).geometry.positions_m, PROBE_M])
                if bound_m or solved is None:
                    solved = replace(design, geometry=rs.Geometry(places_m)).solve(FREQ_HZ)[0]
                for route, *pair in each_route(design, reference, solved, rng):
                    results[route].append(pair)
            cells = " | ".join(map(summary, results.values()))
            print(f"| {name} | {1e3 * bound_m:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
