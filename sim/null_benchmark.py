"""Pattern nulls in closed loop: on the twin, and on hardware models that share no code with it.

Each figure is the median and the worst over the seeds, in dB against the beam. *At the probe* and
*far field* are the truth, and the errors are of what the loop reported.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from loop_parts import MODELS
from null_range import PROBE_M, RangeBeamformer

import rfsoc_star as rs
from rfsoc_star.algorithms.nulls.job import NullJob
from rfsoc_star.algorithms.patterns.far_field import Range
from rfsoc_star.array.geometry import direction
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect
from rfsoc_star.loop.nulls import NullLoop
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.units import amplitude_db, port_index

FREQ_HZ, CUT_DEG = 2.4e9, np.arange(-90, 90.1, 0.5)
SIX, EIGHT = {"tx": "1-6", "max_gain_loss_db": 3}, {"tx": "1-8", "max_sidelobe_db": -25}
PANEL = {"tx": "1-6,9-14,17-22,25-30,33-38", "max_gain_loss_db": 3}
# Each job's array, steps and `NullSpec` fields.
JOBS: dict[str, tuple[str, int, dict[str, Any]]] = {
    "40°": ("line-8", 200, SIX | {"nulls": [40]}),
    "37.5° to 42.5°": ("line-8", 200, SIX | {"nulls": ["37.5:42.5"]}),
    "−25°, beam at 15°": ("line-8", 200, SIX | {"nulls": [-25], "theta_deg": 15}),
    "−30° and 50°": ("line-8", 200, SIX | {"nulls": [-30, 50]}),
    "40° and 62°, −25 dB": ("line-8", 200, EIGHT | {"nulls": [40, 62]}),
    "40° to 45°, −25 dB": ("line-8", 200, EIGHT | {"nulls": ["40:45"]}),
    "40°, receivers": ("line-8", 200, SIX | {"nulls": [40], "rx": "7,8", "max_gain_loss_db": 5}),
    "panel, 35° to 40°": ("panel-5x8", 500, PANEL | {"nulls": ["35:40"]}),
}


def angles_in(spec: rs.NullSpec) -> Any:
    return np.unique([np.linspace(first, last, 11) for first, last, _ in spec.sectors_deg])


def on_twin(array: str, spec: rs.NullSpec, steps: int, seed: int) -> tuple[Any, ...]:
    """The default bench of `init --turntable`. Its elements radiate their currents times cos θ."""
    coupling, geometry = rs.read_coupling(array), rs.read_positions(array)
    job = rs.StarSpec(rx=EXAMPLES[array].rx, freq_hz=FREQ_HZ)
    layout = Layout(
        n_ports=geometry.n_ports,
        positions=array,
        coupling=array,
        spec=job,
        seed=seed,
        turntable="newport-esp",
        probe_m=tuple(PROBE_M),
    )
    bench, twin = connect(parse_bench(bench_template(layout), Path("bench.toml")))
    assert twin
    with bench:
        found = rs.run_star(bench, nulls=spec, max_steps=steps, seed=seed).measured_nulls
        assert found
        ports, at_probe, angles = found.weights.ports, [], [spec.theta_deg, *angles_in(spec)]
        for theta_deg in angles:
            bench.turn(theta_deg)
            at_probe.append(twin.network.at_probe(bench.wiring.sources[0], FREQ_HZ))
        waves = twin.true_weights(ports, FREQ_HZ)
    currents = (np.eye(geometry.n_ports) - coupling.at(FREQ_HZ).s[0])[:, port_index(ports)]

    def field(theta_deg: Any, weights: Any = waves) -> Any:
        return geometry.response(FREQ_HZ, direction(theta_deg, 0)) @ currents @ weights

    plain = geometry.conventional_beam(FREQ_HZ, spec.theta_deg, 0)[port_index(ports)]
    far, peak = field(angles) * np.cos(np.radians(angles)), field(spec.theta_deg)
    return (
        found,
        amplitude_db(np.array(at_probe[1:]) / at_probe[0]).max(),
        amplitude_db(far[1:] / far[0]).max(),
        amplitude_db(field(CUT_DEG) / peak),
        amplitude_db(field(spec.theta_deg, plain) / peak),
    )


def on_model(array: str, spec: rs.NullSpec, steps: int, seed: int, name: str) -> tuple[Any, ...]:
    """With no echo, and with the default twin's noise."""
    coupling, geometry = rs.read_coupling(array), rs.read_positions(array)
    protects = spec.rx is not None
    job = rs.StarSpec(rx=EXAMPLES[array].rx, tx=spec.tx, theta_deg=spec.theta_deg)
    job = job if protects else replace(job, saturation_dbm=200)
    faults = replace(MODELS[name], noise=3e-5)
    hardware = RangeBeamformer(coupling, geometry, job, faults, seed, protects)
    found = NullLoop(
        hardware,
        NullJob(coupling, geometry, spec, None),
        rs.solve_nulls(coupling, geometry, spec, effort=0.2).weights,
        Range(geometry, PROBE_M, FREQ_HZ),
        SaturationCheck(job, True),
        seed=seed,
    ).converge(steps)
    depths = (hardware.level_db(angles_in(spec), 0, near).max() for near in (True, False))
    return found, *depths, hardware.level_db(CUT_DEG, 0), hardware.gain_loss_db()


