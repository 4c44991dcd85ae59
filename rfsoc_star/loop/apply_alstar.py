"""Set what two beams were predicted to give beside what they measured."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSpec
from rfsoc_star.algorithms.alstar.model import NoiseModel
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.store.beams import Chosen
from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.units import amplitude_db, port_index, power_db


def with_prediction(applied: Applied, chosen: Chosen, measured: Coupling) -> Applied:
    """It is of the weights as they were stored, on their own run's coupling or else `measured`."""
    tx, rx, freq_hz = chosen.beam.tx, chosen.beam.rx(), applied.spec.freq_hz or 0
    assert rx

    def between(coupling: Coupling, at_hz: float) -> np.ndarray:
        s = coupling.at(at_hz).with_leakage().s[0]
        return s[np.ix_(port_index(rx.ports), port_index(tx.ports))]

    h = on_bench = between(measured, freq_hz)
    if (design := chosen.beam.alstar) and chosen.run and chosen.run.has_coupling:
        h = between(chosen.run.coupling, design.freq_hz)
    norms = np.linalg.norm(tx.values) * np.linalg.norm(rx.values)
    predicted_db = -float(amplitude_db(rx.values @ h @ tx.values / norms))
    applied = replace(applied, predicted_isolation_db=predicted_db)
    if not design or design.tx_dynamic_range_db is None:
        return applied
    return replace(
        applied, predicted_eii_db=design.eii_db, eii_db=_eii_db(design, applied, on_bench)
    )


def _eii_db(design: AlstarDesign, applied: Applied, h: np.ndarray) -> float:
    """For the design's own power and converters, with the leakage that the bench measured."""
    names = "power_dbm", "noise_floor_dbm", "tx_dynamic_range_db", "rx_dynamic_range_db"
    model = NoiseModel(h, AlstarSpec(**{name: getattr(design, name) for name in names}))
    levels_db = applied.after_dbm - applied.spec.element_dbm + applied.weights.backoff_db
    heard = 10 ** (levels_db[[applied.rx.index(port) for port in design.rx.ports]] / 10)
    excess = model.excess(applied.weights.values, design.rx.values, heard)
    return float(design.eii_db + design.noise_dbm - design.noise_floor_dbm - power_db(excess))
