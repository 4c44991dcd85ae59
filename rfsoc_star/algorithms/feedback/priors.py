"""What is expected of real parts before any reading, and how readings revise that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.algorithms.feedback.spectrum import Spectrum
from rfsoc_star.array.codes import StateError
from rfsoc_star.array.types import ComplexArray, FloatArray

# What no bit explains, in shares of the stated error's variance: the parts' reflections into each
# other, each code of the shifter, each code of the attenuator, and each pair of codes.
_UNEXPLAINED = (
    (0.1, "bits", "bits"),
    (0.02, "own", "any"),
    (0.02, "any", "own"),
    (0.003, "own", "own"),
)
# The output match follows the attenuator, which is usually the last part, more than the shifter.
_MATCH = ((0.11**2, "any", "bits"), (0.05**2, "bits", "bits"))
_LARGEST_REVISION = 10.0


@dataclass(frozen=True)
class Priors:
    """The sizes of the hardware's faults, all as relative variances.

    Attributes
    ----------
    errors, matches : of each state's error, and of the reflection Γ that its antenna sees.
    channel : of what an element sends at codes (0, 0).
    coupling : of each entry of the coupling.
    pulling : of what the other elements' codes do to an element's wave.
    bending : of all else that the model misses, which changes slowly with the weights.
    jitter : of a reading in proportion to itself, as from phase noise.
    """

    errors: Spectrum
    matches: Spectrum
    channel: float
    coupling: float = 0.02**2
    pulling: float = 0.002**2
    bending: float = 0.005**2
    jitter: float = 0.003**2

    @classmethod
    def of(cls, error: StateError, bits: tuple[int, int], measured: bool) -> Priors:
        """`measured` says that the coupling was measured through these very channels."""
        variance = error.variance + 1e-14
        each_bit = variance / 2 / max(sum(bits), 1)
        terms = [(0.2**2, "any", "any"), (each_bit, "sum", "any"), (each_bit, "any", "sum")]
        terms += [(share * variance, phase, atten) for share, phase, atten in _UNEXPLAINED]
        # Digital weights have no parts that reflect.
        reflects = 1.0 if error.variance else 1e-12
        matches = [(reflects * size, phase, atten) for size, phase, atten in _MATCH]
        channel = (0.002 if measured and error.variance else 0.01) ** 2
        return cls(Spectrum.of(bits, terms), Spectrum.of(bits, matches), channel)


def revised_size(
    variance: float, kernels: ComplexArray, score: ComplexArray, information: ComplexArray
) -> float:
    """One step toward the likeliest size of a term of a `JointFit`, given its own kernels."""
    found = np.vdot(score, (kernels @ score[:, :, None])[:, :, 0]).real
    factor = (found + 0.3) / (np.vdot(information, kernels).real + 0.3)
    factor = np.clip(factor**1.5, 1 / _LARGEST_REVISION, _LARGEST_REVISION)
    return float(np.clip(variance * factor, 1e-10, 0.1))


def revised_variance(prior: float, means: ComplexArray, variances: FloatArray) -> float:
    """The variance that unknowns seem to be drawn with, from their posterior (MacKay's rule)."""
    found, determined = np.sum(np.abs(means) ** 2) / prior, np.sum(1 - variances / prior)
    return prior * float(np.clip((found + 0.3) / (determined + 0.3), 0.1, 4))
