"""From a pattern's grids to its result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rfsoc_star.algorithms.patterns.echo import echo_level
from rfsoc_star.array.grid import Grid
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.measure.pattern import EchoPlan, PatternPlan, range_of
from rfsoc_star.measure.plan import setup_of
from rfsoc_star.measure.probe import probe_of, probe_port
from rfsoc_star.units import amplitude_db, from_db, port_index


def fields_from(
    plan: PatternPlan, grids: Mapping[str, Grid], currents: ComplexArray, stray: float
) -> dict[str, Any]:
    """The fields of `MeasuredPattern` that come of the readings.

    `currents` is (settings, ports), what each should excite. `stray` is from `stray_level`.
    """
    grid, echo = grids[plan.name], grids.get(EchoPlan.name)
    on_range, readings = range_of(plan.setup), grid["reading"].values[:, :, 0]
    cuts, theta_deg = plan.phi_deg.tolist(), plan.theta_deg
    elements = plan.settings[1:]
    if coherent := np.iscomplexobj(readings):
        reached, sigma = grid["reached_theta_deg"].values, grid["sigma"].values[:, :, 0]
        fields = np.array(
            [
                on_range.to_far_field(
                    theta_deg, phi_deg, readings[cut], sigma[cut], currents, reached[cut]
                )
                for cut, phi_deg in enumerate(cuts)
            ]
        )
    else:
        fields = readings.astype(complex)
    levels = np.abs(fields[..., 0])
    floors = dict.fromkeys(("noise_db", "echo_db", "leakage_db", "curvature_db"), np.nan)
    if coherent:
        # The weakest directions are averaged most, and it is they that the floor limits.
        floors["noise_db"] = amplitude_db(sigma[..., 0].flat[levels.argmin()] / levels.max())
        floors["leakage_db"] = amplitude_db(stray / levels.max()) if stray else np.nan
    else:
        near, far = (
            np.abs([at(theta_deg, phi_deg) @ currents[0] for phi_deg in cuts])
            for at in (on_range.near, on_range.far)
        )
        floors["noise_db"] = amplitude_db(stray / levels.max())
        floors["curvature_db"] = amplitude_db(np.abs(near - far).max() / far.max())
    if echo:
        across_band = (echo[name].values[0, :, :, 0] for name in ("reading", "sigma"))
        floors["echo_db"] = amplitude_db(echo_level(echo["freq_hz"].values, *across_band))
    found: dict[str, Any] = {"field": fields[..., 0], "readings": readings[..., 0].astype(complex)}
    found |= {"theta_deg": theta_deg, "phi_deg": plan.phi_deg}
    if elements:
        found["element_ports"] = np.array([each.ports[0] for each in elements])
        found["element_fields"] = fields[..., 1:] / [each.values[0] for each in elements]
    return (
        found
        | {name: float(db) for name, db in floors.items()}
        | {"coherent": coherent, "distance_m": on_range.distance_m}
    )


def is_heard(grid: Grid, stray: float) -> bool:
    """Whether the readings hold clearly more than noise, which on a meter is `stray`."""
    readings, sigma = (grid[name].values[..., 0] for name in ("reading", "sigma"))
    noise = np.mean(sigma**2) if np.iscomplexobj(readings) else stray**2
    return bool(np.mean(np.abs(readings) ** 2) > 2 * noise)


def as_columns(plan: PatternPlan) -> ComplexArray:
    """(ports, settings), each setting's incident waves."""
    waves = np.zeros((plan.geometry.n_ports, len(plan.settings)), complex)
    for index, each in enumerate(plan.settings):
        waves[port_index(each.ports), index] = each.values
    return waves


def stray_level(bench: Bench, beam: Weights) -> float:
    """What is read with the probe's wave, in the readings' scale.

    On a meter it is its reading with RF off. On a receiver it is the other ports' waves, as they
    are measured, through the isolation that the switches declare.
    """
    setup, wiring = setup_of(bench), bench.wiring
    if meter := probe_of(setup).meter:
        return float(from_db(bench.sense_dbm(meter) + beam.backoff_db))
    port = probe_port(setup)
    receiver = wiring.probe_receiver or wiring.receiver_of[port]
    if not (others := [each for each in wiring.reach[receiver] if 0 < each != port]):
        return 0.0
    bench.ensure_tuned(bench.spec.freq_hz or 0)
    bench.send(beam)
    isolation_db = np.array([wiring.router.fork(receiver, port, n).isolation_db for n in others])
    return float(np.linalg.norm(bench.measure(others).value.ravel() * from_db(-isolation_db)))
