"""Push stored weights to a bench and measure what reaches the receivers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.codes import CodeTable, Quantizer, nearest_states
from rfsoc_star.array.types import IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.store.runs.loop import Applied
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, parse_ports, power_db

# State errors of a few degrees stay above this; unknown cables fall far below it.
_SAME_BENCH = 0.995


def apply_weights(
    bench: Bench,
    weights: Weights,
    *,
    measured: Run | None = None,
    spec: StarSpec | None = None,
    progress: bool = False,
) -> Applied:
    """Put transmit weights on a bench, and measure what reaches the receivers.

    Codes that were solved for this bench are pushed as they are. Other weights, such as those
    solved from a Touchstone file, know nothing of its cables, so they are rounded to the codes that
    give their values at the antenna ports. The codes are left latched, with RF off.

    Parameters
    ----------
    bench
        An open bench that can steer a beam.
    weights
        The transmit weights, where 1 is an element at code 0.
    measured
        A campaign on this bench, which gives its cables. Without it one is made.
    spec
        The receivers and the beam to compare with, if not the bench file's.
    progress
        Whether to draw a progress bar.

    Returns
    -------
    A result with ``suppression_db`` against the conventional beam, ``gain_loss_db``, each
    receiver's ``before_dbm`` and ``after_dbm``, and the ``weights`` as they were pushed.
    """
    if weights.role != "tx":
        raise InputError("only transmit weights can be pushed")
    if np.abs(weights.values).max() > 2:
        raise InputError("these weights exceed 1, which is an element at code 0; scale them down")
    spec = replace(
        spec or bench.spec, tx=weights.ports, quantizer=bench.spec.quantizer, continuous=False
    )
    require_steering(bench)
    zeros = np.zeros(len(weights.ports), int)
    bench.apply(weights.ports, zeros, zeros)  # refuses a port that no DAC feeds
    if measured is None:
        measured = campaign_for(bench, parse_ports(spec.rx), weights.ports, progress=progress)
    spec = replace(spec, element_dbm=measured.levels.get("element_dbm", spec.element_dbm))
    link = Link(measured.coupling, bench.geometry, spec)
    hardware = BenchHardware(bench, measured, link.rx, link.tx)
    hardware.expect(link.band_hz)
    learned = measured.loop.states if measured.loop else None
    is_learned = learned and set(link.tx) <= set(learned.ports)
    table = link.tx_table(learned if is_learned else hardware.states(link.freq_hz))

    own = _own_states(weights, table, spec.quantizer)
    states = nearest_states(table, weights.values) if own is None else own
    hardware.apply(*spec.quantizer.codes(states))
    power = np.mean([np.abs(hardware.measure(float(f))) ** 2 for f in link.band_hz], axis=0)
    before = link.receiver_power(link.tx_conventional)
    pushed = table.values(states) if own is None else weights.values
    return Applied(
        origin=bench.origin,
        weights=link.weights("tx", pushed, states),
        translated=own is None,
        rx=link.rx,
        saturation_dbm=spec.saturation_dbm,
        before_dbm=spec.element_dbm + power_db(before),
        after_dbm=spec.element_dbm + power_db(power),
        suppression_db=float(power_db(before.sum()) - power_db(power.sum())),
        gain_loss_db=float(-amplitude_db(link.tx_beam.gain(pushed))),
    )


def _own_states(weights: Weights, table: CodeTable, quantizer: Quantizer) -> IntArray | None:
    """The weights' own states, if on this bench they give about the weights' values."""
    if weights.phase_codes is None:
        return None
    try:
        states = quantizer.states(weights.phase_codes, weights.atten_codes)
    except InputError:
        return None
    given, here = weights.values, table.values(states)
    likeness = abs(np.vdot(given, here)) / (np.linalg.norm(given) * np.linalg.norm(here) + 1e-30)
    return states if likeness > _SAME_BENCH else None
