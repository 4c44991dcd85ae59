"""The model of a bench's parts, which every beam shares: its readings, and what they predict."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rfsoc_star.algorithms.feedback.batch import Batch, BatchFit
from rfsoc_star.algorithms.feedback.belief import Belief, lever_of, with_error
from rfsoc_star.algorithms.feedback.element import Waves
from rfsoc_star.algorithms.feedback.priors import Priors
from rfsoc_star.algorithms.feedback.slopes import Slopes
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.codes import CodeTable, MeasuredTable, StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.units import port_index

_MAX_TABLE = 2**23
_MAX_CODES = 1024
# The work on a batch grows with the cube of its complex numbers, and of each element's held words.
_BATCH_NUMBERS, _BATCH_READINGS = 860, 200
_HELD_WORDS, _ALL_HELD = 96, 64 * 96**2
_MOST_HEARD = 20
DEAD_GAIN = 1e-4  # not 0, so that nothing that divides by a weight needs a special case
# An element is suspected at these ln odds, if its gain seems to have changed by about −1.
_SUSPICION, _NEARLY_DEAD = 15.0, 0.35
_FADED = np.log(0.7)


class Reading(NamedTuple):
    """`noise` is its variance. Each path had then drifted by the variances `tx_` and `rx_drifted`.
    `gains` are what each element was known to send, over what is expected of it now."""

    states: IntArray
    fields: ComplexArray
    noise: float
    tx_drifted: float
    rx_drifted: float
    gains: ComplexArray


@dataclass(frozen=True, eq=False)
class Operating:
    """The model at one set of states, or at each row of several.

    Attributes
    ----------
    sent, waves : each element's weight, without and with what its neighbours reflect off it.
    match, returned : Γ, and the wave S_tt·x that it reflects.
    unsure : the variance of each of `fields`, where a reading has left its phase in doubt.
    """

    states: IntArray
    sent: ComplexArray
    waves: ComplexArray
    match: ComplexArray
    returned: ComplexArray
    fields: ComplexArray
    unsure: Any = 0.0


class ArrayModel:
    """At one frequency, where the coupling is `h`, and `s_tx` among the transmitters.

    Readings are noted as they come, and change the predictions at the next `fit`.

    Attributes
    ----------
    learns : whether the states are few enough, and uncertain enough, to be learned one by one.
    tx_drifted, rx_drifted : the relative variance by which each path may have drifted so far.
    ports, channels : of the elements, and what each is expected to send at codes (0, 0).
    live : which elements have not died.
    batch_size : the most readings that are fitted together.
    power_only : whether the readings are magnitudes, and not phasors.
    """

    power_only = False
    _fitter, _batch_numbers = BatchFit, _BATCH_NUMBERS

    def __init__(self, link: Link, states: StateTable | None) -> None:
        self.freq_hz, self._ports = float(link.band_hz[link.centre_point]), link.tx
        self.ports, self.channels = link.tx, link.channels
        h, s_tx, self.expected = self._described(link, states)
        if (
            isinstance(table := self.expected, MeasuredTable)
            and (is_off := table.weights == 0).any()
        ):
            self.expected = MeasuredTable(link.quantizer, table.weights + DEAD_GAIN * is_off)
        self._given, self.s_tx, error = h, s_tx, link.spec.state_error
        self.quantizer = quantizer = link.quantizer
        self.size = size = len(s_tx)
        self._heard: dict[bytes, ComplexArray] = {}
        self.listen(np.arange(len(h)))
        few = max(quantizer.n_phase, quantizer.n_atten) <= _MAX_CODES
        self.learns = error.variance > 0 and few and size * quantizer.n_states <= _MAX_TABLE
        bits = (int(quantizer.phase_bits), quantizer.atten_bits) if self.learns else (0, 0)
        self.priors = Priors.of(error, bits, link.centre.channels is not None)
        self.is_tabulated = self.learns or states is not None
        self.slopes: Slopes | None = None
        if self.learns and len(link.band_hz) > 1:
            self.slopes = Slopes(quantizer, link.band_hz - self.freq_hz, self.column_power)
        self._unlearned = 0.0 if self.learns else error.variance
        self._held_words = min(_HELD_WORDS, max(int((_ALL_HELD / size) ** 0.5), 16))

        self.readings: list[Reading] = []
        self.tx_drifted = self.rx_drifted = 0.0
        self.live, self._acquitted_at = np.ones(size, bool), np.zeros(size, int)
        # `_settled` has the readings before `_first`. Those since are fitted again each time.
        self._belief = self._settled = self._unread()
        self._first = self._fitted = 0
        self._drifts = np.zeros((0, size), complex), np.zeros((0, len(h)), complex)
        self._last_fit: BatchFit | None = None
        self._next: BatchFit | None = None
        self._table: ComplexArray | None = None

    def _described(
        self, link: Link, states: StateTable | None
    ) -> tuple[ComplexArray, ComplexArray, CodeTable]:
        """The coupling to what is read, that among the elements, and what their states send."""
        return link.h[link.centre_point], among(link, link.tx), link.tx_table(states)

    def _unread(self) -> Belief:
        return Belief.unread(self._given, self.s_tx, self.priors)

    def listen(self, rows: IntArray) -> None:
        """From now on only these rows of the coupling are read, and so predicted, as when a probe
        antenna is at one of its angles. What the others have taught is kept."""
        self._rows, self.h = rows, self._given[rows]
        self.column_power: FloatArray = (np.abs(self.h) ** 2).sum(axis=0)
        heard = np.eye(len(self._given), dtype=complex)[rows]
        unread = ~heard.any(axis=0)
        if len(rows) > _MOST_HEARD:
            heard = self._strongest(_MOST_HEARD) @ heard
        self._heard[unread.tobytes()] = heard
        self.batch_size = min(self._batch_numbers // len(heard), _BATCH_READINGS)

    def _strongest(self, count: int) -> ComplexArray:
        """Of many receivers, only the combinations that the elements reach most are used."""
        return np.linalg.svd(self.h)[0][:, :count].conj().T

    @property
    def coupling(self) -> ComplexArray:
        """As it has been learned, with the rows that are not read now."""
        return self._coupling(self._given, slice(None))

    @property
    def drifts(self) -> tuple[ComplexArray, ComplexArray]:
        """ln of each transmit and each receive path's gain now, over that at the first reading."""
        return self._belief.tx_drift, self._belief.rx_drift

    @property
    def floor(self) -> float:
        """The steady power that a detector adds to each reading."""
        return 0.0

    @property
    def needs_probes(self) -> bool:
        return self.learns or self.power_only

    @property
    def unfitted(self) -> int:
        return len(self.readings) - self._fitted

    def note(self, states: IntArray, fields: ComplexArray, noise: float, on: Any = True) -> None:
        """Elements that were not `on` were switched off."""
        gains = np.where(on, self._gains, DEAD_GAIN)
        drifted = self.tx_drifted, self.rx_drifted
        every = np.full(len(self._given), np.nan, complex)
        every[self._rows] = fields
        self.readings.append(Reading(states, every, noise, *drifted, gains))
        self._next = None

    def recall(self, readings: list[Reading]) -> None:
        """Learn from an earlier run's readings, before any of this one's."""
        readings = [r for r in readings if np.isfinite(self.expected.values(r.states)).all()]
        # The first batch is taken in stages, since it starts furthest from the truth.
        for count in (*range(self.batch_size // 4, self.batch_size, self.batch_size // 4), None):
            self.readings, self._next = readings[:count], None
            self.fit()
        if readings:
            self.tx_drifted, self.rx_drifted = readings[-1].tx_drifted, readings[-1].rx_drifted
            self._settle()
            self._settled = self._settled.expecting(self.priors)

    def allow_drift(self, tx_variance: float, rx_variance: float, over: int = 0) -> None:
        """Each path may have moved by this relative variance, little by little `over` the last
        readings, or else since the very last."""
        self.tx_drifted += tx_variance
        self.rx_drifted += rx_variance
        self._next = None
        recent = self.readings[len(self.readings) - min(over, self.unfitted) :]
        self.readings[len(self.readings) - len(recent) :] = [
            each._replace(
                tx_drifted=each.tx_drifted + tx_variance * index / (len(recent) + 1),
                rx_drifted=each.rx_drifted + rx_variance * index / (len(recent) + 1),
            )
            for index, each in enumerate(recent, 1)
        ]

    def forget_since(self, count: int) -> None:
        """Drop the readings after the first `count`, as far as they are not yet settled."""
        del self.readings[max(count, self._first) :]
        self._next = None
        if self.unfitted < 0:
            self._belief, self._fitted, self._last_fit = self._settled, self._first, None
            self._drifts, self._table = (self._drifts[0][:0], self._drifts[1][:0]), None
            self.fit()

    def suspect(self) -> int | None:
        """An element whose death would explain the latest readings, or its drift so far."""
        faded = np.flatnonzero((self.drifts[0].real < _FADED) & (self._acquitted_at <= self._first))
        if (faded := faded[self.live[faded]]).size:
            return int(faded[0])
        odds, change = self._next_fit().deaths()
        odds[np.abs(change + 1) > _NEARLY_DEAD] = 0
        odds[self._first + np.arange(odds.shape[1]) < self._acquitted_at[:, None]] = 0
        return int(odds.max(axis=1).argmax()) if odds.max() > _SUSPICION else None

    def acquit(self, elements: Iterable[int]) -> None:
        """These elements are alive, whatever the readings so far suggest."""
        self._acquitted_at[list(elements)] = len(self.readings)

    def bury(self, element: int) -> None:
        """This element sends nothing, from whichever reading that explains best."""
        odds = self._next_fit().deaths()[0][element] if len(self.readings) > self._first else []
        since = self._first + int(np.append(odds, 0).argmax())
        dying = np.arange(self.size) == element
        self.live, self._table, self._next = self.live & ~dying, None, None
        self.readings[since:] = [
            each._replace(gains=np.where(dying, DEAD_GAIN, each.gains))
            for each in self.readings[since:]
        ]

    def log_evidence(self) -> float:
        """How likely the latest batch of readings was beforehand."""
        return self._next_fit().log_evidence

    def fit(self) -> None:
        """Take in the readings so far."""
        while self.unfitted:
            self._take(self._next_fit())

    def state_table(self) -> StateTable | None:
        """The learned weight of every state; None where they are not tabulated."""
        shape = (self.size, self.quantizer.n_phase, -1)
        if not self.is_tabulated:
            return None
        return StateTable(
            self._ports, self.table().reshape(shape)[: len(self._ports)], is_relative=True
        )

    @property
    def _gains(self) -> ComplexArray:
        return np.where(self.live, 1 + 0j, DEAD_GAIN)

    def _settle(self) -> None:
        self._settled, self._first = self._belief.holding(self._held_words), self._fitted
        self._drifts = self._drifts[0][:0], self._drifts[1][:0]

    def _next_fit(self) -> BatchFit:
        if self._next:
            return self._next
        overflows = len(self.readings) - self._first > self.batch_size
        if overflows and self._fitted - self._first >= self.batch_size // 2:
            self._settle()
        self._settled = self._settled.expecting(self.priors)
        last = min(len(self.readings), self._first + self.batch_size)
        states, *rest, gains = map(np.array, zip(*self.readings[self._first : last], strict=True))
        drifts: Any = tuple(
            np.vstack([then, np.tile(now, (len(states) - len(then), 1))])
            for then, now in zip(self._drifts, self.drifts, strict=True)
        )
        batch = Batch(self._words(states), self._expected(states) * gains, *rest)._replace(
            unit=self._unit(gains)
        )
        heard = np.array([self._heard[unread.tobytes()] for unread in np.isnan(batch.fields)])
        self._next = self._fitter(self._settled, self.priors, batch, self._belief, drifts, heard)
        return self._next

    def _take(self, fit: BatchFit) -> None:
        self._belief, self._drifts = fit.belief()
        self._last_fit, self._table, self._next = fit, None, None
        self._fitted = self._first + len(self._drifts[0])
        self.priors = fit.priors(self._belief)

    def at(self, states: IntArray) -> Operating:
        """The prediction for states of shape (..., elements)."""
        belief, expected = self._belief, self._expected(states) * self._gains
        waves = belief.waves(
            self._words(states), expected, belief.tx_drift, self._unit(self._gains)
        )
        fields = belief.terms(waves[1]) @ self._coupling(self.h, self._rows).T
        return Operating(states, *waves, fields)

    def as_measured(self, point: Operating, fields: ComplexArray, noise: float) -> Operating:
        """Moved to its reading, by what the reading's noise does not explain."""
        miss = fields - point.fields
        share = max(1 - noise / (np.mean(np.abs(miss) ** 2) + 1e-300), 0)
        return replace(point, fields=point.fields + share * miss)

    def as_read(self, waves: ComplexArray, unsure: Any = 0.0) -> Any:
        """What these waves would read, if they have the further variance `unsure`."""
        return waves

    def as_added(self, shares: ComplexArray, states: IntArray) -> Any:
        """What each column of waves adds to the reading of the states whose fields include it."""
        return shares

    def corrected(self, fields: ComplexArray) -> Any:
        """A band's readings, less what has been learned of the receivers' own errors."""
        return fields

    def columns(self, point: Operating, h: ComplexArray | None = None) -> ComplexArray:
        """How the readings move with each weight, here or at the frequencies of `h`."""
        h = self._coupling(self.h if h is None else h, self._rows)
        return self.through(point, self._belief.linearised(h, point.waves))

    def through(self, point: Operating, rows: ComplexArray) -> ComplexArray:
        """How ``rows @ waves`` moves with each weight."""
        return self._belief.columns(rows, point.match)

    def table(self, base: Operating | None = None) -> ComplexArray:
        """What every state sends, shape (elements, states). With `base`, each also has what its
        own change of Γ would reflect there, so that the readings move by its `columns`."""
        every = np.arange(self.quantizer.n_states)
        words, (errors, matches) = self._words(every), self._belief.tables
        if self._table is None:
            self._table = self._sent(every[:, None], errors[:, words].T).T
        if base is None:
            return self._table
        return self._table + (matches[:, words] - base.match[:, None]) * base.returned[:, None]

    def moves(self, base: Operating, states: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The change of weight, and of Γ, from `base` to states of shape (elements, count)."""
        sent, match = self._own(states)
        match = match - base.match[:, None]
        return sent - base.sent[:, None] + match * base.returned[:, None], match

    def doubts(self, base: Operating, states: IntArray, anchored: bool = True) -> FloatArray:
        """The variance of those changes of weight. Unless `base` is `anchored` by a reading, it is
        that of the new weights themselves."""
        both = np.column_stack([base.states, states])
        sent = self._own(both)[0]
        waves = self._changes(both, sent, base.returned)
        variances = np.array(
            [e.doubts(each, anchored) for e, each in zip(self._belief.elements, waves, strict=True)]
        )
        power, moved = np.abs(sent[:, 1:]) ** 2, np.abs(sent[:, 1:] - sent[:, :1]) ** 2
        # What is fitted but not kept grows with the move, as its likeness to `base` falls.
        priors = self.priors
        turned = priors.coupling * self._belief.column_unknown + 3 * priors.bending
        variances += turned[:, None] * moved + (3 * priors.pulling + 2 * self._unlearned) * power
        return variances * (states != base.states[:, None]) if anchored else variances

    def variance(self, point: Operating, rows: ComplexArray) -> Any:
        """Of ``rows @ point.waves``, for one row or several."""
        total = np.abs(rows) ** 2 @ self.doubts(point, point.states[:, None], anchored=False)[:, 0]
        if self._last_fit:
            terms = self._changes(point.states[:, None], point.sent[:, None], point.returned)
            shared = self._last_fit.shared_variances(terms, np.atleast_2d(rows))
            total += np.reshape(shared, np.shape(total))
        return np.maximum(total, 0.0)

    def _expected(self, states: IntArray) -> ComplexArray:
        """What they send before each element's own error."""
        return self.expected.values(states)

    def _own(self, states: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The weight and Γ of states (elements, count)."""
        belief = self._belief
        error, match = belief.tables[:, np.arange(self.size)[:, None], self._words(states)]
        return self._sent(states.T, error.T).T, match

    def _sent(self, states: IntArray, errors: ComplexArray) -> ComplexArray:
        expected, unit = self._expected(states) * self._gains, self._unit(self._gains)
        return with_error(expected, errors, self._belief.tx_drift, unit)

    def _unit(self, gains: ComplexArray) -> Any:
        return None if self.expected.is_polar else gains * self.expected.reach

    def _changes(self, states: IntArray, sent: ComplexArray, returned: ComplexArray) -> list[Waves]:
        """Each element's, now, for states (elements, count)."""
        lever = lever_of(sent.T, self._belief.tx_drift, self._unit(self._gains)).T
        words, returning = self._words(states), np.broadcast_to(returned[:, None], sent.shape)
        now = np.full(states.shape[1], self.tx_drifted)
        return [Waves(words[n], sent[n], returning[n], now, lever[n]) for n in range(self.size)]

    def _coupling(self, h: ComplexArray, rows: Any) -> ComplexArray:
        belief = self._belief
        return np.exp(belief.rx_drift[rows, None]) * (h + self._given[rows] * belief.h_error[rows])

    def _words(self, states: IntArray) -> IntArray:
        """Word 0 is the state that the coupling was measured in."""
        quantizer = self.quantizer
        phase, atten = quantizer.codes(states)
        from_phase, from_atten = quantizer.codes(self.expected.unit_state)
        return ((phase ^ from_phase) << quantizer.atten_bits | atten ^ from_atten) * self.learns


def among(link: Link, ports: tuple[int, ...]) -> ComplexArray:
    """The coupling among some ports. A pair that was not measured counts as zero."""
    return np.nan_to_num(link.centre.s[0][np.ix_(*[port_index(ports)] * 2)])
