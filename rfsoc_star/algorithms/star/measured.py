"""Beams whose gain is read from measured channels or embedded patterns, not from positions."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.optimise.problem import Beam, SampledBeam
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.embedded import about_one_origin
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.pattern import SampledLobes
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, format_direction, format_ports, from_db, port_index

_STARTS = 16
_ROUNDS = 150


class ChannelBeam(SampledBeam):
    """Keeps |h·w| within the limit of Σ|h| for each row h of `channel`, shape (users, N)."""

    def __init__(self, channel: ComplexArray, max_gain_loss_db: float) -> None:
        self._user_rows = channel / np.abs(channel).sum(axis=1, keepdims=True)
        self.row, self.min_gain, self.cap = self._user_rows[0], from_db(-max_gain_loss_db), None
        self._conventional = _fairest_phases(self._user_rows)

    @property
    def user_rows(self) -> ComplexArray:
        return self._user_rows

    @property
    def conventional(self) -> ComplexArray:
        return self._conventional

    def each_user(self) -> list[Beam]:
        if len(self._user_rows) == 1:
            return [self]
        loss_db = -amplitude_db(self.min_gain)
        return [ChannelBeam(row[None], loss_db) for row in self._user_rows]

    def sidelobes(self, weights: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        """A channel has no directions, so they are unknown."""
        return self._user_rows[:1], np.array([np.nan])


class PatternBeam(ChannelBeam):
    """The channel is the ports' far field in one direction; `fields` holds it in all the others.

    Without `lobes`, which need the elements' positions, sidelobes are not known.
    """

    def __init__(
        self,
        toward: ComplexArray,
        fields: ComplexArray,
        lobes: SampledLobes | None,
        max_gain_loss_db: float,
        max_sidelobe_db: float | None,
    ) -> None:
        super().__init__(toward[None], max_gain_loss_db)
        self.cap = None if max_sidelobe_db is None else from_db(max_sidelobe_db)
        self._fields, self._scale, self._lobes = fields, 1 / np.abs(toward).sum(), lobes

    def sidelobes(self, weights: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        if self._lobes is None:
            return super().sidelobes(weights)
        levels = self._scale * np.abs(self._fields @ weights)
        peaks = self._lobes.sidelobes(levels)
        return self._scale * self._fields[peaks], levels[peaks] / max(self.gain(weights), 1e-30)


def channel_beam(
    channel: ComplexArray, n_ports: int, role: str, ports: tuple[int, ...], loss_db: float
) -> Beam:
    """The beam of `ports`. Receivers that the channel leaves out are summed in phase."""
    if channel.shape[1] > n_ports:
        raise InputError(f"the channel has {channel.shape[1]} ports but the coupling has {n_ports}")
    unlisted = ((0, 0), (0, n_ports - channel.shape[1]))
    rows = np.pad(channel, unlisted, constant_values=np.nan)[:, port_index(ports)]
    if role == "receive" and not np.nan_to_num(rows).any():
        return ChannelBeam(np.ones((1, len(ports)), complex), loss_db)
    for user, row in enumerate(rows, 1):
        whose = f"the channel of user {user}" if len(rows) > 1 else "the channel"
        if np.isnan(row).any():
            lacking = format_ports(np.array(ports)[np.isnan(row)])
            raise InputError(f"{whose} lacks {role} port {lacking}; add it, or leave the port out")
        if not row.any():
            raise InputError(f"{whose} is zero at every {role} port")
    return ChannelBeam(rows, loss_db)


def pattern_beam(
    spec: StarSpec,
    geometry: Geometry | None,
    n_ports: int,
    ports: tuple[int, ...],
    loss_db: float,
    cap_db: float | None,
) -> Beam:
    """The beam of `ports` toward the job's direction, on its embedded patterns."""
    patterns, look, index = (
        spec.patterns,
        direction(spec.theta_deg, spec.phi_deg),
        port_index(ports),
    )
    assert patterns
    assert spec.freq_hz
    if patterns.fields.shape[1] != n_ports:
        raise InputError(f"the patterns have {patterns.fields.shape[1]} ports, not {n_ports}")
    patterns = about_one_origin(patterns, geometry, spec.freq_hz)
    directions, lobes = patterns.directions, None
    nearest = np.argmax(directions @ look)
    if geometry is not None:
        toward = patterns.at(look, geometry, spec.freq_hz)[index]
        lobes = SampledLobes(geometry.select(ports), spec.freq_hz, look, directions)
    elif cap_db is None and np.linalg.norm(directions[nearest] - look) < 1e-6:
        toward = patterns.fields[nearest, index]
    else:
        raise InputError(
            "the elements' positions are needed to limit sidelobes, or to steer between the "
            "patterns' own directions"
        )
    fields = patterns.fields[:, index]
    if not np.abs(toward).max() > 1e-6 * np.abs(fields).max():
        raise InputError(
            f"by the patterns, ports {format_ports(ports)} radiate nothing toward "
            f"{format_direction(spec.theta_deg, spec.phi_deg)}; check the polarisation"
        )
    return PatternBeam(toward, fields, lobes, loss_db, cap_db)


def _fairest_phases(rows: ComplexArray) -> ComplexArray:
    """Unit weights that give the worst-served user the most gain that could be found.

    Each round matches a mix of the users, then moves the mix toward those who got least.
    """
    if len(rows) == 1:
        return np.exp(-1j * np.angle(rows[0]))
    fields = np.exp(2j * np.pi * np.random.default_rng(0).random((_STARTS, len(rows))))
    mix, best, most = np.ones(fields.shape), rows[0], -1.0
    for index in range(_ROUNDS):
        weights = np.exp(-1j * np.angle((mix * np.exp(-1j * np.angle(fields))) @ rows))
        fields = weights @ rows.T
        gains = np.abs(fields)
        if (worst := gains.min(axis=1)).max() > most:
            best, most = weights[worst.argmax()], worst.max()
        mix *= np.exp((gains.mean(axis=1, keepdims=True) - gains) / np.sqrt(1 + index / 10))
    return best
