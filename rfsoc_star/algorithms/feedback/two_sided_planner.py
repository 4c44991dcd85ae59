"""The next codes for a transmit and a receive beamformer, whose one output is all that is read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.choices import Annealing, Choices
from rfsoc_star.algorithms.feedback.limits import best_within, linear_limits
from rfsoc_star.algorithms.feedback.model import Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.feedback.planner import CAUTIONS, Planner
from rfsoc_star.algorithms.feedback.receive import BeamformerOutput
from rfsoc_star.algorithms.feedback.recombine import recombined
from rfsoc_star.algorithms.feedback.two_sided import TwoSidedModel
from rfsoc_star.algorithms.feedback.two_sided_probes import TwoSidedProber
from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.algorithms.optimise.search import search_codes
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.units import amplitude_db, from_db

_WIDTH = 300  # one output is easily cancelled, so a wider search finds nothing better
_LOOKS = 8
_FIRST_MARGIN = 1.1  # it grows a little if the parts prove worse than was stated
# Changes add up while they are few, before each moves much of what its neighbours reflect.
_FEW_MOVED, _CHECKED = 12, 10
# Codes are chosen for this share of the level that the receivers may get.
_HEADROOM = 0.8
# Without a reading of each receiver, their level can be lowered to about this share of the first.
_REACHABLE = 0.5


class TwoSidedPlanner(Planner):
    """A proposal moves one side only, since the output is then linear in the moves.

    Attributes
    ----------
    margin : one for each side.
    crossings : how many of the next large probes are to move both sides.
    """

    model: TwoSidedModel
    objective: BeamformerOutput
    solves = 4

    def __init__(
        self, model: TwoSidedModel, objective: BeamformerOutput, rng: np.random.Generator
    ) -> None:
        super().__init__(model, objective, rng)
        link = objective.link
        self._beams, self.margin = (link.tx_beam, link.rx_beam), np.zeros(2)
        self._saturation = from_db(link.spec.saturation_dbm - link.spec.element_dbm)
        self._allowed, self.crossings, self._is_surveyed = np.inf, 0, False
        self._first: IntArray | None = None

    def gain_loss_db(self, states: IntArray, side: int = 0) -> float:
        waves = self.model.at(states).waves[self.model.sides[side]]
        return float(-amplitude_db(self._beams[side].gain(waves)))

    def excess(self, states: IntArray, margin: Any) -> float:
        waves = self.model.at(states).waves
        sides = zip(self._limited(margin), self.model.sides, strict=True)
        over = max(np.abs(self.model.incident(waves)).max() - self._allowed, 0)
        return over + sum(beam.true_excess(waves[side]) for beam, side in sides)

    def update_margin(self, states: IntArray) -> None:
        model = self.model
        model.centre_on(states)
        point = model.at(states)
        sides = zip(self._beams, model.sides, model.gain_doubts(states), strict=True)
        self.margin = np.array(
            [self._margin(point, beam, side, more * beam.min_gain**2) for beam, side, more in sides]
        )
        self._first = states if self._first is None else self._first
        ideal, first = (
            np.abs(model.incident(waves)).max()
            for waves in (model.expected.values(self._first), model.at(self._first).waves)
        )
        self._allowed = max(self._saturation, _REACHABLE * first, ideal / _HEADROOM**2)

    def level(self, states: IntArray, fields: ComplexArray) -> float:
        return self.model.level(states)

    def prober(self, base: Operating, ceiling: float) -> TwoSidedProber:
        return TwoSidedProber(self.model, base, ceiling, self._rng)

    def far_probes(self, base: Operating, ceiling: float, count: int) -> list[Trial]:
        """Crossings wait until the receivers' waves have been learned, which they add to."""
        prober = self.prober(base, ceiling)
        crossings = min(self.crossings, count) * self._is_surveyed
        self.crossings, self._is_surveyed = self.crossings - crossings, True
        return prober.crossed(crossings) if crossings else prober.far(count)

    def due(self, base: Operating, trial: Trial) -> float:
        return float(np.linalg.norm(trial.expected - base.fields))

    def unread(self, states: IntArray) -> tuple[Trial, FloatArray]:
        model = self.model
        model.centre_on(states)
        point = model.at(states)
        spread = model.variance(point, model.columns(point)[0])
        trial = Trial(states, model.level(states), point.fields, spread)
        return trial, np.abs(self._across(point)) ** 2 + spread

    def first_codes(self, states: IntArray, waves: ComplexArray) -> IntArray:
        """The design, solved again with the gains' margins, so that what the first probes learn
        is not lost in a large move."""
        model, point = self.model, self.model.at(states)
        self.update_margin(states)
        self.margin *= _FIRST_MARGIN
        again = self.afresh(point, self._across(point))
        ideal = [np.abs(model.incident(model.at(each).waves)).max() for each in (again, states)]
        is_louder = ideal[0] > max(ideal[1], (1 - _HEADROOM) * self._saturation)
        return states if is_louder and model.live.all() else again

    def local_probes(
        self, base: Operating, fields: ComplexArray, ceiling: float, count: int
    ) -> list[Trial]:
        """None: a proposal teaches as much as a small probe, and may be the answer too."""
        return []

    def foresee(self, base: Operating, fields: ComplexArray, states: IntArray) -> Trial:
        return super().foresee(base, fields, states)._replace(level=self.model.level(states))

    def witnessed(
        self, base: Operating, elements: Sequence[int] | None
    ) -> tuple[Operating, Iterable[int]]:
        """At the null, what an element does is little known. So those that are known best go
        first, and for suspected transmitters the receive beam is turned to hear them."""
        model, tx = self.model, self.model.sides[0]
        if elements is None:
            known = np.abs(model.columns(base)[0]) ** 2 / (model.column_doubts + 1e-300)
            return base, [n for n in np.argsort(-known).tolist() if model.live[n]]
        heard = model.h.reshape(-1, tx.stop)[:, [n for n in elements if n < tx.stop]]
        if not heard.size:
            return base, elements
        toward = (heard / np.linalg.norm(heard, axis=0)).sum(axis=1)
        states = model.receiving(base, np.exp(-1j * np.angle(toward)))
        return model.at(states), elements

    def looks(self, base: Operating) -> list[Trial]:
        """The receive beam at random phases, at which every element's share is large."""
        model = self.model
        turns = np.exp(2j * np.pi * self._rng.random((_LOOKS, len(self.objective.link.rx))))
        every = (model.receiving(base, each) for each in turns)
        return [Trial(states, self.model.level(states)) for states in every]

    def propose(
        self, base: Operating, fields: ComplexArray, width: int, anchored: bool = True
    ) -> IntArray:
        model, caution = self.model, self._rng.choice(CAUTIONS)
        if not model.learns:
            return self.afresh(base, fields)
        options, _, choices = self._choices(base, fields, caution)
        unsure = len(fields) * model.column_doubts[:, None] * np.abs(choices.shifts) ** 2
        miss = np.sqrt(np.mean(np.abs(choices.field) ** 2)) + 1e-300
        choices = replace(
            choices,
            penalty=choices.penalty + caution * unsure,
            field=choices.field * (1 - np.sqrt(self.objective.least_power) / miss),
        )
        sides = list(zip(self._limited(self.margin), model.sides, strict=True))
        broken = [(beam, side) for beam, side in sides if beam.true_excess(base.waves[side])]
        if not self._spares_receivers(base.waves):
            broken.append(sides[0])
        found = [self._moved(base, options, choices, *each) for each in broken[-1:] or sides]
        if len(fields) == 1 and not broken:
            found.append(self._recombined(base, caution))
        return min(found, key=lambda each: each[0])[1]

    def afresh(self, base: Operating, fields: ComplexArray) -> IntArray:
        """The receive side only if it breaks its limit, and then the transmit side."""
        model, (tx, rx), beams = self.model, self.model.sides, self._limited(self.margin)
        error = np.sqrt(self.objective.link.spec.state_error.variance)
        offset = self._linear(base, fields)[0] - self._across(base)
        for beam, side in ((beams[1], rx), (beams[0], tx)):
            if side is rx and not beam.true_excess(base.waves[rx]):
                continue
            h, weights = model.columns(base, self.objective.h)[..., side], base.waves[side]
            miss = offset + self._across(base) - h @ weights
            h = h + miss[:, :, None] * weights.conj() / np.vdot(weights, weights)
            # What the other side's errors leak, which also keeps the receivers' level down.
            paths = model.to_receivers if side is tx else model.to_receivers.swapaxes(1, 2)
            leaks = error * base.waves[rx if side is tx else tx, None] * paths
            problem = NullProblem.build(np.concatenate([h, leaks], axis=1), beam)
            states = base.states.copy()
            table, start = self._table(base, side), base.states[side]
            found = search_codes(problem, table, self._rng, effort=0.2, start=start, near=weights)
            states[side] = found.states
            base = model.at(states)
        return base.states

    def _limited(self, margin: Any) -> list[Beam]:
        margins = np.broadcast_to(margin, 2).tolist()
        return [beam.with_margin(each) for beam, each in zip(self._beams, margins, strict=True)]

    def _across(self, point: Operating) -> ComplexArray:
        """Each side's columns give the whole output."""
        return super()._across(point) / 2

    def _limits(self, base: Operating) -> tuple[FloatArray, ComplexArray]:
        """Those of both beams, and of the receivers that are near their level."""
        model, rooms, rows = self.model, [], []
        for beam, side in zip(self._limited(self.margin), model.sides, strict=True):
            room, own = linear_limits(beam, base.waves[side])
            rooms.append(room)
            rows.append(np.zeros((len(own), model.size), complex))
            rows[-1][:, side] = own
        incident = model.incident(base.waves)
        loud = np.abs(incident) > _HEADROOM**2 * self._allowed
        rooms.append(_HEADROOM * self._allowed - np.abs(incident[loud]))
        falling = -np.exp(-1j * np.angle(incident[loud]))[:, None] * model.to_receivers[loud]
        rows.append(np.pad(falling, [(0, 0), (0, incident.shape[1])]))
        return np.concatenate(rooms), np.vstack(rows)

    def _recombined(self, base: Operating, caution: float) -> tuple[float, IntArray]:
        """As `_moved`, from changes of the transmit codes that have been read already."""
        model, (tx, rx) = self.model, self.model.sides
        near = [
            each
            for each in model.readings
            if (each.states[rx] == base.states[rx]).all()
            and (each.states[tx] != base.states[tx]).sum() <= _FEW_MOVED
        ]
        if not near:
            return np.inf, base.states
        leakage = model.column_power @ np.abs(base.sent) ** 2
        states, outputs, variances = recombined(near, model.tx_drifted, leakage)
        aim = np.sqrt(self.objective.least_power)
        costs = (np.abs(outputs) - aim) ** 2 + caution * variances
        # Codes that are hardly better would teach nothing new either.
        order = np.argsort(costs)[: np.sum(costs < (abs(base.fields[0]) - aim) ** 2 / 2)]
        for index in order[self._are_new(states[order])][:_CHECKED].tolist():
            if not self.excess(states[index], 0.75 * self.margin):
                return costs[index], states[index]
        return np.inf, base.states

    def _are_new(self, states: IntArray) -> BoolArray:
        read = {reading.states.tobytes() for reading in self.model.readings}
        return np.array([row.tobytes() not in read for row in states], bool)

    def _moved(
        self, base: Operating, options: IntArray, choices: Choices, beam: Beam, side: slice
    ) -> tuple[float, IntArray]:
        """The best codes that change only one side and have not been read, with their cost."""
        choices, each = choices.of(side), np.arange(len(options))[side]
        found = Annealing(choices, self._rng).search(_WIDTH)
        states = np.tile(base.states, (len(found), 1))
        states[:, side] = options[each, found]
        if not (is_new := self._are_new(states)).any():
            return np.inf, base.states
        changes, costs = choices.outcomes(found[is_new])
        waves, states = base.waves[side] + changes, states[is_new]
        if side == self.model.sides[0] and self._spares_receivers(base.waves):
            # The search only weighs that limit, and codes that break it could not be kept.
            if not (spares := self._spares_receivers(waves)).any():
                return np.inf, base.states
            waves, states, costs = waves[spares], states[spares], costs[spares]
        best = best_within(beam, waves, costs)
        return costs[best], states[best]

    def _spares_receivers(self, waves: ComplexArray) -> BoolArray:
        return np.abs(self.model.incident(waves)).max(axis=(-2, -1)) <= self._allowed
