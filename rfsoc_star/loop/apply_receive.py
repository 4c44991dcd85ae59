"""Set stored receive weights beside their transmit weights, and measure the isolation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.algorithms.feedback.receive import MOST_READINGS, RESOLVED, verifiable
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.codes import on_bench_codes
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.hardware import hardware_for
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, power_db


def with_receive_beam(
    bench: Bench, measured: Run, coupling: Coupling, applied: Applied, rx: Weights
) -> Applied:
    """Through the bench's receive beamformer, or else with the receivers combined in software."""
    assert bench.codes
    tx, spec = applied.weights, replace(applied.spec, rx=rx.ports, objective="beam")
    link = Link(coupling, bench.geometry, spec)
    hardware, combining = hardware_for(bench, measured, link), rx.values
    if apply_receive := getattr(hardware, "apply_receive", None):
        rx, combining = (
            on_bench_codes(rx, bench.codes, measured, link.freq_hz)[0],
            np.ones(1, complex),
        )
        assert rx.phase_codes is not None
        assert rx.atten_codes is not None
        apply_receive(rx.phase_codes, rx.atten_codes)
    # The drive was settled on each receiver's own reading.
    saturation = SaturationCheck(spec, bench.can_back_off, tx.backoff_db)
    readout = Readout(link.rx[: len(combining)], link.band_hz, exposure=0.0)
    engine: Engine[None] = Engine(hardware, link.quantizer, readout, saturation)
    trial, outputs = Trial(link.quantizer.states(tx.phase_codes, tx.atten_codes), 0.0), []
    for count in range(1, MOST_READINGS + 1):
        outputs.append(engine.take(trial) @ combining)
        noise = np.linalg.norm(hardware.noise(link.freq_hz) * combining) ** 2 / count
        if (power := float(np.mean(np.abs(np.mean(outputs, axis=0)) ** 2))) > RESOLVED * noise:
            break
    norms = np.linalg.norm(tx.values) * np.linalg.norm(rx.values)
    return replace(
        applied,
        rx_weights=rx,
        rx_gain_loss_db=float(-amplitude_db(link.rx_beam.gain(rx.values))),
        isolation_db=float(amplitude_db(norms) - power_db(verifiable(power, noise))),
    )
