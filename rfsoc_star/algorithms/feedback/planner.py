"""From the model's belief to one objective's next codes, and to a judgement of its limits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rfsoc_star.algorithms.feedback.choices import Annealing, Choices
from rfsoc_star.algorithms.feedback.limits import best_within, gain_slopes, linear_limits
from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.feedback.objective import Objective, Trial
from rfsoc_star.algorithms.feedback.probes import Prober, nearest
from rfsoc_star.algorithms.optimise.problem import Beam
from rfsoc_star.algorithms.optimise.search import search_codes
from rfsoc_star.algorithms.star.link import level_bound
from rfsoc_star.array.codes import CodeTable, MeasuredTable, NominalTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import amplitude_db, from_db

_OPTIONS = 48
# However fine a grid of states is, the options reach as far as those of this rounding error would.
_SPAN = 0.045
_COMMON_PHASES = 16
_FIRST_WIDTH = 300
# About how large a change of slope is beside a change of weight.
_TILT_SHARE = 0.1
# The share of the uncertainty that is charged when choosing what to measure, and what to try.
_OPTIMISM = 0.01
CAUTIONS = (0.15, 0.3, 0.6)
# With less attenuation than this, mixing an element's options no longer stands for choosing one.
_LEAST_RANGE_DB = 6.0
# The gain keeps this many standard deviations from its limit, and a little for an error in the
# coupling's scale, which no reading shows. That is larger where a bench's paths were surveyed.
_GAIN_SIGMAS = 2.0
_SCALE_MARGIN_DB, _SURVEY_MARGIN_DB = 0.01, 0.05


class Planner:
    """Plans from some codes and their reading, `fields`, which has the variance `noise`.

    The model is learned at the centre frequency. Other frequencies move from their own last
    readings as it does, and by the slopes that they have shown.

    Attributes
    ----------
    margin : what is kept in hand on the limits, in units of F / N.
    solves : how many proposals are tried in a round.
    """

    solves = 2

    def __init__(self, model: ArrayModel, objective: Objective, rng: np.random.Generator) -> None:
        self.model, self.objective, self._rng = model, objective, rng
        self._point = objective.readout.point
        self.margin: Any = 0.0
        self._centre: ComplexArray | None = None

    def gain_loss_db(self, states: IntArray) -> float:
        return float(-amplitude_db(self.objective.beam.gain(self.model.at(states).waves)))

    def excess(self, states: IntArray, margin: float) -> float:
        """How far the believed waves break the limits, were those tightened by `margin`."""
        return self.objective.beam.with_margin(margin).true_excess(self.model.at(states).waves)

    def update_margin(self, states: IntArray) -> None:
        """Set `margin` by how well the gain of these states is known."""
        self.margin = self._margin(self.model.at(states), self.objective.beam, slice(None))

    def _margin(self, point: Operating, beam: Beam, elements: slice, more: float = 0.0) -> float:
        """`more` is any further variance of the gain."""
        row = np.zeros_like(point.waves)
        row[elements] = gain_slopes(beam, point.waves[elements])[0]
        sigma = np.sqrt(self.model.variance(point, row) / 2 + more)
        surveyed = self.objective.link.centre.channels is not None
        spare = from_db(_SURVEY_MARGIN_DB if surveyed else _SCALE_MARGIN_DB) - 1
        return _GAIN_SIGMAS * sigma + beam.min_gain * spare

    def level(self, states: IntArray, fields: ComplexArray) -> float:
        """The amplitude at the worst receiver and frequency, for codes that read `fields`."""
        return float(np.abs(fields).max())

    def witnessed(
        self, base: Operating, elements: Sequence[int] | None
    ) -> tuple[Operating, Iterable[int]]:
        """The codes from which to turn these elements alone, or by default the loudest first."""
        model = self.model
        loudest = np.argsort(-model.column_power * np.abs(base.sent) ** 2)[: model.live.sum()]
        return base, loudest.tolist() if elements is None else elements

    def looks(self, base: Operating) -> list[Trial]:
        """Steps that show which element has changed, where a reading of `base` cannot."""
        return []

    def base(self, states: IntArray, fields: ComplexArray, noise: float) -> Operating:
        """The model at these codes, moved to their reading."""
        return self.model.as_measured(self.model.at(states), fields[self._point], noise)

    def costed(self, states: IntArray, fields: ComplexArray) -> ComplexArray:
        """The fields whose power is the cost of these codes, given those that were read."""
        return self.model.corrected(fields)

    def prober(self, base: Operating, ceiling: float) -> Prober:
        return Prober(self.model, base, ceiling, self._rng)

    def far_probes(self, base: Operating, ceiling: float, count: int) -> list[Trial]:
        return self.prober(base, ceiling).far(count)

    def due(self, base: Operating, trial: Trial) -> float:
        """How far a probe should move the readings, if none of its changes cancelled another."""
        moves = self.model.at(trial.states).sent - base.sent
        return float(np.sqrt(self.model.column_power @ np.abs(moves) ** 2))

    def unread(self, states: IntArray) -> tuple[Trial, FloatArray]:
        """Codes that are near none that were read, and the mean power foreseen in each reading."""
        point = self.model.at(states)
        doubts = self.model.doubts(point, states[:, None], anchored=False)[:, 0]
        h = self.model.columns(point, self.objective.h)
        fields, spread = h @ point.sent, np.abs(h) ** 2 @ doubts
        level = float(level_bound(fields, 2 * spread).max())
        expected = self.model.as_read(point.fields, spread[self._point])
        trial = Trial(states, level, expected, spread[self._point].sum())
        return trial, np.abs(fields) ** 2 + spread

    def first_codes(self, states: IntArray, waves: ComplexArray) -> IntArray:
        """For a beam that gives `waves` with `states` on perfect parts, from what has been learned.

        Its common phase is free, so it is turned to where the states are known best.
        """
        if not (self.model.learns and self.model.readings):
            return states
        model, point = self.model, self.model.at(states)
        turns = np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
        turned = self._rounded(turns[:, None] * waves)
        leaks = model.column_power @ model.doubts(point, turned.T, anchored=False)
        base = model.at(turned[leaks.argmin()])
        self.update_margin(base.states)
        if not model.live.all():
            base = model.at(self.afresh(base, self._across(base)))
        return self.propose(base, self._across(base), _FIRST_WIDTH, anchored=False)

    def local_probes(
        self, base: Operating, fields: ComplexArray, ceiling: float, count: int
    ) -> list[Trial]:
        """Up to `count` probes of the states that the best codes would use, were all known."""
        if not self.model.learns:
            return self.prober(base, ceiling).around(count)
        options, doubts, choices = self._choices(base, fields, _OPTIMISM)
        odds = Annealing(choices, self._rng).odds
        return self.prober(base, ceiling).local(options, odds, doubts, count)

    def propose(
        self, base: Operating, fields: ComplexArray, width: int, anchored: bool = True
    ) -> IntArray:
        """The codes expected to leak least.

        What the model is unsure of counts as leakage, so the answer strays from known states
        only as far as that pays. `width` is the number of partial answers that are kept.
        """
        model = self.model
        has_range = model.quantizer.atten_max_db >= _LEAST_RANGE_DB or not model.expected.is_polar
        if not (model.learns and has_range):
            return self.afresh(base, fields)
        options, _, choices = self._choices(base, fields, self._rng.choice(CAUTIONS), anchored)
        annealed = Annealing(choices, self._rng)
        self._centre = base.sent + annealed.mean
        each = np.arange(len(options))
        found = np.vstack([annealed.search(width), np.zeros_like(each)])
        changes, costs = choices.outcomes(found)
        return options[each, found[self._best(base.waves + changes, costs)]]

    def foresee(self, base: Operating, fields: ComplexArray, states: IntArray) -> Trial:
        """For codes that are to be read across the band."""
        shifts, doubts = self._move(base, states)
        trial = self.prober(base, np.inf).foresee(states[None], doubts[None])[0]
        if len(fields) == 1:
            return trial
        h, fields = self.model.columns(base, self.objective.h), self._phasors(base, fields)
        if slopes := self.model.slopes:
            tilts, spread = slopes.tilts(base, states[:, None], shifts[:, None])
            fields, doubts = fields + slopes.tilted(h) @ tilts[:, 0], doubts + spread[:, 0]
        level = level_bound(fields + h @ shifts, np.abs(h) ** 2 @ doubts).max()
        return trial._replace(level=max(trial.level, float(level)))

    def band_probe(
        self, base: Operating, fields: ComplexArray, states: IntArray, ceiling: float
    ) -> Trial | None:
        """As much of the probe `states` as keeps the whole band under `ceiling`."""
        moved = self._rng.permutation(np.flatnonzero(states != base.states))
        while len(moved):
            part = base.states.copy()
            part[moved] = states[moved]
            if (trial := self.foresee(base, fields, part)).level <= ceiling:
                return trial
            moved = moved[: 2 * len(moved) // 3]
        return None

    def compare_band(
        self, before: IntArray, after: IntArray, was: ComplexArray, now: ComplexArray, noise: float
    ) -> None:
        """Learn the slopes from a band's readings of two sets of states."""
        if slopes := self.model.slopes:
            base = self.model.at(before)
            shifts, doubts = self._move(base, after)
            h = self.model.columns(base, self.objective.h)
            slopes.learn(base, after, shifts, doubts, h, now - was - h @ shifts, noise)

    def _rounded(self, waves: ComplexArray) -> IntArray:
        """States whose waves on the antennas are close to these, shape (..., elements)."""
        model = self.model
        point = model.at(states := nearest_states(model.expected, waves))
        gains = np.where(model.live, point.sent / model.expected.values(states), 1)
        return nearest_states(model.expected, (waves - point.match * point.returned) / gains)

    def _across(self, point: Operating) -> ComplexArray:
        """The fields that the model predicts over the band."""
        return self.model.columns(point, self.objective.h) @ point.sent

    def _phasors(self, base: Operating, fields: ComplexArray) -> ComplexArray:
        """The waves that a band's readings were of."""
        return fields

    def _move(self, base: Operating, states: IntArray) -> tuple[ComplexArray, FloatArray]:
        moved = states[:, None]
        return self.model.moves(base, moved)[0][:, 0], self.model.doubts(base, moved)[:, 0]

    def _beam(self) -> Beam:
        return self.objective.beam.with_margin(self.margin)

    def _limits(self, base: Operating) -> tuple[FloatArray, ComplexArray]:
        return linear_limits(self._beam(), base.waves)

    def _best(self, trials: ComplexArray, costs: FloatArray) -> int:
        return best_within(self._beam(), trials, costs)

    def _linear(self, base: Operating, fields: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The fields at `base` over the band, and how they move with each weight."""
        fields = self._phasors(base, fields).copy()
        fields[self._point] = base.fields
        return fields, self.model.columns(base, self.objective.h)

    def _choices(
        self, base: Operating, fields: ComplexArray, caution: float, anchored: bool = True
    ) -> tuple[IntArray, FloatArray, Choices]:
        """Each element's options, the first of which is to stay; their doubts; and what they do."""
        model = self.model
        centre = base.sent if self._centre is None else self._centre
        among = 1 if model.expected.is_polar else (_SPAN / model.expected.rounding_error) ** 2
        near = nearest(model.table(base), centre, _OPTIONS, among)
        options = np.column_stack([base.states, near])
        shifts, matches = model.moves(base, options)
        doubts = model.doubts(base, options, anchored)
        fields, h = self._linear(base, fields)
        columns, tilts, count = [h], None, len(options)
        leaks = (np.abs(h) ** 2).sum(axis=(0, 1))[:, None] * doubts
        if model.slopes:
            tilts, variances = model.slopes.tilts(base, options, shifts)
            columns.append(model.slopes.tilted(h))
            leaks += (np.abs(columns[1]) ** 2).sum(axis=(0, 1))[:, None] * variances
        rows = self.objective.groups(np.concatenate([*columns, fields[:, :, None]], axis=2))
        if rows.shape[1] > count + 1:
            rows = _strongest(rows, count)
        penalty = caution * leaks / len(rows)
        penalty[:, 1:][(near == base.states[:, None]) | ~model.live[:, None]] = np.inf
        room, limits = self._limits(base)
        spacing = 3.5 * model.quantizer.rounding_error * np.maximum(np.abs(centre), 0.03)
        if isinstance(table := model.expected, MeasuredTable) and not table.is_polar:
            spacing = 3.5 * table.rounding_at(centre)
        choices = Choices(
            shifts=shifts,
            matches=matches,
            coupling=model.s_tx,
            penalty=penalty,
            field=rows[..., -1],
            rows=rows[..., :count],
            room=room,
            limits=limits,
            spacing=spacing,
            tilts=tilts,
            tilt_rows=rows[..., count:-1],
        )
        return options, doubts, choices

    def afresh(self, base: Operating, fields: ComplexArray) -> IntArray:
        """The open-loop search, on the corrected model. It can move far, as it must once an element
        has died, and it suits states that are not learned or that can hardly attenuate."""
        self._centre = None
        (fields, h), weights = self._linear(base, fields), base.waves
        h = h + (fields - h @ weights)[:, :, None] * weights.conj() / np.vdot(weights, weights)
        problem = self.objective.problem(h, self._beam())
        return search_codes(
            problem, self._table(base), self._rng, effort=0.5, start=base.states, near=weights
        ).states

    def _table(self, base: Operating, elements: slice = slice(None)) -> CodeTable:
        """What each state puts on its antenna, near `base`."""
        model, quantizer = self.model, self.model.quantizer
        if model.is_tabulated:
            weights = model.table() * (base.waves / base.sent)[:, None]
            return MeasuredTable(quantizer, weights[elements])
        gains = base.waves / quantizer.nominal(*quantizer.codes(base.states))
        return NominalTable(quantizer, gains[elements])


def _strongest(rows: ComplexArray, count: int) -> ComplexArray:
    """Each group's rows, turned so that the first `count` + 1 hold nearly all that can change."""
    weighted = rows[..., :-1].copy()
    weighted[..., count:] *= _TILT_SHARE
    directions = np.linalg.svd(weighted, full_matrices=False)[0][..., : count + 1]
    return directions.conj().transpose(0, 2, 1) @ rows
