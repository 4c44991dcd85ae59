"""Zhang and Zheng's Figs. 9 and 14 to 18, predicted on panel-5x8.

As in the paper, 30 elements transmit 30 dBm each through 6-bit phase shifters and 0.5 dB
attenuators, and 10 receive. All weights are designed for the centre frequency, then judged there
and across the band. Each figure shows a method's median run.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from paper_study import figure, heading, median_run, over_seeds, row, spread, study_options

import rfsoc_star as rs
from rfsoc_star.array.codes import NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.units import amplitude_db, power_db

COUPLING, GEOMETRY = rs.read_coupling("panel-5x8"), rs.read_positions("panel-5x8")
FREQ_HZ = 2.4e9
SPEC = rs.StarSpec(rx=EXAMPLES["panel-5x8"].rx, freq_hz=FREQ_HZ, element_dbm=30, saturation_dbm=-10)
RX = [str(port) for port in SPEC.rx]
TX = tuple(port for port in range(1, 41) if port not in SPEC.rx)
CUT_DEG = np.linspace(-90, 90, 721)
# For each beam: the paper's figures of its pattern and of its tone, and what it measured in dB.
BEAMS = {0: (14, 15, 14.4), -30: (16, 17, 7.88)}
PHASE_ONLY = rs.Quantizer(atten_max_db=0)
# The paper states no settings for its GA, and the population is the one that matters.
LARGE_GA = rs.GeneticSettings(population=1000)
FULL = "Full projection"
DRAWN = (FULL, "GA of 1000", "GA of 1000, sidelobes under −10 dB", "Default search")


def solve_beam(spec: rs.StarSpec, seeds: int) -> dict[str, list[ComplexArray]]:
    """Each method's transmit weights, one set for each seed."""

    def solve(job: rs.StarSpec, **options: Any) -> ComplexArray:
        return rs.solve_star(COUPLING, GEOMETRY, job, **options).tx.values

    # Eq. 5 and 6 take no account of gain, so lift the limit that would cut them short.
    full = solve(replace(spec, max_gain_loss_db=60, continuous=True), method="svd")
    codes = NominalTable(spec.quantizer, np.ones(len(TX), complex))
    phases = replace(spec, quantizer=PHASE_ONLY)
    seeded = {
        "GA of 100": partial(solve, phases, method="ga"),
        "GA of 1000": partial(solve, phases, method="ga", genetic=LARGE_GA),
        "GA of 1000, sidelobes under −10 dB": partial(
            solve, replace(phases, max_sidelobe_db=-10), method="ga", genetic=LARGE_GA
        ),
        "Default search": partial(solve, spec),
    }
    return {
        FULL: [codes.values(nearest_states(codes, full))],
        "Projection within 3 dB": [solve(spec, method="svd")],
    } | {name: over_seeds(method, seeds)[0] for name, method in seeded.items()}


@cache
def coupled(freq_hz: float = FREQ_HZ) -> ComplexArray:
    return COUPLING.at(freq_hz).between(SPEC.rx, TX)[0]


def band_hz(width_hz: float) -> FloatArray:
    return FREQ_HZ + width_hz * np.linspace(-0.5, 0.5, 41)


def leakage(weights: ComplexArray, width_hz: float = 0.0) -> FloatArray:
    """The power at all the receivers at each frequency of the band, against one element's."""
    return np.linalg.norm([coupled(each) @ weights for each in band_hz(width_hz)], axis=1) ** 2


def leakage_of_errors(weights: ComplexArray) -> float:
    """The power expected from independent relative errors of variance 1 in each path."""
    return float(np.linalg.norm(coupled() * weights) ** 2)


def received_dbm(weights: ComplexArray) -> FloatArray:
    return SPEC.element_dbm + amplitude_db(coupled() @ weights)


def conventional(theta_deg: float) -> ComplexArray:
    return GEOMETRY.select(TX).conventional_beam(FREQ_HZ, theta_deg)


def pattern(weights: ComplexArray, theta_deg: float) -> rs.Pattern:
    return rs.Pattern(GEOMETRY, rs.Weights(TX, weights), FREQ_HZ, theta_deg)


def figures(weights: ComplexArray, theta_deg: float) -> list[float]:
    before, beam = conventional(theta_deg), pattern(weights, theta_deg)
    bands = [
        power_db(leakage(before, width_hz).sum() / leakage(weights, width_hz).sum())
        for width_hz in (0, 10e6, 200e6)
    ]
    with_error = leakage(weights)[0] + SPEC.state_error.variance * leakage_of_errors(weights)
    return [*bands, power_db(leakage(before)[0] / with_error), beam.gain_loss_db, beam.sidelobe_db]


