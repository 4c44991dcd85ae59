"""Probe the elements' states through the receivers, and keep the table that results."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rfsoc_star.algorithms.star.probing import group_elements, unmix
from rfsoc_star.algorithms.star.states import StateBelief, StateModel
from rfsoc_star.array.codes import CodeTable, MeasuredTable, NominalTable, StateError
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import HardwareError

Probe = Callable[[IntArray], ComplexArray]
"""Applies states and returns the receivers' fields. Each call is one step."""

_MAX_TABLE = 2**23
_MAX_CODES = 1024
# Readings that miss the coupling's prediction by more than this share are not of this array.
_IMPLAUSIBLE = 0.5


class Learner:
    """Every probe is a change from a base state that keeps the receivers quiet, so the other
    elements drop out, and neither an on/off switch nor an absolute level is needed."""

    def __init__(
        self, h: ComplexArray, gains: ComplexArray, expected: CodeTable, error: StateError
    ) -> None:
        """`expected` is what the states are thought to give, and includes the channels' `gains`."""
        quantizer = expected.quantizer
        self._h, self._quantizer, self._error = h, quantizer, error
        self.gains = gains.copy()
        self.noise = 0.0
        """The variance of one receiver's reading."""
        small = max(quantizer.n_phase, quantizer.n_atten) <= _MAX_CODES
        self.learns = error.variance > 0 and small and len(gains) * quantizer.n_states <= _MAX_TABLE
        self._relative: ComplexArray | None = None
        self._beliefs = []
        if self.learns or isinstance(expected, MeasuredTable):
            self._relative = (expected.values(np.arange(quantizer.n_states)[:, None]) / gains).T
        if self.learns and self._relative is not None:
            model = StateModel(quantizer, error)
            self._beliefs = [StateBelief(model, row) for row in self._relative]
        self._table: CodeTable | None = None

    @property
    def table(self) -> CodeTable:
        if self._table is None:
            self._table = NominalTable(self._quantizer, self.gains)
            if (relative := self._relative) is not None:
                if self.learns:
                    relative = np.array([belief.weights() for belief in self._beliefs])
                self._table = MeasuredTable(self._quantizer, self.gains[:, None] * relative)
        return self._table

    def doubt(self, base: IntArray) -> FloatArray | None:
        """The variance of every state's weight, given that `base` has been measured."""
        if not (self.learns and isinstance(self.table, MeasuredTable)):
            return None
        relative = [belief.doubt(state) for belief, state in zip(self._beliefs, base, strict=True)]
        return np.abs(self.table.weights) ** 2 * relative

    def variances(self, states: IntArray) -> FloatArray:
        """Of the weights of `states` themselves."""
        relative = [belief.variance(s) for belief, s in zip(self._beliefs, states, strict=False)]
        return np.abs(self.table.values(states)) ** 2 * (relative or self._error.variance)

    def learn_bits(self, probe: Probe, base: IntArray, budget: int) -> None:
        """Return to code 0, then flip each bit of each part in turn."""
        quantizer, wanted = self._quantizer, {}
        for element, (phase, atten) in enumerate(zip(*quantizer.codes(base), strict=True)):
            codes = [(0, 0), *((phase ^ 1 << bit, atten) for bit in range(quantizer.phase_bits))]
            for bit in range(quantizer.atten_bits):
                flipped = atten ^ 1 << bit
                codes.append((phase, flipped if flipped < quantizer.n_atten else 1 << bit))
            wanted[element] = quantizer.states(*np.transpose(codes)).tolist()
        self._learn(probe, base, wanted, budget, check=True)

    def learn_neighbours(
        self, probe: Probe, base: IntArray, reach: int, budget: int, worth: float
    ) -> None:
        """Probe the codes within `reach` of `base` whose doubt could leak more than `worth`."""
        quantizer, doubt, wanted = self._quantizer, self.doubt(base), {}
        if doubt is None:
            return
        power = (np.abs(self._h) ** 2).sum(axis=0)
        for element, (phase, atten) in enumerate(zip(*quantizer.codes(base), strict=True)):
            codes = [
                pair
                for step in range(-reach, reach + 1)
                for pair in (((phase + step) % quantizer.n_phase, atten), (phase, atten + step))
                if 0 <= pair[1] < quantizer.n_atten
            ]
            states = np.unique(quantizer.states(*np.transpose(codes)))
            leaks = power[element] * doubt[element, states]
            if (worthwhile := leaks > max(worth, 4 * self.noise)).any():
                wanted[element] = states[worthwhile].tolist()
        self._learn(probe, base, wanted, budget)

    def resurvey(self, probe: Probe, base: IntArray) -> None:
        """Measure each channel's drift, by reversing its weight."""
        phase, atten = self._quantizer.codes(base)
        reverse = self._quantizer.states(phase ^ self._quantizer.n_phase // 2, atten)
        expected = self.table.values(reverse) - self.table.values(base)
        for group in group_elements(self._h, range(len(base)), 2 * self.noise):
            changes, variance = self._changes(probe, base, group, reverse[None, group])
            # Trust a reading as far as its noise allows against a few degrees of drift.
            trust = 1 / (1 + variance / np.abs(0.05 * expected[group]) ** 2)
            self.gains[group] *= 1 + trust * (changes[0] / expected[group] - 1)
        self._table = None

    def _learn(
        self,
        probe: Probe,
        base: IntArray,
        wanted: dict[int, list[int]],
        budget: int,
        check: bool = False,
    ) -> None:
        for index, group in enumerate(group_elements(self._h, wanted, 2 * self.noise)):
            count = max(len(wanted[element]) for element in group)
            budget -= count + 1
            if budget < 0:
                break
            plan = np.array([np.resize(wanted[element], count) for element in group]).T
            changes, variance = self._changes(probe, base, group, plan)
            changes, variance = (
                changes / self.gains[group],
                variance / np.abs(self.gains[group]) ** 2,
            )
            if check and index == 0:
                self._require_plausible(changes, plan, base[group], group)
            for column, element in enumerate(group):
                self._beliefs[element].observe(
                    [
                        # The coupling's own noise scales with the size of the change.
                        (state, base[element], change, variance[column] * (1 + abs(change) ** 2))
                        for state, change in zip(plan[:, column], changes[:, column], strict=True)
                    ]
                )
        self._table = None

    def _changes(
        self, probe: Probe, base: IntArray, group: list[int], plan: IntArray
    ) -> tuple[ComplexArray, FloatArray]:
        """How the group's weights differ from the base's in each row of `plan`."""
        trials = np.tile(base, (len(plan), 1))
        trials[:, group] = plan
        quiet = probe(base)
        separate, inflation = unmix(self._h[:, group])
        changes = np.array([probe(trial) - quiet for trial in trials]) @ separate.T
        return changes, 2 * self.noise * inflation

    def _require_plausible(
        self, changes: ComplexArray, plan: IntArray, base: IntArray, group: list[int]
    ) -> None:
        assert self._relative is not None
        expected = self._relative[group, plan] - self._relative[group, base]
        miss = np.linalg.norm(changes - expected) / np.linalg.norm(expected)
        if miss > _IMPLAUSIBLE:
            raise HardwareError(
                f"changing the codes moves the receivers {miss:.0%} away from what the coupling "
                "predicts. Check the order of the ports and of the word's bits, whether a higher "
                "phase code leads, the scale of the readings, and that they are above the noise"
            )
