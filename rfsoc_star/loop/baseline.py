"""The conventional beam on a bench's codes, and a spectrum analyser's comparison with it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.measure.levels import attached
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.units import amplitude_db, from_db


def conventional_beam(
    bench: Bench, link: Link, backoff_db: float | None = None
) -> tuple[Weights, float]:
    """An even beam, and the amplitude that its weakest channel and its drive hold it to.

    Unless `backoff_db` sets the drive, it is one that keeps the receivers from saturating.
    """
    table, beam = bench.table(link.tx, link.channels), link.tx_conventional
    scale = float((table.reach / np.maximum(np.abs(beam), 1e-9)).min())
    states = nearest_states(table, scale * beam)
    saturation, values = SaturationCheck(link.spec, bench.can_back_off), table.values(states)
    predicted, bound = link.loudest(values)
    backoff_db = saturation.backoff_for(bound) if backoff_db is None else backoff_db
    saturation.expect("the conventional beam, for comparison,", predicted, backoff_db)
    weights = replace(link.weights("tx", values, states), backoff_db=backoff_db)
    return weights, scale * from_db(-backoff_db)


def confirm_suppression(
    bench: Bench, coupling: Coupling, spec: StarSpec, weights: Weights
) -> dict[str, float]:
    """One receiver's level with a conventional beam and with `weights`, by the analyser alone.

    Both are given for the drive of `weights`.
    """
    found: dict[str, float] = {}
    if analyser := bench.instrument_for("analyser"):
        link = Link(coupling, bench.geometry, spec)
        plain, amplitude = conventional_beam(bench, link)
        bench.ensure_tuned(link.freq_hz)
        with attached(bench, analyser, "in place of its receiver") as port:
            for name, each in (("before", plain), ("after", weights)):
                bench.send(each)
                with bench.transmitting():
                    found[f"analyser_{name}_dbm"] = analyser.power_dbm(link.freq_hz)
        found["analyser_before_dbm"] -= float(amplitude_db(amplitude)) + weights.backoff_db
        found["analyser_port"] = port
    return found
