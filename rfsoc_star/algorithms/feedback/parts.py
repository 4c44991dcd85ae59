"""How a part's errors are expected to vary from code to code: a Gaussian process on the codes.

The filter cannot hold an unknown for every state. Each element holds the values at the few states
that it has used lately, and its other states are predicted from those and from its bits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray

# The correlation between two reflections whose codes differ in one bit: a turn of a radian.
_ONE_BIT_APART = 0.6


class CodeProcess:
    """A complex function of each element's state.

    Its unknowns, `size` for each element, are a constant and a term for each bit if `with_bits`,
    and then its value at each of `slots` states.

    Parameters
    ----------
    terms : what no bit explains, as (variance, kind for the phase code, kind for the attenuator
        code). Codes of the kind ``"any"`` are all alike, of ``"bits"`` alike as far as their bits
        are, and of ``"own"`` unrelated.
    """

    def __init__(
        self,
        quantizer: Quantizer,
        elements: int,
        slots: int,
        terms: list[tuple[float, str, str]],
        with_bits: bool,
    ) -> None:
        self._quantizer = quantizer
        phase_bits, atten_bits = int(quantizer.phase_bits), quantizer.atten_bits
        self._terms = [
            (variance * _correlation(phase, phase_bits), _correlation(atten, atten_bits))
            for variance, phase, atten in terms
        ]
        self._variance = sum(variance for variance, _, _ in terms)
        self._by_phase = any(phase != "any" for _, phase, _ in terms)
        self.n_linear = (1 + phase_bits + atten_bits) * with_bits
        self.size = self.n_linear + slots
        self._held = np.full((elements, slots), -1)
        self._last_used = np.zeros((elements, slots), int)
        self._inverse = np.tile(np.eye(slots), (elements, 1, 1))
        self._held_bits = np.zeros((elements, slots, self.n_linear))

    def rows(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        """For states (elements, count): the value as a row on the element's unknowns, and the
        variance that they leave."""
        related = self._kernel(states, self._held)
        shares = related @ self._inverse
        rows = np.concatenate([self._bits(states) - shares @ self._held_bits, shares], axis=2)
        rows[np.abs(rows) < 1e-8] = 0
        return rows, np.maximum(self._variance - (shares * related).sum(axis=2), 0)

    def everywhere(self, unknowns: ComplexArray) -> ComplexArray:
        """The value at every state, shape (elements, phase codes, attenuator codes)."""
        quantizer, (linear, held) = self._quantizer, np.split(unknowns, [self.n_linear], axis=1)
        phases, attens = np.arange(quantizer.n_phase), np.arange(quantizer.n_atten)
        by_phase = linear @ self._bits(phases * quantizer.n_atten).T
        by_atten = linear @ (self._bits(attens) - self._bits(attens[:1])).T
        values = by_phase[:, :, None] + by_atten[:, None]
        left = held[:, :, None] - self._held_bits @ linear[:, :, None]
        amounts = (self._inverse @ left) * (self._held >= 0)[:, :, None]
        phase, atten = quantizer.codes(np.maximum(self._held, 0))
        for of_phase, of_atten in self._terms:
            across = amounts * of_atten[atten[:, :, None] ^ attens]
            values += of_phase[phases[:, None] ^ phase[:, None]] @ across
        return values

    def hold(self, states: IntArray, elements: IntArray, now: int) -> tuple[IntArray, IntArray]:
        """Give the states of `elements` a slot each, the one longest unused if need be.

        Returns the elements whose state is new, and its place among their unknowns.
        """
        keys = states if self._by_phase else states % self._quantizer.n_atten
        found = self._held == keys[:, None]
        self._last_used[found] = now
        new = elements[~found[elements].any(axis=1)]
        slots = self._last_used[new].argmin(axis=1)
        self._held[new, slots], self._last_used[new, slots] = keys[new], now
        held = self._held[new]
        self._held_bits[new] = self._bits(np.maximum(held, 0)) * (held >= 0)[:, :, None]
        related = self._kernel(np.maximum(held, 0), held) * (held >= 0)[:, :, None]
        diagonal = np.arange(held.shape[1])
        related[:, diagonal, diagonal] = self._variance
        self._inverse[new] = np.linalg.inv(related)
        return new, self.n_linear + slots

    def _kernel(self, states: IntArray, held: IntArray) -> Any:
        phase, atten = self._quantizer.codes(states[:, :, None])
        held_phase, held_atten = self._quantizer.codes(np.maximum(held, 0)[:, None])
        phase, atten = phase ^ held_phase, atten ^ held_atten
        return sum(p[phase] * a[atten] for p, a in self._terms) * (held >= 0)[:, None]

    def _bits(self, states: IntArray) -> IntArray:
        return bit_terms(self._quantizer, states)[..., : self.n_linear]


def bit_terms(quantizer: Quantizer, states: IntArray) -> IntArray:
    """Along a new last axis: a 1, and then each bit of the phase and the attenuator code."""
    (phase, atten), phase_bits = quantizer.codes(states), int(quantizer.phase_bits)
    word = (atten << phase_bits | phase) << 1 | 1
    return word[..., None] >> np.arange(1 + phase_bits + quantizer.atten_bits) & 1


def _correlation(kind: str, bits: int) -> FloatArray:
    """Of two codes, indexed by their exclusive or."""
    apart = (np.arange(2**bits)[:, None] >> np.arange(bits) & 1).sum(axis=1)
    return {"any": 1.0, "bits": _ONE_BIT_APART, "own": 0.0}[kind] ** apart
