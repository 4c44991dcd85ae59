"""The least leakage at the output of the receive beam (Zhang's eq. 7).

That is one number, which can fall under the noise by chance. A null there could not be verified,
so both objectives aim no lower than `least_power`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Objective
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.methods import Method
from rfsoc_star.algorithms.star.solve import receive_weights
from rfsoc_star.array.types import ComplexArray, FloatArray

# The mean of the final readings is to have this many times its noise's power: 0.5 dB rms.
RESOLVED, MOST_READINGS = 140.0, 100
# Of the receivers' mean power. It chooses the evenest of the many weights that give a null.
_RIDGE = 1e-9


def verifiable(power: float, noise: float) -> float:
    """A power that was read, or if noise could explain it, one that the truth is likely under."""
    return max(power, 4 * noise)


class BeamformerOutput(Objective):
    """The wave out of a receive beamformer. It says nothing of any one receiver's level.

    Attributes
    ----------
    conventional : ‖r‖²·‖w‖², against which the isolation is counted. It follows the best codes.
    """

    noise_share = 1.0  # the truth may lie anywhere about one noisy number

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self.h = link.h_to_output.reshape(len(link.band_hz), 1, -1)
        self.readout = replace(self.readout, ports=link.rx[:1], exposure=0.0)
        self.conventional, self.least_power = float(len(link.tx) * len(link.rx)), 0.0

    def cost(self, powers: FloatArray) -> float:
        """Least near `least_power`. It rises faster under that, where no figure could be given."""
        power = super().cost(powers) + 1e-100
        return power + self.least_power * (self.least_power / power) ** 2 / 2


def combining_weights(link: Link, fields: ComplexArray, least_power: float) -> ComplexArray:
    """For digital receivers that read `fields`, shape (frequencies, receivers).

    `least_power` is that of the output for weights of unit norm.
    """
    scale = np.sqrt(np.mean(np.abs(fields) ** 2)) + 1e-300
    problem = NullProblem.build(fields[:, None] / scale, link.rx_beam, variance=_RIDGE)
    weights = receive_weights(link, problem, Method(), None).values
    even = link.rx_conventional * np.exp(1j * np.angle(link.rx_beam.row @ weights))
    null, plain = (np.mean(np.abs(fields @ each) ** 2) for each in (weights, even))
    if null >= (least := least_power * np.linalg.norm(weights) ** 2):
        return weights
    return weights + min(np.sqrt((least - null) / (plain + 1e-300)), 1) * (even - weights)
