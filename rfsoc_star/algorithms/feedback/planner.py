"""From the model's belief to the next codes, and to a judgement of the beam's limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rfsoc_star.algorithms.feedback import probes
from rfsoc_star.algorithms.feedback.choices import Choices, Odds
from rfsoc_star.algorithms.feedback.limits import best_within, gain_slopes, linear_limits
from rfsoc_star.algorithms.feedback.model import MAX_JOINT, ArrayModel, Operating
from rfsoc_star.algorithms.feedback.priors import Priors
from rfsoc_star.algorithms.feedback.slopes import Slopes
from rfsoc_star.algorithms.optimise.problem import Beam
from rfsoc_star.algorithms.optimise.search import search_codes
from rfsoc_star.algorithms.star.link import Link, level_bound
from rfsoc_star.array.codes import CodeTable, MeasuredTable, NominalTable, StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import amplitude_db, from_db, port_index

_MAX_TABLE = 2**23
_MAX_CODES = 1024
_OPTIONS = 72
_READINGS_COMPARED = 12
# About how large a change of slope is beside a change of weight.
_TILT_SHARE = 0.1
# The share of the uncertainty that is charged when choosing what to measure, and what to try.
_OPTIMISM = 0.03
_CAUTIONS = (0.15, 0.3, 0.6)
# With less attenuation than this, mixing an element's options no longer stands for choosing one.
_LEAST_RANGE_DB = 6.0
# The gain keeps this many standard deviations, and the survey's error, from its limit.
_GAIN_SIGMAS = 2.0
_SURVEY_MARGIN_DB = 0.01


class Planner:
    """Holds the model of one job's hardware.

    Attributes
    ----------
    point : the index in the band at which the model is learned. Other frequencies move from
        their own last readings as it does, and by the slopes that they have shown.
    learns : whether the states are few enough, and uncertain enough, to be learned one by one.
    margin : what is kept in hand on the limits, in units of F / N.
    """

    def __init__(self, link: Link, states: StateTable | None, rng: np.random.Generator) -> None:
        self._link, self._rng = link, rng
        self._expected = link.tx_table(states)
        self.point = int(np.argmin(np.abs(link.band_hz - link.freq_hz)))
        quantizer, error, tx = link.quantizer, link.spec.state_error, port_index(link.tx)
        s_tx = np.nan_to_num(link.centre.s[0][np.ix_(tx, tx)])
        self._new_model = partial(ArrayModel, link.h[self.point], s_tx, self._expected)
        self.model = self._new_model(Priors.of(error, link.centre.channels is not None))
        self._history: list[Callable[[ArrayModel], None]] | None = []
        small = max(quantizer.n_phase, quantizer.n_atten) <= _MAX_CODES
        self.learns = error.variance > 0 and small and len(tx) * quantizer.n_states <= _MAX_TABLE
        self._tabulated = self.learns or states is not None
        self.margin = 0.0
        self._slopes: Slopes | None = None
        if self.learns and len(link.band_hz) > 1:
            offsets_hz = link.band_hz - link.band_hz[self.point]
            self._slopes = Slopes(quantizer, offsets_hz, self.model.column_power)
        self._centre: ComplexArray | None = None
        count = -(-len(tx) // MAX_JOINT)
        by_strength = np.argsort(-self.model.column_power, kind="stable")
        self.groups = [np.sort(by_strength[first::count]) for first in range(count)]
        """The elements that are learned together: all of them, unless they are many."""

    def teach(self, lesson: Callable[[ArrayModel], None]) -> None:
        """Change the model by calling `lesson` on it, in a way that `revise` can repeat."""
        lesson(self.model)
        if self._history is not None:
            self._history.append(lesson)

    def revise(self, *, final: bool) -> None:
        """Learn from all readings again, expecting faults of the sizes that they have shown."""
        if self._history and self.learns:
            model = self._new_model(self.model.revised_priors())
            for lesson in self._history:
                lesson(model)
            self.model = model
        if final:
            self._history = None

    def state_table(self) -> StateTable | None:
        """The learned weight of every state; None where they are not tabulated."""
        if not self._tabulated:
            return None
        shape = (len(self._link.tx), self._link.quantizer.n_phase, -1)
        return StateTable(self._link.tx, self.model.table().reshape(shape))

    def gain_loss_db(self, states: IntArray) -> float:
        return float(-amplitude_db(self._link.tx_beam.gain(self.model.at(states).waves)))

    def excess(self, states: IntArray, margin: float) -> float:
        """How far the believed waves break the limits, were those tightened by `margin`."""
        return self._link.tx_beam.with_margin(margin).true_excess(self.model.at(states).waves)

    def update_margin(self, states: IntArray) -> None:
        """Set `margin` by how well the gain of these states is known."""
        beam, point = self._link.tx_beam, self.model.at(states)
        sigma = np.sqrt(self.model.variance(point, gain_slopes(beam, point.waves)[0]) / 2)
        self.margin = _GAIN_SIGMAS * sigma + beam.min_gain * (from_db(_SURVEY_MARGIN_DB) - 1)

    def nominal_power(self, states: IntArray) -> FloatArray:
        return np.abs(self._expected.values(states)) ** 2

    def open_loop_levels(self, states: IntArray) -> tuple[float, float]:
        return self._link.loudest(self._expected.values(states))

    def level_bounds(self, states: IntArray, trials: IntArray) -> FloatArray:
        """The amplitude that the worst receiver is unlikely to pass in each of `trials`."""
        return probes.level_bounds(self.model, self.model.at(states), trials)

    def band_level(self, states: IntArray, fields: ComplexArray, trial: IntArray) -> float:
        """The same for one trial at the worst frequency, given the reading `fields` of `states`."""
        base = self.model.at(states)
        shifts, variances = self._move(base, trial)
        h = self.model.columns(base, self._link.h)
        if self._slopes:
            tilts, spread = self._slopes.tilts(base, trial[:, None], shifts[:, None])
            fields, variances = (
                fields + self._slopes.tilted(h) @ tilts[:, 0],
                variances + spread[:, 0],
            )
        return float(level_bound(fields + h @ shifts, np.abs(h) ** 2 @ variances).max())

    def band_probe(
        self, states: IntArray, fields: ComplexArray, trial: IntArray, ceiling: float
    ) -> tuple[IntArray, float] | None:
        """As much of the probe `trial` as keeps the whole band under `ceiling`, and its level."""
        moved = self._rng.permutation(np.flatnonzero(trial != states))
        while len(moved):
            part = states.copy()
            part[moved] = trial[moved]
            if (level := self.band_level(states, fields, part)) <= ceiling:
                return part, level
            moved = moved[: 2 * len(moved) // 3]
        return None

    def far_probes(self, states: IntArray, ceiling: float, count: int) -> IntArray:
        """Up to `count` large changes from `states`, shape (count, elements)."""
        base = self.model.at(states)
        table = MeasuredTable(self._link.quantizer, self.model.table(base))
        # With few receivers each reading tells little, so it pays to choose among many.
        drawn = count * max(_READINGS_COMPARED // len(base.fields), 1)
        drawn = drawn if self.model.is_small else count
        trials = probes.far_probes(self.model, base, table, ceiling, drawn, self._rng)
        return probes.most_informative(self.model, trials, count)

    def local_probes(
        self, states: IntArray, fields: ComplexArray, ceiling: float, count: int
    ) -> IntArray:
        """Up to `count` probes of the states that the best codes would use, were all known."""
        base = self.model.at(states)
        options, choices = self._choices(base, fields, _OPTIMISM)
        odds = Odds(choices, self._rng).odds
        return probes.local_probes(self.model, base, options, odds, ceiling, count, self._rng)

    def propose(self, states: IntArray, fields: ComplexArray, width: int) -> IntArray:
        """The codes expected to leak least, given the reading `fields` of `states`.

        What the model is unsure of counts as leakage, so the answer strays from known states
        only as far as that pays. `width` is the number of partial answers that are kept.
        """
        base = self.model.at(states)
        if not self.learns or self._link.quantizer.atten_max_db < _LEAST_RANGE_DB:
            return self._search_whole_table(base, fields)
        options, choices = self._choices(base, fields, self._rng.choice(_CAUTIONS))
        odds = Odds(choices, self._rng)
        self._centre = base.sent + odds.mean
        each = np.arange(len(states))
        found = np.vstack([odds.search(width), np.zeros_like(each)])
        changes, costs = choices.outcomes(found)
        best = best_within(self._beam(), base.waves + changes, costs)
        return options[each, found[best]]

    def compare_band(
        self, states: tuple[IntArray, IntArray], change: ComplexArray, noise: float
    ) -> None:
        """Learn the slopes from the `change` in a band's readings between two sets of states."""
        if self._slopes:
            before, after = self.model.at(states[0]), states[1]
            shifts, variances = self._move(before, after)
            h = self.model.columns(before, self._link.h)
            self._slopes.learn(before, after, shifts, variances, h, change - h @ shifts, noise)

    def _move(self, base: Operating, states: IntArray) -> tuple[ComplexArray, FloatArray]:
        shifts, variances = self.model.moves(base, states[:, None])
        return shifts[:, 0], variances[:, 0]

    def _beam(self) -> Beam:
        return self._link.tx_beam.with_margin(self.margin)

    def _linear(self, base: Operating, fields: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The fields at `base` over the band, and how they move with each weight."""
        fields = fields.copy()
        fields[self.point] = base.fields
        return fields, self.model.columns(base, self._link.h)

    def _choices(
        self, base: Operating, fields: ComplexArray, caution: float
    ) -> tuple[IntArray, Choices]:
        """Each element's options, the first of which is to stay, and what each would do."""
        self.update_margin(base.states)
        centre = base.sent if self._centre is None else self._centre
        near = probes.nearest(self.model.table(base), centre, _OPTIONS)
        options = np.column_stack([base.states, near])
        shifts, variances = self.model.moves(base, options)
        fields, h = self._linear(base, fields)
        columns, tilts, count = [h], None, len(options)
        leaks = (np.abs(h) ** 2).sum(axis=(0, 1))[:, None] * variances
        if self._slopes:
            tilts, variances = self._slopes.tilts(base, options, shifts)
            columns.append(self._slopes.tilted(h))
            leaks += (np.abs(columns[1]) ** 2).sum(axis=(0, 1))[:, None] * variances
        rows = np.concatenate([*columns, fields[:, :, None]], axis=2).transpose(1, 0, 2)
        if self._link.spec.objective != "peak":
            rows = rows.reshape(1, -1, rows.shape[2])
        if rows.shape[1] > count + 1:
            rows = _strongest(rows, count)
        penalty = caution * leaks / len(rows)
        penalty[:, 1:][near == base.states[:, None]] = np.inf
        room, limits = linear_limits(self._beam(), base.waves)
        spacing = 3.5 * self._link.quantizer.rounding_error * np.maximum(np.abs(centre), 0.03)
        return options, Choices(
            shifts=shifts,
            matches=self.model.match_changes(base, options),
            coupling=self.model.s_tx,
            penalty=penalty,
            field=rows[..., -1],
            rows=rows[..., :count],
            room=room,
            limits=limits,
            spacing=spacing,
            tilts=tilts,
            tilt_rows=rows[..., count:-1],
        )

    def _search_whole_table(self, base: Operating, fields: ComplexArray) -> IntArray:
        """The open-loop search, for states that are not learned or that can hardly attenuate."""
        (fields, h), weights = self._linear(base, fields), base.waves
        h = h + (fields - h @ weights)[:, :, None] * weights.conj() / np.vdot(weights, weights)
        self.update_margin(base.states)
        problem = replace(self._link.tx_problem(h), beam=self._beam())
        quantizer = self._link.quantizer
        table: CodeTable = NominalTable(
            quantizer, weights / quantizer.nominal(*quantizer.codes(base.states))
        )
        if self._tabulated:
            table = MeasuredTable(quantizer, self.model.table() * (weights / base.sent)[:, None])
        return search_codes(
            problem, table, self._rng, effort=0.5, start=base.states, near=weights
        ).states


def _strongest(rows: ComplexArray, count: int) -> ComplexArray:
    """Each group's rows, turned so that the first `count` + 1 hold nearly all that can change."""
    weighted = rows[..., :-1].copy()
    weighted[..., count:] *= _TILT_SHARE
    directions = np.linalg.svd(weighted, full_matrices=False)[0][..., : count + 1]
    return directions.conj().transpose(0, 2, 1) @ rows
