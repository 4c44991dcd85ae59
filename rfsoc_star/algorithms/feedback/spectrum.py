"""How a part's error varies from code to code, as a variance for each product of its bits.

Any function of a code is a sum of Walsh functions, each a product of some of its bits taken as ±1.
Errors of single bits are the products of one. Echoes between a part's stages add products of
several, and which ones depends on how the part is built. The elements are parts of one type, so
together they show which products matter, and each then needs far fewer readings of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import hadamard

from rfsoc_star.array.types import FloatArray, IntArray

# The correlation between two reflections whose codes differ in one bit: a turn of a radian.
_ONE_BIT_APART = 0.6
# Each batch of readings allows only one step, so it is made longer than the rule says.
_HASTE = 2.0
_LARGEST_REVISION = 5.0
_LEAST_SHARE = 1e-3  # of what was first expected


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The prior of a Gaussian process on *words*, which are an element's two codes side by side.

    Attributes
    ----------
    variances : of each Walsh function's coefficient, indexed by the bits that it multiplies.
    first : what they were before any reading.
    families : which of them are revised together, where the readings cannot tell them apart.
    """

    variances: FloatArray
    first: FloatArray
    families: IntArray

    @classmethod
    def of(cls, bits: tuple[int, int], terms: list[tuple[float, str, str]]) -> Spectrum:
        """From terms of (variance, kind for the phase code, kind for the attenuator code).

        Codes of the kind ``"any"`` are all alike, of ``"sum"`` differ by a term for each bit, of
        ``"bits"`` are alike as far as their bits are, and of ``"own"`` are unrelated.
        """
        phase, atten = (_orders(count) for count in bits)
        variances = sum(
            size * np.outer(_shares(by_phase, phase), _shares(by_atten, atten)).ravel()
            for size, by_phase, by_atten in terms
        )
        families = 4 * np.minimum(phase, 3)[:, None] + np.minimum(atten, 3)
        return cls(np.asarray(variances), np.asarray(variances), families.ravel())

    @cached_property
    def kernel(self) -> FloatArray:
        """The covariance between two words, indexed by their exclusive or."""
        return walsh(self.variances)

    def between(self, words: IntArray, others: IntArray) -> FloatArray:
        return self.kernel.take(words[:, None] ^ others)

    def revised(self, found: FloatArray, expected: FloatArray) -> Spectrum:
        """One step toward the likeliest variances (MacKay's rule).

        Both arguments are (elements, words): the squared score of each coefficient, and its
        information, which is what that would be on average if its variance were right.
        """
        found, expected = found * self.variances, np.maximum(expected, 0) * self.variances
        seen, usual = found.sum(axis=0) + 1e-12, expected.sum(axis=0) + 1e-12
        by_family = [np.bincount(self.families, each) + 1 for each in (seen, usual)]
        common = (by_family[0] / by_family[1])[self.families]
        # A coefficient leaves its family only by as much as chance does not explain.
        own = np.log(seen / usual / common)
        chance = ((expected**2).sum(axis=0) + 1e-24) / usual**2
        own *= np.maximum(1 - chance / (own**2 + 1e-30), 0)
        factors = np.clip(common * np.exp(_HASTE * own), 1 / _LARGEST_REVISION, _LARGEST_REVISION)
        factors[0] = 1
        variances = np.maximum(self.variances * factors, _LEAST_SHARE * self.first)
        return replace(self, variances=variances)


def walsh(values: Any) -> Any:
    """The Walsh-Hadamard transform along the last axis, four bits at a time."""
    real = np.ascontiguousarray(values).view(float)
    done = real.shape[-1] // values.shape[-1]  # a complex number's two parts go side by side
    while done < real.shape[-1]:
        size = min(16, real.shape[-1] // done)
        if done <= 2:
            turned = real.reshape(-1, size * done) @ np.kron(hadamard(size, float), np.eye(done))
        else:
            turned = hadamard(size, float) @ real.reshape(-1, size, done)
        real, done = turned.reshape(real.shape), done * size
    return real.view(values.dtype)


def _orders(bits: int) -> IntArray:
    """How many bits each Walsh function multiplies."""
    return (np.arange(2**bits)[:, None] >> np.arange(bits) & 1).sum(axis=1)


def _shares(kind: str, orders: IntArray) -> FloatArray:
    if kind == "sum":
        return 1.0 * (orders == 1)
    alike = {"any": 1.0, "bits": _ONE_BIT_APART, "own": 0.0}[kind]
    return ((1 - alike) / 2) ** orders * ((1 + alike) / 2) ** (orders.max() - orders)
