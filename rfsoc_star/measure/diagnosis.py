"""Signs in a campaign's own readings that the bench is not as its file says."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping

import numpy as np

from rfsoc_star.algorithms.calibration.closure import find_swaps
from rfsoc_star.algorithms.calibration.faults import far_below_the_rest
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.neighbours import within_tier
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray
from rfsoc_star.bench.wiring import Step, Wiring
from rfsoc_star.drivers.roles import REFERENCE
from rfsoc_star.errors import HardwareError
from rfsoc_star.units import format_frequency, format_ports

_CLEAR_SNR = 30
_REFERENCE_THROUGH = 0.5
_NO_COINCIDENCE = 4  # a symmetric array on matched cables can repeat a pair, read both ways
# Real exports are a little over 1; so is a survey's error. A circulator adds its leakage.
_PASSIVE, _LEAKAGE = 1.05, 0.15
NO_PHASES = (
    "the readings have no phases, so only the pairs' magnitudes mean anything, and no weights can "
    "be solved from them. If the reader has no phase, have it declare power_only and give powers: "
    "the phases are then found by driving elements in pairs"
)


class Miswired(HardwareError):
    """A lasting fault, which no retry mends. The readings of `ports` cannot be trusted."""

    def __init__(self, message: str, ports: list[int]) -> None:
        super().__init__(message)
        self.ports = ports


def find_stuck_switch(
    wiring: Wiring, values: ComplexArray, sigma: FloatArray, fresh: Mapping[int, complex]
) -> None:
    """A stuck switch makes two of its inputs read alike, or one read as the reference.

    `fresh` has the background of each port that was just read. Where connectors work both ways
    a port has no one receiver to compare it on, and `MoveWatch` serves instead.
    """
    receiver_of, fork = wiring.receiver_of, wiring.router.fork
    for port, background in fresh.items():
        if REFERENCE in wiring.reach[receiver_of[port]] and abs(background) > _REFERENCE_THROUGH:
            name, _, behind = fork(receiver_of[port], port, REFERENCE)
            raise Miswired(f"switch {name} seems stuck: port {port} reads as the reference", behind)

    for port in () if wiring.two_way else fresh:
        others = [p for p, each in receiver_of.items() if each == receiver_of[port] and p != port]
        own, index = values[port - 1], np.array(others, int) - 1
        noise = np.hypot(sigma[port - 1], sigma[index])
        clear = np.abs(own) > _CLEAR_SNR * noise
        alike = np.abs(own - values[index]) < 5 * noise + 0.005 * np.abs(own)
        for other in itertools.compress(others, (clear.sum(axis=1) >= 2) & (alike | ~clear).all(1)):
            name, _, behind = fork(receiver_of[port], port, other)
            raise Miswired(
                f"switch {name} seems stuck: ports {port} and {other} read alike; check its "
                "control lines, supply and truth table",
                behind,
            )


class MoveWatch:
    """Where connectors work both ways: a stuck switch leaves a reading as it was before a move."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._last: dict[tuple[object, ...], tuple[int, complex]] = {}
        self._unchanged: Counter[tuple[str, str]] = Counter()

    def check(self, freq_hz: float, step: Step, raw: ComplexArray, sigma: FloatArray) -> None:
        """`raw` and its noise have an entry for each of the step's ports."""
        able = self._wiring.router.abilities
        if not self._wiring.two_way or able.by_hand or not able.adds_paths:
            return
        connector_of = {port: connector for connector, port in step.placement.items()}
        for port, value, noise in zip(step.ports, raw.tolist(), sigma.tolist(), strict=True):
            if port == step.source or not abs(value) > _CLEAR_SNR * noise:
                continue
            for moved, still in ((port, step.source), (step.source, port)):
                connector = connector_of[moved]
                key = freq_hz, connector, connector_of[still], still, moved == port
                before, earlier = self._last.get(key, (moved, value))
                self._last[key] = moved, value
                if before != moved and abs(value - earlier) < 5 * noise + 0.005 * abs(value):
                    self._count(connector, before, moved)

    def _count(self, connector: str, before: int, after: int) -> None:
        name, _, behind = self._wiring.router.fork(connector, before, after)
        self._unchanged[connector, name] += 1
        if self._unchanged[connector, name] >= _NO_COINCIDENCE:
            raise Miswired(
                f"switch {name} seems stuck: {connector} reads alike on ports {before} and "
                f"{after}; check its control lines, supply and channel",
                behind,
            )


def far_below_either_way(values: ComplexArray) -> BoolArray:
    """The ports that hear, or send, far less than the rest."""
    return far_below_the_rest(values) | far_below_the_rest(values.T)


def find_miswiring(
    wiring: Wiring, values: ComplexArray, sigma: FloatArray, geometry: Geometry
) -> list[str]:
    """Raise on swapped cables, which break reciprocity. Return what is merely suspect."""
    count, dead = len(values), far_below_either_way(values)
    leaks = np.zeros(values.shape)
    for into, source in itertools.product(wiring.receiver_of, repeat=2):
        leaks[into - 1, source - 1] = wiring.leakage(into, source)
    leaked = np.sqrt(leaks @ np.nan_to_num(np.abs(values)) ** 2)
    clear = (np.abs(values) > _CLEAR_SNR * (sigma + leaked / 2)) & ~dead & ~dead[:, None]
    swapped, broken = find_swaps(np.where(clear, values, np.nan))
    if swapped:
        raise Miswired(f"the cables of ports {format_ports(swapped)} seem swapped", swapped)
    findings = []
    if broken:
        findings.append(
            f"port {format_ports(broken)} is not reciprocal; look for swapped cables, leaking "
            "switches or compression"
        )
    mutual = np.where(
        (np.abs(values) > _CLEAR_SNR * sigma) & ~dead & ~np.eye(count, dtype=bool),
        np.abs(values),
        0,
    )
    near = within_tier(geometry, 2)
    # Where no next neighbour was read, as across separate apertures, any element may be strongest.
    is_telling = (mutual * within_tier(geometry, 1)).any(axis=0)
    far = ~near[mutual.argmax(axis=0), np.arange(count)] & is_telling
    if far.any():
        findings.append(
            f"port {format_ports(np.flatnonzero(far) + 1)} couples most strongly to an element "
            "that is not near it; antenna cables may be swapped"
        )
    return findings


def lacks_phases(raw: ComplexArray, may_be_alike: bool = False) -> bool:
    """Whether a reader gave only magnitudes. Behind cables, true phases cannot even be alike."""
    found = (each[np.isfinite(each)] for each in raw)
    read = next((each for each in found if each.any()), raw[:0].ravel())  # at one frequency
    if read.any() and np.array_equal(read, np.abs(read)):
        return True
    return not may_be_alike and read.size >= 8 and abs(read.sum()) > 0.999 * np.abs(read).sum()


def find_non_passivity(coupling: Coupling) -> list[str]:
    if coupling.plane != "antenna":
        return []
    # Behind a dead path there is only noise, made large by dividing by that path.
    sigmas = np.zeros(len(coupling.s)) if coupling.sigma is None else coupling.sigma
    clear = (
        np.where(np.abs(s) > 5 * sigma, s, 0) for s, sigma in zip(coupling.s, sigmas, strict=True)
    )
    gains = np.array([np.linalg.norm(s, 2) for s in clear])
    if gains.max() <= _PASSIVE + _LEAKAGE * (coupling.leakage is None):
        return []
    at = format_frequency(float(coupling.freq_hz[gains.argmax()]))
    return [
        f"the coupling is not passive (a gain of {gains.max():.2f} at {at}); check the paths file"
    ]
