"""The model of a bench with a beamformer on each side, whose one reading is z = rᵀ·H·x.

By reciprocity a receive element's weight r has the same errors and reflections as a transmit
element's wave x. So the model's elements are the transmit ports and then the receive ports, and its
coupling is H as a single row, which multiplies every product r_m·x_n.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from rfsoc_star.algorithms.feedback.belief import Belief
from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating, among
from rfsoc_star.algorithms.star.link import Link, level_bound
from rfsoc_star.array.codes import CodeTable, MeasuredTable, NominalTable, StateTable
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray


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
    """

    def __init__(self, link: Link, states: StateTable | None) -> None:
        self.sides = slice(len(link.tx)), slice(len(link.tx), None)
        self._band = link.h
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