def figures(spec: rs.NullSpec, outcome: tuple[Any, ...]) -> Iterator[tuple[str, float]]:
    found, at_probe_db, far_db, cut_db, loss_db = outcome
    yield from {"open loop": found.open_loop_db.max(), "at the probe": at_probe_db}.items()
    # A bound errs only by flattering.
    flattery_db, is_bound = at_probe_db - found.depths_db.max(), not found.resolved.all()
    yield "its error", max(flattery_db, 0) if is_bound else abs(flattery_db)
    yield from {"as stated": found.depths_db.max(), "bounds": is_bound, "far field": far_db}.items()
    yield "over its stated limit", far_db - found.far_field_db.max()
    yield from {"gain loss": loss_db, "loss's error": abs(loss_db - found.gain_loss_db)}.items()
    if spec.max_sidelobe_db:
        sidelobe_db = cut_db[np.abs(CUT_DEG - spec.theta_deg) >= found.main_lobe_deg].max()
        yield from {"sidelobe": sidelobe_db, "lobe's": abs(sidelobe_db - found.sidelobe_db)}.items()
    if spec.rx:
        yield "leakage", -found.suppression_db
    yield "moves", found.moves


@click.command(help=__doc__)
@click.option("--seeds", default=4, help="How many sets of parts and ranges to try.")
@click.option("--first-seed", default=0)
@click.option("--job", "jobs", multiple=True, type=click.IntRange(0, len(JOBS) - 1))
@click.option("--parts", multiple=True, type=click.Choice(["twin", *MODELS]))
def main(seeds: int, first_seed: int, jobs: tuple[int, ...], parts: tuple[str, ...]) -> None:
    warnings.simplefilter("ignore")
    for title in [list(JOBS)[index] for index in jobs] or JOBS:
        array, steps, fields = JOBS[title]
        spec = rs.NullSpec(**fields)
        for name in parts or ("twin", "circuit", "both"):
            outcomes = [
                on_twin(array, spec, steps, seed)
                if name == "twin"
                else on_model(array, spec, steps, seed, name)
                for seed in range(first_seed, first_seed + seeds)
            ]
            rows = [dict(figures(spec, each)) for each in outcomes]
            columns = {key: [row[key] for row in rows] for key in rows[0]}
            text = (f"{key} {np.median(v):.1f} / {max(v):.1f}" for key, v in columns.items())
            click.echo(f"{title}, {name}: {', '.join(text)}")


if __name__ == "__main__":
    main()
