"""Choose codes that teach the model something, and that keep every receiver under a ceiling."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.algorithms.star.link import level_bound
from rfsoc_star.array.codes import nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_NEARBY = 16
_FAR_CHOICES = 24
_TRIES = 3
_SPARE = 1.06  # 0.5 dB
# In order of choice. A small turn is less sure, a loud receiver allows only some directions, and a
# weak element must be turned up to be heard.
_TURNS = np.append(
    np.exp(1j * np.radians([45, -45, 90, -90, 180, 22.5, -22.5])), [0.6, 1.4, 0.1, -3, -10, -30]
)


def nearest(table: ComplexArray, weights: ComplexArray, count: int, among: float = 1) -> IntArray:
    """The usable states closest to each weight, shape (elements, count). They are picked from
    `among` times as many, ever more thinly."""
    distance = np.nan_to_num(np.abs(table - weights[:, None]), nan=np.inf)
    count = min(count, distance.shape[1])
    pool = int(np.clip(among * count, count, distance.shape[1]))
    found = np.argpartition(distance, pool - 1, axis=1)[:, :pool]
    if pool > count:
        ranks = np.arange(count) + ((pool - count) * np.linspace(0, 1, count) ** 3).astype(int)
        order = np.argsort(np.take_along_axis(distance, found, axis=1), axis=1)
        found = np.take_along_axis(found, order[:, ranks], axis=1)
    usable = np.isfinite(np.take_along_axis(distance, found, axis=1))
    return np.where(usable, found, distance.argmin(axis=1)[:, None])


class Prober:
    """Plans steps away from `base`, none of which is likely to pass the amplitude `ceiling`."""

    def __init__(
        self, model: ArrayModel, base: Operating, ceiling: float, rng: np.random.Generator
    ) -> None:
        self._model, self._base, self._ceiling, self._rng = model, base, ceiling, rng
        self._columns = model.columns(base)

    def foresee(self, states: IntArray, doubts: FloatArray) -> list[Trial]:
        """For states (count, elements), and the variance of each element's move to them."""
        model, base = self._model, self._base
        fields = model.at(states).fields + base.fields - model.at(base.states).fields
        spread = doubts @ np.abs(self._columns.T) ** 2
        levels, spread = self._level(fields, spread), spread + base.unsure
        return list(map(Trial, states, levels, model.as_read(fields, spread), spread.sum(axis=1)))

    def local(
        self, options: IntArray, odds: FloatArray, doubts: FloatArray, count: int
    ) -> list[Trial]:
        """Move every element among its likeliest options, most often to the least known."""
        likeliest = np.argsort(-odds, axis=1)[:, :_NEARBY]
        options = np.take_along_axis(options, likeliest, 1)
        odds, doubts = (np.take_along_axis(each, likeliest, 1) for each in (odds, doubts))
        liking = np.sqrt(odds * (doubts + doubts.mean(axis=1, keepdims=True) / 4))
        return self._draw(options, doubts, liking, 1.0, count)

    def around(self, count: int) -> list[Trial]:
        """Random moves that are a little louder than the present leakage, and so show its phase."""
        model, base = self._model, self._base
        leakage = np.sum(np.abs(base.fields) ** 2 + base.unsure)
        size = 2 * np.sqrt(leakage / (model.column_power @ np.abs(base.sent) ** 2))
        size = np.clip(size, 3 * model.expected.rounding_error, 0.3)
        moves = size * np.exp(2j * np.pi * self._rng.random((_NEARBY, model.size)))
        options = nearest_states(model.expected, model.expected.values(base.states) * (1 + moves)).T
        return self._draw(options, model.doubts(base, options), np.ones(options.shape), 1.0, count)

    def far(self, count: int) -> list[Trial]:
        """Large changes, which show the true size of each weight and the effect of every bit."""
        model, base, rng = self._model, self._base, self._rng
        quantizer = model.quantizer
        # A turn at the same attenuation leaves Γ alone, and an element that is off sends nothing.
        phases = rng.integers(quantizer.n_phase, size=(_FAR_CHOICES, model.size))
        attens = (quantizer.n_atten * rng.random(phases.shape) ** 2).astype(int)
        attens[::2], attens[1::4] = quantizer.codes(base.states)[1], quantizer.n_atten - 1
        options = quantizer.states(phases, attens)
        if not (table := model.expected).is_polar:
            sizes = table.reach * rng.random(phases.shape) ** 0.5
            sizes[::2], sizes[1::4] = np.abs(table.values(base.states)), 0
            options = nearest_states(table, sizes * np.exp(2j * np.pi * rng.random(sizes.shape)))
        options = np.where(np.isnan(model.expected.values(options)), base.states, options).T
        # About as many elements move as one reading can tell apart.
        share, sizes = 1.3 * len(base.fields) / model.size, np.abs(model.moves(base, options)[0])
        return self._draw(options, model.doubts(base, options), sizes, min(share, 1), count)

    def turns(self, elements: Iterable[int], clear: float) -> Iterator[Trial]:
        """A safe change of each element alone: the gentlest whose power at the receivers is over
        `clear`, or else the largest."""
        model, base = self._model, self._base
        wanted = _TURNS[:, None] * model.expected.values(base.states)
        options = nearest_states(model.expected, wanted)
        doubts = model.doubts(base, options.T).T
        for element in elements:
            alone, moved = np.arange(model.size) == element, options != base.states
            states = np.where(alone, options, base.states)[moved[:, element]]
            trials = self.foresee(states, (doubts * alone)[moved[:, element]])
            if not (safe := [trial for trial in trials if trial.level <= self._ceiling]):
                continue
            if model.power_only:
                yield from self._either_way(safe, clear)
            else:
                powers = [np.linalg.norm(trial.expected - base.fields) ** 2 for trial in safe]
                yield safe[np.argmax(np.minimum(powers, clear + 1e-300))]

    def _either_way(self, turns: list[Trial], clear: float) -> Iterator[Trial]:
        """A change may lie across the present wave, and leave its magnitude alone. So two are
        made, and each is due to show only a part of its size."""
        model, base = self._model, self._base
        moves = model.at(np.array([turn.states for turn in turns])).fields
        sizes, now = (
            np.abs(moves - model.at(base.states).fields),
            model.as_read(base.fields, base.unsure),
        )
        powers = np.minimum((sizes**2).sum(axis=1), max(clear, 9 * now @ now) + 1e-300)
        for index in np.argsort(-powers, kind="stable")[:2]:
            yield turns[index]._replace(
                expected=now + np.maximum(sizes[index] / 2, sizes[index] - 2 * now)
            )

    def _level(self, fields: ComplexArray, variances: FloatArray) -> FloatArray:
        """Where the present phases are in doubt, a move may add more leakage than it seems to."""
        if np.any(unsure := self._base.unsure):
            move, now = np.abs(fields - self._base.fields), np.abs(self._base.fields) ** 2 + unsure
            likely = np.sqrt(np.abs(fields) ** 2 + unsure + 3 * move * np.sqrt(unsure))
            fields = np.minimum(likely, np.sqrt(now) + move)
        return level_bound(fields, variances)

    def _draw(
        self, options: IntArray, doubts: FloatArray, liking: FloatArray, share: float, count: int
    ) -> list[Trial]:
        """Up to `count` probes, each moving about `share` of the elements to one of their options.

        A move is made only if the probe stays under the ceiling. One that is refused is drawn again
        after the others, which may by then have moved the receivers the other way.
        """
        rng, model, base = self._rng, self._model, self._base
        shifts = model.moves(base, options)[0]
        probes, fields = np.tile(base.states, (count, 1)), np.tile(base.fields, (count, 1))
        spread, variances = np.zeros(fields.shape), np.zeros(probes.shape)
        turns = rng.random(probes.shape).argsort(axis=0) + rng.random(model.size)
        waiting = (turns < share * count) & model.live
        odds = np.cumsum(liking + 1e-30, axis=1)
        for _ in range(_TRIES):
            for element in rng.permutation(np.flatnonzero(waiting.any(axis=0))):
                chosen = np.searchsorted(odds[element], rng.random(count) * odds[element, -1])
                column = self._columns[:, element]
                moved = fields + shifts[element, chosen, None] * column
                wider = spread + doubts[element, chosen, None] * np.abs(column) ** 2
                made = waiting[:, element] & (self._level(moved, wider) <= self._ceiling)
                fields[made], spread[made], waiting[made, element] = moved[made], wider[made], False
                probes[made, element] = options[element, chosen[made]]
                variances[made, element] = doubts[element, chosen[made]]
        changed = (probes != base.states).any(axis=1)
        trials = self.foresee(probes[changed], variances[changed])
        # The reflections between moves that are made together were not counted above.
        return [trial for trial in trials if trial.level <= _SPARE * self._ceiling]