def print_table(theta_deg: int, found: dict[str, list[ComplexArray]]) -> None:
    heading(
        f"Suppression in dB at θ = {theta_deg}°: median (range)",
        *("Method", "Tone", "10 MHz", "200 MHz", "Under hardware error", "Gain loss", "Sidelobes"),
    )
    for name, runs in found.items():
        row(name, *map(spread, np.transpose([figures(weights, theta_deg) for weights in runs])))
    before, measured_db = conventional(theta_deg), BEAMS[theta_deg][2]
    over_db = received_dbm(before) - SPEC.saturation_dbm
    error_db = power_db(leakage(before)[0] / leakage_of_errors(found[FULL][0])) - measured_db
    print(
        f"\nThe conventional beam is {over_db.min():.1f} to {over_db.max():.1f} dB over "
        f"saturation. The full projection falls to about the paper's {measured_db} dB if each "
        f"coupling is wrong by {10 ** (error_db / 20):.0%} rms."
    )


def draw_coupling(out: Path) -> None:
    with figure(out / "zhang-9.png", "Zhang, Fig. 9, predicted", 1, 2) as (matrix, powers):
        image = matrix.imshow(amplitude_db(coupled()), extent=(0.5, 30.5, 10.5, 0.5), aspect="auto")
        matrix.figure.colorbar(image, ax=matrix, label="dB")
        matrix.set(title="(a) Coupling", xlabel="Transmit element", ylabel="Receive element")
        powers.plot(RX, received_dbm(conventional(0)), "o")
        powers.axhline(SPEC.saturation_dbm, color="k", ls="--", label="Saturation")
        powers.set(title="(b) The conventional beam", xlabel="Receive port", ylabel="Power (dBm)")
        powers.legend()


def draw_beam(theta_deg: int, curves: dict[str, ComplexArray], out: Path) -> None:
    pattern_fig, tone_fig, _ = BEAMS[theta_deg]
    title = f"Zhang, the beam at {theta_deg}°, predicted"
    with figure(out / f"zhang-{pattern_fig}-{tone_fig}.png", title, 1, 2) as (cut, powers):
        for name, weights in curves.items():
            field = pattern(weights, theta_deg).field(CUT_DEG, 0)
            cut.plot(CUT_DEG, amplitude_db(field), label=name)
            powers.plot(RX, received_dbm(weights), "o")
        cut.set(title=f"Fig. {pattern_fig}", xlabel="Azimuth (°)", ylabel="Array factor (dB)")
        cut.set_ylim(-50, 2)
        cut.legend(fontsize="small", loc="lower center")
        powers.axhline(SPEC.saturation_dbm, color="k", ls="--", label="Saturation")
        powers.set(title=f"Fig. {tone_fig}", xlabel="Receive port", ylabel="Tone (dBm)")
        powers.legend(fontsize="small")


def draw_band(curves: dict[str, ComplexArray], out: Path) -> None:
    with figure(out / "zhang-18.png", "Zhang, Fig. 18, predicted", 1, 2) as axes:
        for each, width_hz in zip(axes, (200e6, 10e6), strict=True):
            for name, weights in curves.items():
                level_dbm = SPEC.element_dbm + power_db(leakage(weights, width_hz))
                each.plot((band_hz(width_hz) - FREQ_HZ) / 1e6, level_dbm, label=name)
            each.set(title=f"{width_hz / 1e6:g} MHz", xlabel="Offset (MHz)")
            each.set_ylabel("A tone at all receivers (dBm)")
        axes[0].legend(fontsize="x-small")


@click.command(help=__doc__)
@study_options(seeds=5)
def main(seeds: int, out: Path) -> None:
    draw_coupling(out)
    for theta_deg in BEAMS:
        found = solve_beam(replace(SPEC, theta_deg=theta_deg), seeds)
        print_table(theta_deg, found)
        curves = {"Conventional": conventional(theta_deg)}
        curves |= {name: median_run(found[name], lambda w: leakage(w)[0]) for name in DRAWN}
        draw_beam(theta_deg, curves, out)
        if theta_deg == 0:
            draw_band(curves, out)


if __name__ == "__main__":
    main()
