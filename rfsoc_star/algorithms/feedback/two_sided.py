"""The model of a bench with a beamformer on each side, whose one reading is z = rᵀ·H·x.

By reciprocity a receive element's weight r has the same errors and reflections as a transmit
element's wave x. So the model's elements are the transmit ports and then the receive ports, and its
coupling is H as a single row, which multiplies every product r_m·x_n.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from rfsoc_star.algorithms.feedback.batch import BatchFit
from rfsoc_star.algorithms.feedback.belief import Belief
from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating, among
from rfsoc_star.algorithms.star.link import Link, level_bound
from rfsoc_star.array.codes import (
    CodeTable,
    MeasuredTable,
    NominalTable,
    StateTable,
    nearest_states,
)
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# In nepers a bit, how much loss a side's parts may have in common. It is believed only at this χ².
_COMMON_LOSS, _SIGNIFICANT = 0.03, 12.0
_LOUDER = 2.0


@dataclass(frozen=True, eq=False)
class TwoSidedBelief(Belief):
    """The first `senders` elements transmit."""

    senders: int = 0

    def terms(self, waves: ComplexArray) -> ComplexArray:
        x, r = np.split(waves, [self.senders], axis=-1)
        return (r[..., None] * x[..., None, :]).reshape(*waves.shape[:-1], -1)

    def linearised(self, h: ComplexArray, waves: ComplexArray) -> ComplexArray:
        x, r = np.split(waves, [self.senders], axis=-1)
        h = h.reshape(*h.shape[:-1], -1, self.senders)
        return np.concatenate([(r[..., None, :] @ h)[..., 0, :], (h @ x[..., None])[..., 0]], -1)

    @property
    def column_unknown(self) -> FloatArray:
        return np.ones(len(self.elements))


class TwoSidedModel(ArrayModel):
    """What one side's weights do depends on the other's, so some of it holds only near the codes
    that it was last told to `centre_on`.

    Attributes
    ----------
    sides : the transmit and the receive elements.
    column_doubts : the variance of how the output moves with each weight. For a receive element,
        that is the variance of the wave that reaches it.
    loss_doubts : the variance of each side's common loss a bit, once it is seen to have one.
    """

    def __init__(self, link: Link, states: StateTable | None) -> None:
        self.sides = slice(len(link.tx)), slice(len(link.tx), None)
        self._band, self._loss, self.loss_doubts = link.h, np.zeros(2), np.zeros(2)
        super().__init__(link, states)
        self.centre_on(np.zeros(self.size, int))

    def _described(
        self, link: Link, states: StateTable | None
    ) -> tuple[ComplexArray, ComplexArray, CodeTable]:
        self.ports, self.channels = link.tx + link.rx, np.append(link.channels, link.rx_channels)
        table: CodeTable = NominalTable(link.quantizer, self.channels)
        if states is not None:
            every = np.arange(link.quantizer.n_states)[:, None]
            weights = [side.values(every).T for side in (link.tx_table(states), link.rx_table())]
            table = MeasuredTable(link.quantizer, np.vstack(weights))
        s = block_diag(among(link, link.tx), among(link, link.rx))
        return link.h_to_output[link.centre_point].reshape(1, -1), s, table

    def _unread(self) -> Belief:
        belief = TwoSidedBelief.unread(self.h, self.s_tx, self.priors)
        return replace(belief, senders=self.sides[0].stop)  # type: ignore[call-arg]

    def bits_set(self, words: IntArray) -> FloatArray:
        """How many each element has, for each side and with the other's at 0."""
        counts = (words[..., None] >> np.arange(int(words.max()).bit_length()) & 1).sum(axis=-1)
        receives = np.arange(self.size) >= self.sides[1].start
        return np.array([counts * ~receives, counts * receives], float)

    def gain_doubts(self, states: IntArray) -> FloatArray:
        """The variance of ln of each side's gain that its common loss leaves."""
        bits = self.bits_set(self._words(states))
        return self.loss_doubts * [
            each[side].mean() ** 2 for each, side in zip(bits, self.sides, strict=True)
        ]

    def _expected(self, states: IntArray) -> ComplexArray:
        if not self._loss.any():
            return super()._expected(states)
        words = self._words(states) + np.zeros(self.size, int)
        return super()._expected(states) * np.exp(
            -np.tensordot(self._loss, self.bits_set(words), 1)
        )

    def _take(self, fit: BatchFit) -> None:
        """One output cannot show each element's size, but it can show a loss that they all have
        with every bit that is set. Left out, that would come straight off the beam's gain."""
        # Only readings far from the null are to be trusted with that.
        sizes = [abs(each.fields[0]) for each in self.readings]
        is_loud = max(sizes[self._fitted :]) > _LOUDER * max(sizes[: self._fitted], default=0)
        if self.learns and is_loud and not self._first:
            score, information = fit.along(lambda words: -self.bits_set(words))
            known = score + information @ self._loss
            covariance: Any = np.linalg.inv(information + np.eye(2) / _COMMON_LOSS**2)
            if self._loss.any() or known @ covariance @ known > _SIGNIFICANT:
                self._loss, self.loss_doubts = covariance @ known, covariance.diagonal()
                self._next = None
                fit = self._next_fit()
        super()._take(fit)

    def listen(self, rows: IntArray) -> None:
        super().listen(rows)
        power = np.abs(self._band).mean(axis=0) ** 2
        self.column_power = np.append(power.sum(axis=0), power.sum(axis=1))

    def centre_on(self, states: IntArray) -> None:
        self._centre = self.at(states)
        self._bounds: dict[bytes, float] = {}
        tx, rx = self.sides
        crossed = np.zeros((self.size, self.size), complex)
        crossed[rx, tx] = self.coupling.reshape(-1, tx.stop)
        self.column_doubts: FloatArray = self.variance(self._centre, crossed + crossed.T)
        self.column_power = np.abs(self.columns(self._centre)[0]) ** 2 + self.column_doubts

    def receiving(self, base: Operating, weights: ComplexArray) -> IntArray:
        """Its transmit states, and the receive states nearest to these weights."""
        tx, rx = self.sides
        states = nearest_states(self.expected, np.append(base.sent[tx], weights))
        return np.append(base.states[tx], states[rx])

    def incident(self, waves: ComplexArray) -> ComplexArray:
        """What reaches each receive element, shape (..., frequencies, receivers)."""
        return np.einsum("fmn,...n->...fm", self.to_receivers, waves[..., self.sides[0]])

    @property
    def to_receivers(self) -> ComplexArray:
        """The coupling over the band, as it has been learned."""
        return self._band + (self.h * self._belief.h_error).reshape(self._band.shape[1:])

    def incident_doubts(self, point: Operating) -> FloatArray:
        """The variance of the wave at each receive element."""
        tx, rx = self.sides
        moved = self.doubts(self._centre, point.states[:, None])[tx, 0]
        return self.column_doubts[rx] + (np.abs(self._band) ** 2).max(axis=0) @ moved

    def level(self, states: IntArray) -> float:
        """The amplitude that no receive element is likely to pass. No reading shows it."""
        if (key := states[self.sides[0]].tobytes()) not in self._bounds:
            point = self.at(states)
            bounds = level_bound(self.incident(point.waves), self.incident_doubts(point))
            self._bounds[key] = float(bounds.max())
        return self._bounds[key]
