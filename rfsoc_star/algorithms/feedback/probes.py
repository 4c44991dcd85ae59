"""Choose codes that teach the model something, and that keep every receiver under a ceiling."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.star.link import level_bound
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_NEARBY = 22
_FAR_CHOICES = 24
_TRIES = 3
# In order of choice. A small turn is less sure, and a weak element must be turned up to be heard.
_TURNS = np.array([np.exp(0.25j * np.pi), 1j, -1, -3, -10, -30, np.exp(0.125j * np.pi)])


def nearest(table: ComplexArray, weights: ComplexArray, count: int) -> IntArray:
    """The usable states closest to each weight, shape (elements, count)."""
    distance = np.nan_to_num(np.abs(table - weights[:, None]), nan=np.inf)
    count = min(count, distance.shape[1])
    found = np.argpartition(distance, count - 1, axis=1)[:, :count]
    usable = np.isfinite(np.take_along_axis(distance, found, axis=1))
    return np.where(usable, found, distance.argmin(axis=1)[:, None])


class Prober:
    """Plans steps away from `base`, none of which is likely to pass the amplitude `ceiling`."""

    def __init__(
        self,
        model: ArrayModel,
        base: Operating,
        ceiling: float,
        rng: np.random.Generator,
        anchored: bool = True,
    ) -> None:
        self._model, self._base, self._ceiling, self._rng = model, base, ceiling, rng
        self._columns, self._anchored = model.columns(base), anchored

    def foresee(self, states: IntArray, doubts: FloatArray | None = None) -> list[Trial]:
        """For states (count, elements), with the variance of each one's move if that is known."""
        model, base = self._model, self._base
        doubts = model.doubts(base, states.T).T if doubts is None else doubts
        fields = model.at(states).fields + base.fields - model.at(base.states).fields
        spread = doubts @ np.abs(self._columns.T) ** 2
        return list(map(Trial, states, level_bound(fields, spread), fields, spread.sum(axis=1)))

    def local(
        self, options: IntArray, odds: FloatArray, doubts: FloatArray, count: int
    ) -> list[Trial]:
        """Move every element among its likeliest options, most often to the least known."""
        likeliest = np.argsort(-odds, axis=1)[:, :_NEARBY]
        options = np.take_along_axis(options, likeliest, 1)
        odds, doubts = (np.take_along_axis(each, likeliest, 1) for each in (odds, doubts))
        liking = odds**0.5 * (doubts + 0.25 * doubts.mean(axis=1, keepdims=True)) ** 0.5
        return self._draw(options, doubts, liking, 1.0, count)

    def far(self, count: int) -> list[Trial]:
        """Large changes, which show the true size of each weight and the effect of every bit.

        Some move a few elements far, and some turn all but a few off. The rest turn and shrink the
        whole beam, which keeps the null, so that even the elements beside the receivers visit all
        their bits.
        """
        model, base, rng = self._model, self._base, self._rng
        table, quantizer, size = model.expected, model.quantizer, model.size
        scales = 10 ** -(1.0 * rng.random((count, 1)) ** 2) * np.exp(
            2j * np.pi * rng.random((count, 1))
        )
        many = int(count * 0.25)
        turned = self.foresee(self.rounded(scales[: 2 * many + 1] * base.waves))
        turned = [trial for trial in turned if trial.level <= self._ceiling][:many]

        # A turn at the same attenuation leaves Γ alone, and an element that is off sends nothing.
        phases = rng.integers(quantizer.n_phase, size=(_FAR_CHOICES, size))
        attens = (quantizer.n_atten * rng.random(phases.shape) ** 2).astype(int)
        attens[::2], attens[1::4] = quantizer.codes(base.states)[1], quantizer.n_atten - 1
        options = quantizer.states(phases, attens)
        options = np.where(np.isnan(table.values(options)), base.states, options)
        share = min(1 * len(base.fields) / size / 1.5, 0.5 * 1)

        alone = []
        if quantizer.n_atten > 1 and 0.5:
            off = model.at(nearest(model.table(), np.zeros(size, complex), 1)[:, 0])
            amplitudes = table.reach * 10 ** -rng.random(phases.shape)
            dim = nearest_states(table, amplitudes * np.exp(2j * np.pi * rng.random(phases.shape)))
            dim[::4] = base.states
            alone = Prober(model, off, self._ceiling, rng, False)._jumps(
                dim.T, share, int((count - len(turned)) * 0.5)
            )
        return self._jumps(options.T, share, count - len(turned) - len(alone)) + turned + alone

    def rounded(self, waves: ComplexArray) -> IntArray:
        """States whose waves on the antennas are close to these, shape (..., elements)."""
        model = self._model
        states = nearest_states(model.expected, waves)
        point = model.at(states)
        gains = np.where(model.live, point.sent / model.expected.values(states), 1)
        return nearest_states(model.expected, (waves - point.match * point.returned) / gains)

    def turns(self, elements: IntArray, clear: float) -> Iterator[Trial]:
        """A safe change of each element alone: the gentlest whose power at the receivers is over
        `clear`, or else the largest."""
        model, base = self._model, self._base
        options = nearest_states(
            model.expected, _TURNS[:, None] * model.expected.values(base.states)
        )
        doubts = model.doubts(base, options.T).T
        for element in elements:
            alone = np.arange(model.size) == element
            trials = self.foresee(np.where(alone, options, base.states), doubts * alone)
            trials = [
                t for t in trials if t.level <= self._ceiling and (t.states != base.states).any()
            ]
            powers = np.array([np.linalg.norm(t.expected - base.fields) ** 2 for t in trials])
            if trials:
                yield trials[np.argmax(np.minimum(powers, clear + 1e-300))]

    def _jumps(self, options: IntArray, share: float, count: int) -> list[Trial]:
        sizes = np.abs(self._model.moves(self._base, options)[0])
        doubts = self._model.doubts(self._base, options, self._anchored)
        return self._draw(options, doubts, sizes, share, count)

    def _draw(
        self,
        options: IntArray,
        doubts: FloatArray,
        liking: FloatArray,
        share: float,
        count: int,
    ) -> list[Trial]:
        """Up to `count` probes, each moving about `share` of the elements to one of their options.

        A move is made only if the probe stays under the ceiling. One that is refused is drawn again
        after the others, which may by then have moved the receivers the other way.
        """
        rng, model, base = self._rng, self._model, self._base
        shifts = model.moves(base, options)[0]
        probes, fields = np.tile(base.states, (count, 1)), np.tile(base.fields, (count, 1))
        variances = np.tile(
            model.doubts(base, base.states[:, None], False).T * (not self._anchored), (count, 1)
        )
        spread = variances @ np.abs(self._columns.T) ** 2
        turns = rng.random(probes.shape).argsort(axis=0) + rng.random(model.size)
        waiting = (turns < share * count) & model.live
        odds = np.cumsum(liking + 1e-30, axis=1)
        for _ in range(_TRIES):
            for element in rng.permutation(np.flatnonzero(waiting.any(axis=0))):
                chosen = np.searchsorted(odds[element], rng.random(count) * odds[element, -1])
                column = self._columns[:, element]
                moved = fields + shifts[element, chosen, None] * column
                wider = spread + doubts[element, chosen, None] * np.abs(column) ** 2
                made = waiting[:, element] & (level_bound(moved, wider) <= self._ceiling)
                fields[made], spread[made], waiting[made, element] = moved[made], wider[made], False
                probes[made, element] = options[element, chosen[made]]
                variances[made, element] = doubts[element, chosen[made]]
        changed = (probes != base.states).any(axis=1)
        trials = self.foresee(probes[changed], variances[changed])
        return [trial._replace(level=min(trial.level, self._ceiling)) for trial in trials]
