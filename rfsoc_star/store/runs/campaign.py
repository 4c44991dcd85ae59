"""A campaign's raw readings, and the coupling, as a run file holds them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsoc_star.array.coupling import PLANES, Coupling
from rfsoc_star.array.grid import Grid, Variable
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray, IntArray
from rfsoc_star.store.runs.layout import Layout

RANGED, LOW_SNR, RETRIED, DEAD, IMPOSSIBLE, UNCONFIRMED = 1, 2, 4, 8, 16, 32
BAD = DEAD | IMPOSSIBLE
"""The flags of points that are to be measured again."""
PAIR_AXES = ("freq_hz", "rx_port", "tx_port")
_MATRIX = "freq rx_port tx_port"


@dataclass(frozen=True, eq=False, kw_only=True)
class Campaign:
    """Every reading of a coupling campaign, each of shape (frequencies, ports, ports).

    `raw` and `reference` are in ADC full scales. What has not been measured is NaN. `flags`
    adds 1 where the ADC's attenuator was in against clipping, 2 for low SNR, 4 after a retry, 8 for
    a dead port or cable, 16 for a level that cannot be real, and 32 if the campaign was stopped
    before the reference path had been read again.
    """

    freq_hz: FloatArray
    raw: ComplexArray
    reference: ComplexArray
    background: ComplexArray
    sigma: FloatArray
    dsa_db: FloatArray
    flags: IntArray

    @classmethod
    def empty(cls, freq_hz: FloatArray, n_ports: int) -> Campaign:
        shape = (len(freq_hz), n_ports, n_ports)
        # Views of one number, so that a long campaign starts with nothing in memory.
        phasors, levels = (np.broadcast_to(nothing, shape) for nothing in (complex(np.nan), np.nan))
        flags: Any = np.broadcast_to(np.uint8(0), shape)
        return cls(
            freq_hz=freq_hz,
            raw=phasors,
            reference=phasors,
            background=phasors,
            sigma=levels,
            dsa_db=levels,
            flags=flags,
        )

    @property
    def coupling(self) -> Coupling:
        """The corrected readings, at the bench plane."""
        with np.errstate(invalid="ignore"):
            corrected = self.raw / self.reference
            corrected -= self.background
        return Coupling(self.freq_hz, corrected, plane="bench", sigma=self.sigma)

    @property
    def grid(self) -> Grid:
        """The readings themselves, not copies."""
        return {n: Variable(PAIR_AXES, each) for n, each in vars(self).items() if n != "freq_hz"}

    def flagged(self, flags: int) -> int:
        """How many points have any of these."""
        return int(np.count_nonzero(self.flags & flags))

    @property
    def misleading(self) -> BoolArray:
        """The bad points that must not pass for coupling. One port that is dead throughout truly
        couples nothing, and calibration and the solvers name it by that."""
        dead, read = self.flags & DEAD > 0, ~np.isnan(self.raw)
        deaf, mute = ((dead | ~read).all(axis, keepdims=True) for axis in (2, 1))
        by_port = (deaf | mute | ~dead).all(axis=(1, 2)) & (read & ~dead).any(axis=(1, 2))
        return (self.flags & IMPOSSIBLE > 0) | dead & ~np.reshape(by_port, (-1, 1, 1))

    @property
    def has_a_good_pair(self) -> bool:
        """Of two ports, as an open cable still gives a reflection."""
        good = (~np.isnan(self.raw) & (self.flags & BAD == 0)).any(axis=0)
        return bool(np.triu(good | good.T, 1).any()) or len(good) == 1

    @property
    def is_whole(self) -> bool:
        """Whether it has the same pairs at every frequency that it did not leave out."""
        counts = (~np.isnan(self.raw)).sum(axis=(1, 2))
        return len(set(counts.tolist()) - {0}) == 1


def _coupling_fields(coupling: Coupling) -> dict[str, Any]:
    return vars(coupling) | {
        "plane_description": PLANES[coupling.plane],
        "port": np.arange(1, coupling.n_ports + 1),
        "mask": coupling.mask.astype(np.uint8),
        "waves": coupling.waves if np.imag(coupling.z0_ohm).any() else None,
    }


def _coupling(s: ComplexArray, mask: IntArray, **rest: Any) -> Coupling:
    return Coupling(s=np.where(mask, s, np.nan), **rest)


COUPLING = Layout(
    _coupling,
    {
        "": "waves",
        "freq": "freq_hz",
        "port": "port",
        _MATRIX: "s mask sigma",
        "freq port": "z0_ohm channels receive_channels leakage",
    },
    attributes="plane plane_description",
    fields=_coupling_fields,
    derived="port plane_description",
)
CAMPAIGN = Layout(
    Campaign,
    {
        "freq": "freq_hz",
        "port": "port",
        _MATRIX: "s mask sigma raw reference background dsa_db flags",
        "freq port": "z0_ohm",
    },
    attributes=COUPLING.attributes,
    fields=lambda campaign: _coupling_fields(campaign.coupling) | vars(campaign),
    derived="port s mask z0_ohm plane plane_description",
)
