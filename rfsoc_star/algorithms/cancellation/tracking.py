"""Following an echo that changes: once at the end of training, or block by block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from rfsoc_star.algorithms.cancellation.model import (
    LINEAR,
    OFFSET,
    Column,
    Model,
    Sources,
    Training,
)
from rfsoc_star.algorithms.cancellation.recording import Read, blocks, complete, known
from rfsoc_star.array.types import BoolArray, ComplexArray

_CHUNKS, _LONGEST_CHUNK = 64, 4096
_MEMORIES = np.array([0.5, 2, 8, 32])  # in blocks, or in unknowns if those are more
_SILENT = 1e-3  # of the peak
_SCORE_KEPT = 0.8  # from one block to the next


def brought_up_to_date(model: Model, training: Training, horizon: int) -> Model:
    """Take the gain and the offset from the last training samples, where they have drifted.

    The result is for the `horizon` samples that follow them.
    """
    length = training.stop - training.start
    if not (step := length // _CHUNKS):
        return model
    ends = range(training.stop - (_CHUNKS - 1) * step, training.stop + 1, step)
    spans = [(end - min(step, _LONGEST_CHUNK), end) for end in ends]
    heard = np.hstack([training.heard(*span) for span in spans])
    echo = np.hstack([model.echo(training.sources, *span) for span in spans])
    heard, left = complete(heard, heard - echo)
    if (chunk := heard.shape[1] // _CHUNKS) < 8:
        return model
    weights, ahead = model.weights.copy(), int(np.clip(horizon // step, 1, _CHUNKS // 4))
    for k, (received, error) in enumerate(zip(heard, left, strict=True)):
        gain, offset = _drift(received - error - weights[0, k], error, chunk, ahead)
        weights[1:, k] *= 1 + gain
        weights[0, k] += offset
    return replace(model, weights=weights)


def _drift(echo: ComplexArray, error: ComplexArray, chunk: int, ahead: int) -> ComplexArray:
    """The changes in gain and offset over the last few chunks.

    The window is the one that best foretold the chunks `ahead` during training. If none did
    better than no change, there is no change.
    """
    scale = np.array([echo.std() or 1, 1])
    rows = np.column_stack([echo / scale[0], np.ones_like(echo), error])[-_CHUNKS * chunk :]
    rows = rows.reshape(_CHUNKS, chunk, 3)
    sums = np.pad(rows[..., :2].conj().swapaxes(1, 2) @ rows, ((1, 0), (0, 0), (0, 0))).cumsum(0)
    now = np.arange(_CHUNKS // 2, _CHUNKS - ahead + 1)
    coming, ends = sums[now + ahead] - sums[now], np.append(now, _CHUNKS)
    best, drift = 0.0, np.zeros(2, complex)
    for window in (1, 2, 4, 8, 16, 32):
        seen = sums[ends] - sums[ends - window]
        # The ridge holds the gain while the transmitter pauses.
        found = np.linalg.solve(seen[..., :2] + 0.01 * window * chunk * np.eye(2), seen[..., 2:])
        past = found[:-1]
        saved = (past.conj() * (2 * coming[..., 2:] - coming[..., :2] @ past)).real.sum()
        if saved > best:
            best, drift = saved, found[-1, :, 0] / scale
    return drift


def track(
    model: Model, sources: Sources, heard: Read, length: int, spare: Sequence[Column], block: int
) -> ComplexArray:
    """The echo in each block of `length` samples, as the blocks before it foretold.

    Many unknowns can be learnt only slowly, so there are two corrections: one of the model's
    columns and the `spare` ones, and then a quick one of each receiver's gain and offset.
    """
    columns = sorted(dict.fromkeys([*model.columns, *spare]), key=lambda c: c.term != LINEAR)
    own = [columns.index(column) for column in model.columns]
    n_taps, n_quick = sum(c.term == LINEAR for c in columns), 1 + (OFFSET in columns)
    sources, n_heard = model.scaled(sources), model.weights.shape[1]
    slow = _Correction(len(columns), n_taps, n_heard, block)
    quick = [_Correction(n_quick, n_quick, 1, block) for _ in range(n_heard)]
    first, last = sources.covered(columns, 0, length)
    echoes = np.empty((n_heard, length), complex)
    for start, stop in blocks(0, length, block):
        rows, received = sources.rows(columns, start, stop), heard(start, stop).T
        foretold, time = np.isfinite(rows.sum(axis=1)), np.arange(start, stop)
        whole = foretold & np.isfinite(received.sum(axis=1)) & (time >= first) & (time < last)
        rows, received = known(rows), known(received)
        # While the transmitter pauses there is nothing to learn, so nothing is forgotten.
        sending = np.abs(rows[:, :n_taps]).max() > _SILENT
        error = slow.step(rows, received - rows[:, own] @ model.weights, whole if sending else None)
        for k, correction in enumerate(quick):
            echo = np.column_stack([received[:, k] - error[:, k], np.ones(stop - start)])
            left = correction.step(echo[:, :n_quick], error[:, [k]], whole)[:, 0]
            echoes[k, start:stop] = np.where(foretold, received[:, k] - left, np.nan)
    return echoes


class _Correction:
    """Least squares that forgets, at several rates and in three sizes side by side.

    The sizes are the first `n_sloped` columns, those and their rates of change, and everything.
    Each receiver uses whichever has lately predicted best, or no correction at all. So a wanted
    signal, which none can predict, slows the learning instead of being cancelled.
    """

    def __init__(self, n_columns: int, n_sloped: int, n_receivers: int, block: int) -> None:
        self._n, self._block, size = n_sloped, block, n_columns + n_sloped
        self._memories = max(block, size) * _MEMORIES
        self._sizes = sorted({n_sloped, 2 * n_sloped, size})
        self._grams = np.zeros((len(_MEMORIES), size, size), complex)
        self._cross = np.zeros((len(_MEMORIES), size, n_receivers), complex)
        options = 1 + len(_MEMORIES) * len(self._sizes)
        self._weights = np.zeros((options, size, n_receivers), complex)
        self._scores = np.zeros((options, n_receivers))

    def step(
        self, rows: ComplexArray, error: ComplexArray, whole: BoolArray | None
    ) -> ComplexArray:
        """Correct a block's `error`, and then learn from its samples that are `whole`."""
        sloped, time = rows[:, : self._n], np.arange(len(rows))[:, None] / self._block
        rows = np.hstack([sloped, sloped * time, rows[:, self._n :]])
        options = error - rows @ self._weights
        corrected = options[self._scores.argmin(axis=0), :, np.arange(error.shape[1])].T
        if whole is not None:
            self._scores = _SCORE_KEPT * self._scores + (np.abs(options[:, whole]) ** 2).sum(axis=1)
            self._add(rows[whole], error[whole])
            self._solve()
        return corrected

    def _add(self, rows: ComplexArray, error: ComplexArray) -> None:
        levels, slopes = slice(self._n), slice(self._n, 2 * self._n)
        for totals, other in ((self._grams, rows), (self._cross, error)):
            totals *= np.exp(-self._block / self._memories)[:, None, None]
            totals += rows.conj().T @ other
            totals[:, slopes] -= totals[:, levels]  # time now counts from the next block
        self._grams[:, :, slopes] -= self._grams[:, :, levels]

    def _solve(self) -> None:
        # The less of the error a correction removes, the smaller its weights are likely to be.
        unexplained = ((self._scores.min(axis=0) + 1e-300) / (self._scores[0] + 1e-300)).min()
        weights = iter(self._weights[1:])
        for gram, cross, memory in zip(self._grams, self._cross, self._memories, strict=True):
            shrink = max(0.1 * unexplained * len(gram) / memory, 1e-10)
            ridge = np.diag(shrink * np.abs(gram.diagonal()) + 1e-100)
            upper = linalg.cholesky(gram + ridge, check_finite=False)
            for size in self._sizes:
                factor = upper[:size, :size], False
                next(weights)[:size] = linalg.cho_solve(factor, cross[:size], check_finite=False)
