"""Push stored weights to a bench and measure what reaches the receivers."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Readout, Trial
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.loop.apply_alstar import with_prediction
from rfsoc_star.loop.apply_receive import with_receive_beam
from rfsoc_star.loop.baseline import conventional_beam
from rfsoc_star.loop.engine import Engine
from rfsoc_star.loop.far_pairs import FarPairs
from rfsoc_star.loop.hardware import BenchHardware, StarHardware
from rfsoc_star.loop.sending import ReadyBeam, make_ready
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.beams import WeightsLike, choose_beam
from rfsoc_star.store.runs.file import RunLike
from rfsoc_star.store.runs.kinds.applied import Applied
from rfsoc_star.units import amplitude_db, from_db, power_db

_SAME_DRIVE_DB = 1.0


def apply_weights(
    bench: Bench,
    weights: WeightsLike,
    *,
    measured: RunLike | None = None,
    spec: StarSpec | None = None,
    progress: bool = False,
    result: str | None = None,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    user: int | None = None,
) -> Applied:
    """Put transmit weights on a bench, and measure what reaches the receivers.

    Codes that were solved for this bench are pushed as they are. Other weights, such as those
    solved from a Touchstone file, know nothing of its cables, so they are rounded to the codes that
    give their values at the antenna ports.

    Their receive weights go with them if the bench has a receive beamformer, or the objective is
    ``"beam"``. The isolation from beam to beam is then measured too. So it is for ALSTAR weights,
    whose prediction is given beside it.

    The drive is lowered as far as the weights say, and further if a receiver would saturate. The
    codes and that drive are left set, with RF off, ready for `Bench.transmitting`.

    Parameters
    ----------
    bench
        An open bench that can steer a beam.
    weights
        Transmit `Weights`, where 1 is an element at code 0. Or what holds some: a result, a `Run`,
        a run file or a table. Of a run, the newest result with such a beam is taken.
    measured
        A campaign on this bench, or its file, which gives its cables. Without it, a run given as
        `weights` serves if it is of this bench, and otherwise one is made.
    spec
        The receivers and the beam to compare with, if not the weights' own or the bench file's.
    progress
        Whether to draw a progress bar.
    result, theta_deg, phi_deg, user
        Choose another result, or one beam of a codebook, as in `read_weights`.

    Returns
    -------
    The ``suppression_db`` against the conventional beam, the ``gain_loss_db``, each receiver's
    ``before_dbm`` and ``after_dbm``, and the ``weights`` as they were pushed.
    """
    chosen = choose_beam(weights, result, theta_deg, phi_deg, user)
    return apply_ready(bench, make_ready(bench, chosen, measured, spec, progress))


def apply_ready(bench: Bench, ready: ReadyBeam) -> Applied:
    roles = assign_roles(bench.geometry.n_ports, ready.spec.rx, ready.spec.tx)
    far = FarPairs(ready.measured.coupling, *roles)
    link = Link(far.coupling, bench.geometry, ready.spec)
    hardware = BenchHardware.for_link(bench, ready.measured, link)
    applied = next(readings_of(bench, ready, link, hardware, far))
    lowered_db = applied.weights.backoff_db - ready.weights.backoff_db
    if ready.result == "measured_nulls" and lowered_db > _SAME_DRIVE_DB:
        warnings.warn(
            f"to keep the receivers from saturating, the drive is {lowered_db:.0f} dB under that "
            "at which these nulls were refined. The probe hears them as much fainter, and they may "
            "fill in as amplifiers compress less; refine them with --protect-receivers, or raise "
            "saturation in the bench file if the receivers can bear it",
            stacklevel=3,
        )
    if ready.rx is None:
        return applied
    applied = with_receive_beam(bench, ready.measured, far.coupling, applied, ready.rx)
    return with_prediction(applied, ready.digital, far.coupling) if ready.digital else applied


def readings_of(
    bench: Bench, ready: ReadyBeam, link: Link, hardware: StarHardware, far: FarPairs | None = None
) -> Iterator[Applied]:
    """Send the weights, and read them for as long as the caller iterates. The drive follows."""
    weights = ready.weights
    saturation = SaturationCheck(link.spec, bench.can_back_off, weights.backoff_db)
    readout = Readout(link.rx, link.band_hz)
    engine: Engine[None] = Engine(hardware, link.quantizer, readout, saturation)
    states = link.quantizer.states(weights.phase_codes, weights.atten_codes)
    before = link.receiver_power(link.tx_conventional)
    predicted, bound = link.loudest(weights.values)
    saturation.expect("even on perfect parts, these weights", predicted)
    if far:  # the conventional beam cannot be worked out, so it is read
        even, scale = conventional_beam(bench, link)
        scale /= from_db(-even.backoff_db)  # readings keep the scale of the full drive
        level = link.loudest(even.values)[1] + far.allowance(even.values)
        codes = link.quantizer.states(even.phase_codes, even.atten_codes)
        before = (np.abs(engine.settle_drive(Trial(codes, level))[1] / scale) ** 2).mean(axis=0)
        bound += far.allowance(weights.values)
    trial = Trial(states, bound)
    while True:
        trial, fields = engine.settle_drive(trial)
        after = (np.abs(fields) ** 2).mean(axis=0)
        element_dbm = link.spec.element_dbm - engine.backoff_db
        yield Applied(
            origin=bench.origin,
            source=ready.source,
            spec=link.spec,
            weights=replace(weights, backoff_db=engine.backoff_db),
            translated=ready.translated,
            rx=link.rx,
            saturation_dbm=link.spec.saturation_dbm,
            before_dbm=element_dbm + power_db(before),
            after_dbm=element_dbm + power_db(after),
            suppression_db=float(power_db(before.sum()) - power_db(after.sum())),
            gain_loss_db=float(-amplitude_db(link.tx_beam.gain(weights.values))),
        )
