"""What is believed of the hardware, and how each reading changes that: an extended Kalman filter.

    w = expected(state) · (1 + e(state)) · exp(transmit drift)     what each element sends
    x = w + Γ(attenuator code) · S_tt·x                             the waves on the antennas
    y = exp(receive drift) · (H·x + ΔH·w) + offset                  what the receivers read

ΔH stands for whatever else turns an element's column of H, and the offset for all that has no term.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.feedback.kalman import Covariance, correct
from rfsoc_star.algorithms.feedback.parts import CodeProcess
from rfsoc_star.algorithms.feedback.priors import (
    COMMON_SHARE,
    UNEXPLAINED,
    Priors,
    column_directions,
    revised_variance,
    spread,
)
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_STATE_SLOTS, _MATCH_SLOTS = 26, 8
_FEW_ELEMENTS = 12
_MAX_READINGS = 16
_RECEIVERS_TO_PLACE = 1.5
_REFLECTIONS = 3
MAX_JOINT = 48
"""The most elements that are learned together. The work grows with the square of it."""


@dataclass(frozen=True, eq=False)
class Operating:
    """The model at one set of states.

    Attributes
    ----------
    ideal, sent, waves : each element's weight without e, with it, and with the reflections too.
    match, returned : Γ, and the wave S_tt·x that it reflects.
    columns : how the readings move with each element's weight, shape (receivers, elements).
    """

    states: IntArray
    ideal: ComplexArray
    sent: ComplexArray
    waves: ComplexArray
    match: ComplexArray
    returned: ComplexArray
    columns: ComplexArray
    fields: ComplexArray


class ArrayModel:
    """The belief at one frequency, where the coupling is `h`, and `s_tx` among transmitters.

    Attributes
    ----------
    joint : the elements that are being learned together.
    rx_drift : ln of each receive path's gain now, over its gain at the first reading.
    """

    def __init__(
        self, h: ComplexArray, s_tx: ComplexArray, expected: CodeTable, priors: Priors
    ) -> None:
        self._h, self.s_tx, self._expected = h, s_tx, expected
        self._count = count = h.shape[1]
        self.column_power: FloatArray = (np.abs(h) ** 2).sum(axis=0)
        self.priors, quantizer = priors, expected.quantizer
        terms = [(share * priors.state, phase, atten) for share, phase, atten in UNEXPLAINED]
        # A small array can afford to hold nearly every state that it visits.
        self.is_small = count <= _FEW_ELEMENTS
        room = 3 if self.is_small else 1
        self._errors = CodeProcess(quantizer, count, room * _STATE_SLOTS, terms, with_bits=True)
        self._matches = CodeProcess(
            quantizer, count, room * _MATCH_SLOTS, [(priors.match, "any", "bits")], with_bits=False
        )
        self._directions = column_directions(h, s_tx, priors.column)

        # Each element's unknowns: its drift, then ΔH, e and Γ.
        ends = np.cumsum([1, self._directions.shape[2], self._errors.size, self._matches.size])
        self._of_column, self._of_error, self._of_match = map(slice, ends[:-1], ends[1:])
        self._mean = np.zeros((count, ends[-1]), complex)
        self.rx_drift, self._offset = np.zeros((2, len(h)), complex)
        bits = np.arange(ends[1] + 1, ends[1] + self._errors.n_linear)
        prior = np.zeros(ends[-1])
        prior[self._of_column], prior[bits] = priors.column, 2 * priors.state / len(bits)
        prior[ends[1]] = priors.channel
        self._in_use = np.tile(prior > 0, (count, 1))
        self._in_use[:, 0] = True
        self._blocks = np.tile(np.diag(prior).astype(complex), (count, 1, 1))
        self._places = np.zeros(self._mean.shape, int)
        self.joint = np.arange(min(count, MAX_JOINT))
        self._start_filter()
        for bit in bits:
            common = COMMON_SHARE * prior[bit] * np.ones((len(self.joint),) * 2)
            self._covariance.add(self._places[self.joint, bit], common)
        self._readings = self._blocks_at = 0
        self._anchor = self._last = np.zeros(0, int)
        if count > MAX_JOINT:
            self._release_offset()

    @property
    def tx_drift(self) -> ComplexArray:
        """ln of each transmit path's gain now, over its gain at the first reading."""
        return self._mean[:, 0]

    def revised_priors(self) -> Priors:
        """The priors, with the sizes of Γ and ΔH that the readings so far point to."""
        variances, priors = np.einsum("nkk->nk", self._marginals()).real, self.priors

        def revised(prior: float, part: slice) -> float:
            used = self._in_use[:, part]
            return revised_variance(prior, self._mean[:, part][used], variances[:, part][used])

        return replace(
            priors,
            match=revised(priors.match, self._of_match),
            column=revised(priors.column, self._of_column),
        )

    def at(self, states: IntArray) -> Operating:
        """The prediction for these states."""
        return self._operating(states, self._rows(states[:, None])[0][:, 0])

    def columns(self, point: Operating, h: ComplexArray) -> ComplexArray:
        """`point.columns` for the coupling at other frequencies, shape (..., receivers, N)."""
        return self._columns(h, point.match)

    def table(self, base: Operating | None = None) -> ComplexArray:
        """What every state sends, shape (elements, states). With `base`, each also has what its
        own change of Γ would reflect there, so that the readings move by ``base.columns``."""
        count, every = self._count, np.arange(self._expected.quantizer.n_states)
        errors = self._errors.everywhere(self._mean[:, self._of_error]).reshape(count, -1)
        sent = (self._expected.values(every[:, None]) * np.exp(self.tx_drift)).T * (1 + errors)
        if base is None:
            return sent
        matches = self._matches.everywhere(self._mean[:, self._of_match]).reshape(count, -1)
        return sent + (matches - base.match[:, None]) * base.returned[:, None]

    def moves(self, base: Operating, states: IntArray) -> tuple[ComplexArray, FloatArray]:
        """The change of weight from `base` to states (elements, count), and its variance."""
        rows, left = self._rows(np.column_stack([base.states, states]))
        ideal = (self._expected.values(np.column_stack([base.states, states]).T)).T
        ideal = ideal * np.exp(self.tx_drift)[:, None]
        errors, matches = self._values(rows)
        sent, returned = ideal * (1 + errors), base.returned[:, None]
        slopes = self._slopes(rows, ideal, sent, returned)
        slopes = slopes[:, 1:] - slopes[:, :1]
        weights = sent + matches * returned
        shifts = weights[:, 1:] - weights[:, :1]
        blocks = self._marginals()
        unheld = (
            self.priors.roughness * np.abs(ideal) ** 2 * left[0] + np.abs(returned) ** 2 * left[1]
        )
        turning = np.einsum(
            "nmc,ncc->n", np.abs(self._directions) ** 2, blocks[:, self._of_column, self._of_column]
        ).real / np.maximum(self.column_power, 1e-30)
        variance = ((slopes @ blocks) * slopes.conj()).sum(axis=2).real + unheld[:, 1:]
        variance += unheld[:, :1] + (self.priors.misfit + turning[:, None]) * np.abs(shifts) ** 2
        return shifts, np.maximum(variance, 0) * (states != base.states[:, None])

    def match_changes(self, base: Operating, states: IntArray) -> ComplexArray:
        """The change of Γ from `base` to each of states (elements, count)."""
        rows = self._matches.rows(states)[0]
        return (rows @ self._mean[:, self._of_match, None])[:, :, 0] - base.match[:, None]

    def variance(self, point: Operating, row: ComplexArray) -> float:
        """Of ``row @ point.waves``."""
        slopes, unheld = self._linearise(point)
        # With few receivers the filter is surer than it should be of what is a reflection.
        confused = min(_RECEIVERS_TO_PLACE / len(self._h), 1) ** 2 * self.priors.match
        unheld[1] += confused * np.abs(point.returned) ** 2
        slopes = slopes * row[:, None]
        inside, apart = self._places > 0, self._apart
        joint = self._covariance.times(slopes[inside][None], self._places[inside])[0]
        alone = np.einsum("nk,nkl,nl->", slopes[apart], self._blocks[apart], slopes[apart].conj())
        total = joint[self._places[inside]] @ slopes[inside].conj() + alone
        return max(float(total.real + np.abs(row) ** 2 @ unheld.sum(axis=0)), 0.0)

    def joint_covariance(self, trials: IntArray) -> tuple[ComplexArray, FloatArray]:
        """Of the readings of all trials (count, elements), end to end; and for each reading, the
        variance from states that are not held."""
        rows = np.zeros((len(trials), len(self._h), self._covariance.size), complex)
        unheld = np.zeros(rows.shape[:2])
        for index, point in enumerate(map(self.at, trials)):
            slopes, variances = self._linearise(point)
            row, places = self._jacobian(point, slopes)
            rows[index][:, places] = row
            unheld[index] = np.abs(point.columns) ** 2 @ variances.sum(axis=0)
        flat = rows.reshape(-1, rows.shape[2])
        return self._covariance.times(flat, np.arange(flat.shape[1])) @ flat.conj().T, unheld

    def learn_jointly(self, elements: IntArray) -> None:
        """Learn these elements from now on. The others keep what each knows of itself."""
        if np.array_equal(elements, self.joint):
            return
        self._blocks, self.joint = self._marginals(), elements
        self._start_filter()
        self._release_offset()

    def allow_drift(self, tx_variance: float, rx_variance: float = 0.0) -> None:
        """Each path may have moved by this relative variance since the last reading."""
        self._covariance.add(self._places[self.joint, 0], tx_variance * np.eye(len(self.joint)))
        self._blocks_at = -1
        self._covariance.add(self._rx_places, rx_variance * np.eye(len(self._h)))
        if len(self.joint) < self._count:
            self._blocks[:, 0, 0] += tx_variance
            self._covariance.add(self._offset_places, spread(self._h, tx_variance * self._apart))

    def observe(
        self, states: IntArray, fields: ComplexArray, noise: float, *, hold: bool, anchor: bool
    ) -> None:
        """Learn from one reading, whose variance at each receiver is `noise`.

        With `hold`, the states get unknowns of their own. With `anchor`, the offset is made to
        fit them, and later readings count for less the further they are from them.
        """
        self._readings += 1
        if self._readings == 1:
            self._anchor = self._last = states
        if (states != self._last)[self._apart].any():
            self._release_offset()
        fresh = self._hold(states, hold or self.is_small)
        point = self.at(states)
        slopes, unheld = self._linearise(point)
        moved = np.abs(point.ideal - self._expected.values(self._anchor) * np.exp(self.tx_drift))
        missed = spread(point.columns, self.priors.misfit * moved**2)
        unknown = spread(point.columns, unheld.sum(axis=0) * ~self._apart)
        if anchor:
            self._covariance.add(self._offset_places, missed)
            self._anchor = states
        else:
            unknown += missed
        floor = 1e-12 * self.column_power.mean()
        jitter = np.diag(self.priors.jitter * np.abs(fields) ** 2)
        unknown += jitter + (noise + floor) * np.eye(len(fields))

        rows, places = self._jacobian(point, slopes)
        # Of many receivers, a probe uses only the combinations that the elements reach most.
        kept = np.eye(len(fields))
        if len(fields) > _MAX_READINGS and not anchor:
            kept = np.linalg.svd(point.columns[:, self.joint])[0][:, :_MAX_READINGS].conj().T
        crosstalk = 0.5 * self.priors.match + self.priors.column
        change, whiten = correct(
            self._covariance,
            rows,
            places,
            fields - point.fields,
            unknown,
            kept,
            noise + floor,
            crosstalk,
        )
        self._mean += change[self._places]
        self.rx_drift = self.rx_drift + change[self._rx_places]
        self._offset = self._offset + change[self._offset_places]
        # The products of two corrections must not spoil the fit that the reading has just given.
        self._offset += point.fields + rows @ change[places] - self.at(states).fields
        self._last = states

        rough = spread(point.columns, unheld[0] + fresh * np.abs(point.ideal) ** 2)
        surprise = whiten @ (fields - point.fields)
        self.priors.adapt(whiten, surprise, roughness=rough, misfit=missed, jitter=jitter)

    @property
    def _apart(self) -> np.ndarray:
        return self._places[:, 0] == 0

    def _start_filter(self) -> None:
        receivers = len(self._h)
        dense = len(self.joint) * self._of_column.stop + 2 * receivers
        self._covariance = Covariance(self._mean[self.joint].size + 2 * receivers, dense)
        self._rx_places = self._covariance.extend(receivers)
        self._offset_places = self._covariance.extend(receivers)
        self._places[:] = 0
        first = self._covariance.extend(len(self.joint) * self._of_column.stop)
        for element, own in zip(self.joint, first.reshape(len(self.joint), -1), strict=True):
            used = np.flatnonzero(self._in_use[element])
            places = np.append(own, self._covariance.extend(len(used) - len(own)))
            self._places[element, used] = places
            self._covariance.add(places, self._blocks[element][np.ix_(used, used)])

    def _release_offset(self) -> None:
        """The offset also holds the errors of the elements that are not being learned."""
        self._covariance.add(self._offset_places, spread(self._h, np.full(self._count, 0.1**2)))

    def _marginals(self) -> ComplexArray:
        if self._blocks_at != self._readings:
            self._blocks[self.joint] = self._covariance.blocks(self._places[self.joint])
            self._blocks_at = self._readings
        return self._blocks

    def _hold(self, states: IntArray, every: bool) -> FloatArray:
        """Returns the variance in each element's e that this adds. Γ at full attenuation is
        always held, because probes keep returning there."""
        n_atten = self._expected.quantizer.n_atten
        off = self.joint[states[self.joint] % n_atten == n_atten - 1]
        added = np.zeros(self._count)
        for process, part, scale, elements in (
            (self._matches, self._of_match, 1.0, self.joint if every else off),
            (self._errors, self._of_error, self.priors.roughness, self.joint if every else off[:0]),
        ):
            rows, left = process.rows(states[:, None])
            for element, slot in zip(*process.hold(states, elements, self._readings), strict=True):
                mean, places = self._mean[element, part], self._places[element, part]
                row, variance = rows[element, 0], scale * left[element, 0]
                used = np.flatnonzero(row)
                mean[slot], self._in_use[element, part.start + slot] = row @ mean, True
                places[slot] = places[slot] or self._covariance.extend(1)[0]
                self._covariance.redefine(places[slot], row[used], places[used], variance)
                added[element] = variance * (process is self._errors)
        return added

    def _rows(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        """Rows on each element's unknowns for e and Γ, side by side, and the variances left."""
        errors, matches = self._errors.rows(states), self._matches.rows(states)
        before = np.zeros((*states.shape, self._of_error.start))
        return np.concatenate([before, errors[0], matches[0]], 2), np.array([errors[1], matches[1]])

    def _values(self, rows: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        terms = rows * self._mean[:, None]
        return terms[..., self._of_error].sum(axis=2), terms[..., self._of_match].sum(axis=2)

    def _slopes(
        self, rows: FloatArray, ideal: ComplexArray, sent: ComplexArray, returned: ComplexArray
    ) -> ComplexArray:
        """How weights (elements, count) move with their elements' unknowns."""
        slopes = rows * ideal[:, :, None]
        slopes[..., self._of_match] = rows[..., self._of_match] * returned[:, :, None]
        slopes[..., 0] = sent
        return slopes

    def _linearise(self, point: Operating) -> tuple[ComplexArray, FloatArray]:
        """The slopes at `point`, and the variance of each weight from the e and Γ not held."""
        rows, left = self._rows(point.states[:, None])
        each = (point.ideal[:, None], point.sent[:, None], point.returned[:, None])
        scales = np.array(
            [self.priors.roughness * np.abs(point.ideal) ** 2, np.abs(point.returned) ** 2]
        )
        return self._slopes(rows, *each)[:, 0], scales * left[:, :, 0]

    def _jacobian(self, point: Operating, slopes: ComplexArray) -> tuple[ComplexArray, IntArray]:
        """How the readings move with the filter's unknowns, and which unknowns those are."""
        joint, gains = self.joint, np.exp(self.rx_drift)
        rows = point.columns[:, joint, None] * slopes[joint]
        turned = self._directions[joint] * point.sent[joint, None, None] * gains[:, None]
        rows[:, :, self._of_column] = turned.transpose(1, 0, 2)
        used = rows.any(axis=0) & (self._places[joint] > 0)
        receive = np.diag(point.fields - self._offset)
        return (
            np.hstack([rows[:, used], receive, np.eye(len(gains))]),
            np.concatenate([self._places[joint][used], self._rx_places, self._offset_places]),
        )

    def _operating(self, states: IntArray, rows: FloatArray) -> Operating:
        error, match = (values[:, 0] for values in self._values(rows[:, None]))
        ideal = self._expected.values(states) * np.exp(self.tx_drift)
        sent = waves = ideal * (1 + error)
        for _ in range(_REFLECTIONS):
            returned = self.s_tx @ waves
            waves = sent + match * returned
        columns = self._columns(self._h, match)
        fields = columns @ sent + self._offset
        return Operating(states, ideal, sent, waves, match, returned, columns, fields)

    def _columns(self, h: ComplexArray, match: ComplexArray) -> ComplexArray:
        columns = h
        for _ in range(_REFLECTIONS):
            columns = h + (columns * match) @ self.s_tx
        turned = np.einsum("nmc,nc->mn", self._directions, self._mean[:, self._of_column])
        return np.exp(self.rx_drift)[:, None] * (columns + turned)
