"""Choose codes that teach the model something, and that keep every receiver under a ceiling."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.feedback.model import ArrayModel, Operating
from rfsoc_star.algorithms.star.link import level_bound
from rfsoc_star.array.codes import MeasuredTable, nearest_states
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

_NEARBY = 22
_FAR_CHOICES = 24
_TRIES = 3


def level_bounds(model: ArrayModel, base: Operating, trials: IntArray) -> FloatArray:
    """The amplitude that the worst receiver is unlikely to pass, for trials (count, elements)."""
    variances = model.moves(base, trials.T)[1]
    fields = np.array([model.at(states).fields for states in trials]).reshape(-1, len(base.fields))
    return level_bound(fields, variances.T @ np.abs(base.columns.T) ** 2)


def nearest(table: ComplexArray, weights: ComplexArray, count: int) -> IntArray:
    """The usable states closest to each weight, shape (elements, count)."""
    distance = np.nan_to_num(np.abs(table - weights[:, None]), nan=np.inf)
    count = min(count, distance.shape[1])
    found = np.argpartition(distance, count - 1, axis=1)[:, :count]
    usable = np.isfinite(np.take_along_axis(distance, found, axis=1))
    return np.where(usable, found, distance.argmin(axis=1)[:, None])


def local_probes(
    model: ArrayModel,
    base: Operating,
    options: IntArray,
    odds: FloatArray,
    ceiling: float,
    count: int,
    rng: np.random.Generator,
) -> IntArray:
    """Move every element among its likeliest options, most often to the least known."""
    likeliest = np.argsort(-odds, axis=1)[:, :_NEARBY]
    options = np.take_along_axis(options, likeliest, axis=1)
    odds = np.take_along_axis(odds, likeliest, axis=1)
    shifts, variances = model.moves(base, options)
    liking = np.sqrt(odds * (variances + variances.mean(axis=1, keepdims=True) / 4))
    return _draw(model, base, options, shifts, variances, liking, 1.0, ceiling, count, rng)


def far_probes(
    model: ArrayModel,
    base: Operating,
    table: MeasuredTable,
    ceiling: float,
    count: int,
    rng: np.random.Generator,
) -> IntArray:
    """Large changes, which show the true size of each weight and the effect of every bit.

    Some move a few elements far, and some turn all but a few off. The rest turn and shrink the
    whole beam, which keeps the null, so that even the elements beside the receivers visit all
    their bits.
    """

    size = len(base.states)
    turned = np.zeros((0, size), int)
    if len(model.joint) == size:
        scales = 10 ** -(rng.random((count, 1)) ** 2) * np.exp(2j * np.pi * rng.random((count, 1)))
        turned = nearest_states(table, scales * base.sent)
        turned = turned[level_bounds(model, base, turned) <= ceiling][: count // 4]
    # A turn at the same attenuation leaves Γ as it is, and an element that is off sends nothing.
    quantizer = table.quantizer
    phases = rng.integers(quantizer.n_phase, size=(_FAR_CHOICES, size))
    attens = (quantizer.n_atten * rng.random(phases.shape) ** 2).astype(int)
    attens[::2], attens[1::4] = quantizer.codes(base.states)[1], quantizer.n_atten - 1
    options = quantizer.states(phases, attens)
    options = np.where(np.isnan(table.values(options)), base.states, options).T
    share = min(len(base.fields) / len(model.joint) / 1.5, 0.5)

    def moved(start: Operating, options: IntArray, count: int) -> IntArray:
        shifts, variances = model.moves(start, options)
        return _draw(
            model, start, options, shifts, variances, np.abs(shifts), share, ceiling, count, rng
        )

    alone = turned[:0]
    if len(model.joint) == size and quantizer.n_atten > 1:
        off = model.at(nearest(table.weights, np.zeros(size, complex), 1)[:, 0])
        amplitudes = table.reach * 10 ** -rng.random(phases.shape)
        dim = nearest_states(table, amplitudes * np.exp(2j * np.pi * rng.random(phases.shape)))
        dim[::4] = base.states
        alone = moved(off, dim.T, (count - len(turned)) // 2)
    return np.vstack([moved(base, options, count - len(turned) - len(alone)), turned, alone])


def _draw(
    model: ArrayModel,
    base: Operating,
    options: IntArray,
    shifts: ComplexArray,
    variances: FloatArray,
    liking: FloatArray,
    share: float,
    ceiling: float,
    count: int,
    rng: np.random.Generator,
) -> IntArray:
    """Up to `count` probes, each moving about `share` of the elements to one of their options.

    A move is made only if the probe stays under the ceiling. One that is refused is drawn again
    after the others, which may by then have moved the receivers the other way.
    """
    probes, fields = np.tile(base.states, (count, 1)), np.tile(base.fields, (count, 1))
    spread = np.zeros(fields.shape)
    turns = rng.random((count, len(base.states))).argsort(axis=0) + rng.random(len(base.states))
    waiting = turns < share * count
    odds = np.cumsum(liking + 1e-30, axis=1)
    for _ in range(_TRIES):
        for element in rng.permutation(model.joint):
            chosen = np.searchsorted(odds[element], rng.random(count) * odds[element, -1])
            column = base.columns[:, element]
            moved = fields + shifts[element, chosen, None] * column
            wider = spread + variances[element, chosen, None] * np.abs(column) ** 2
            made = waiting[:, element] & (level_bound(moved, wider) <= ceiling)
            fields[made], spread[made], waiting[made, element] = moved[made], wider[made], False
            probes[made, element] = options[element, chosen[made]]
    return probes[(probes != base.states).any(axis=1)]


def most_informative(model: ArrayModel, trials: IntArray, count: int) -> IntArray:
    """Choose `count` trials, each the one least well predicted by those before it."""
    if len(trials) <= count:
        return trials
    covariance, noise = model.joint_covariance(trials)
    noise += 1e-2 * noise.mean() + 1e-30
    chosen: list[int] = []
    for _ in range(count):
        worth = (covariance.diagonal().real.reshape(noise.shape) / noise).max(axis=1)
        worth[chosen] = -np.inf
        chosen.append(best := int(worth.argmax()))
        own = slice(best * noise.shape[1], (best + 1) * noise.shape[1])
        reading = covariance[own, own] + np.diag(noise[best])
        covariance = covariance - covariance[:, own] @ np.linalg.solve(reading, covariance[own])
    return trials[chosen]
