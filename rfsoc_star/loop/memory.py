"""Carry what one loop learned over to another, and find out if it is of other parts."""

from __future__ import annotations

from copy import copy

import numpy as np

from rfsoc_star.algorithms.feedback.learned import Learned
from rfsoc_star.algorithms.feedback.model import ArrayModel, Reading
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.runs.kinds.loop import LoopResult
from rfsoc_star.units import format_frequency, format_ports

# The earliest readings are the survey, which later ones do not repeat.
_EARLIEST_KEPT, _LATEST_KEPT = 200, 1800
# Two campaigns on one array differ by less than this share, but for each receiver's own gain.
_SAME_COUPLING = 0.15
# How far each path may have turned in between: the likeliest is taken.
_DRIFTS_DEG = (0.1, 1.0, 3.0, 10.0)
_PROOF = 6.0  # ln of the odds at which a start is discarded
_UNSEEN_DRIFT = np.radians(2) ** 2  # before steps that were saved without their drift


def learned_by(model: ArrayModel, link: Link, steps: int) -> Learned | None:
    if not (kept := model.readings):
        return None
    if len(kept) > _EARLIEST_KEPT + _LATEST_KEPT:
        kept = kept[:_EARLIEST_KEPT] + kept[-_LATEST_KEPT:]
    states, fields, noise, tx_drifted, rx_drifted, gains = map(np.array, zip(*kept, strict=True))
    return Learned(
        tx=np.array(model.ports),
        rx=np.array(link.rx),
        freq_hz=model.freq_hz,
        quantizer=link.quantizer,
        coupling=model.h,
        states=states.astype(np.min_scalar_type(link.quantizer.n_states - 1)),
        channels=(gains * model.channels).astype(np.complex64),
        fields=fields.astype(np.complex64),
        noise=noise,
        tx_drifted=tx_drifted,
        rx_drifted=rx_drifted,
        steps=steps,
    )


class Memory:
    """An earlier result, with the `model` that its readings give, and the elements `once_dead`."""

    def __init__(self, start: LoopResult, link: Link, model: ArrayModel) -> None:
        if not isinstance(start, LoopResult):
            raise InputError(
                f"start must be a LoopResult, such as run.loop, not a {type(start).__name__}"
            )
        self._start, self.model = start, model
        _require_same_array(start, link, self.model)
        self.once_dead = [n for n, port in enumerate(model.ports) if port in start.dead_ports]
        self.model.recall(_readings_of(start, link, model))

    def codes_for(self, spec: StarSpec) -> IntArray | None:
        """Those that it ended on, if they were for this beam and about this limit on gain."""
        start = self._start
        same = (start.theta_deg, start.phi_deg) == (spec.theta_deg, spec.phi_deg)
        if same and start.verified and -0.1 < spec.max_gain_loss_db - start.gain_loss_db < 1:
            sides = [start.weights, start.rx] if start.has_receive_codes else [start.weights]
            states = spec.quantizer.states
            return np.concatenate([states(w.phase_codes, w.atten_codes) for w in sides if w])
        return None

    def borne_out_by(self, fresh: ArrayModel) -> ArrayModel | None:
        """The model with `fresh`'s readings too, unless they are far likelier without it."""
        models = []
        for variance in np.radians(_DRIFTS_DEG) ** 2:
            model = copy(self.model)
            model.readings, model.live = list(model.readings), fresh.live
            tx, rx = model.tx_drifted + variance, model.rx_drifted + variance
            model.readings += [
                each._replace(tx_drifted=tx + each.tx_drifted, rx_drifted=rx + each.rx_drifted)
                for each in fresh.readings
            ]
            model.tx_drifted, model.rx_drifted = tx + fresh.tx_drifted, rx + fresh.rx_drifted
            models.append(model)
        likeliest = max(models, key=ArrayModel.log_evidence)
        return None if fresh.log_evidence() > likeliest.log_evidence() + _PROOF else likeliest


def _require_same_array(start: LoopResult, link: Link, model: ArrayModel) -> None:
    learned, problem = start.learned, ""
    read_hz = np.array([learned.freq_hz]) if learned else start.freq_hz
    if np.isnan(start.gain_loss_db):
        problem = "it is from a bench with no reference path"
    elif start.power_only and not model.power_only:
        problem = "its receivers read only power"
    elif start.weights.ports != link.tx:
        problem = f"it transmitted on port {format_ports(start.weights.ports)}"
    elif start.has_receive_codes != (model.size > len(link.tx)):
        how = "through a receive beamformer" if start.has_receive_codes else "one by one"
        problem = f"it read the receivers {how}"
    elif len(start.after_dbm) != len(link.rx) or (learned and tuple(learned.rx) != link.rx):
        problem = "it had other receive ports"
    elif np.abs(read_hz - model.freq_hz).min() > 1:
        problem = f"it was learned at {format_frequency(np.median(read_hz))}"
    elif learned and learned.quantizer != link.quantizer:
        problem = f"its parts had other codes ({learned.quantizer})"
    elif learned and _unlikeness(learned.coupling, model.h) > _SAME_COUPLING:
        problem = "its coupling is that of another array"
    if problem:
        raise InputError(f"that start is not for this job: {problem}")


def _unlikeness(then: np.ndarray, now: np.ndarray) -> float:
    """The share by which two couplings differ, beyond a gain for each receiver."""
    gains = (then.conj() * now).sum(axis=1) / np.maximum((np.abs(then) ** 2).sum(axis=1), 1e-300)
    return float(np.linalg.norm(gains[:, None] * then - now) / np.linalg.norm(now))


def _readings_of(start: LoopResult, link: Link, model: ArrayModel) -> list[Reading]:
    """What it learned from, then any steps that were saved after that or by an earlier release."""
    readings, steps = [], start.steps
    gains, drifted = np.ones(model.size, complex), (0.0, 0.0)
    if learned := start.learned:
        states, fields = learned.states.astype(np.int64), learned.fields.astype(complex)
        variances = learned.noise, learned.tx_drifted, learned.rx_drifted
        readings = list(map(Reading, states, fields, *variances, learned.channels / model.channels))
        steps, gains = steps[learned.steps :], readings[-1].gains
        drifted = learned.tx_drifted[-1] + _UNSEEN_DRIFT, learned.rx_drifted[-1] + _UNSEEN_DRIFT
    conventional = link.receiver_power(link.tx_conventional).mean()
    if start.rx and start.objective == "beam":
        sides = [start.weights, start.rx][: 1 + start.has_receive_codes]
        conventional = np.prod([np.linalg.norm(each.values) ** 2 for each in sides])
    noise = conventional * 10 ** (-(start.floor_db + (start.backoff_db or 0)) / 10)
    point = int(np.abs(start.freq_hz - model.freq_hz).argmin())
    for step in steps:
        if step.kind == "track":  # how far the paths had drifted by each later step is not known
            break
        states = link.quantizer.states(*step.all_codes)
        readings.append(Reading(states, step.fields[point], noise, *drifted, gains))
    return readings
