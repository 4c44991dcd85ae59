"""An analyser's ports on the antennas themselves, by cables or switches that pass both ways."""

from __future__ import annotations

from typing import Any

import numpy as np

from rfsoc_star.array.paths import Paths, echo_path, switch_path
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.wiring import Wiring
from rfsoc_star.drivers.roles import PROBE
from rfsoc_star.twin.cables import Cables, surveyed
from rfsoc_star.twin.network import Network
from rfsoc_star.twin.settings import TwinSettings
from rfsoc_star.units import from_db, port_index

_RESIDUAL = from_db(-50)  # directivity, after a calibration


class TwoWayNetwork:
    """Without switches there are no paths, since the analyser is calibrated at its cables' ends."""

    def __init__(
        self, network: Network, wiring: Wiring, settings: TwinSettings, rng: np.random.Generator
    ) -> None:
        self._network, self._wiring, self._settings = network, wiring, settings
        self._alive = np.ones(network.n_ports)
        self._alive[port_index(settings.dead)] = 0
        self._paths, self._echoes = (
            {
                connector: Cables(network.n_ports, -loss_db, settings, network.design_hz, rng)
                for connector in wiring.reach
                if wiring.needs_survey
            }
            for loss_db in (settings.switch_loss_db, settings.switch_match_db)
        )
        self._directivity = dict(
            zip(
                wiring.reach,
                _RESIDUAL * np.exp(2j * np.pi * rng.random(len(wiring.reach))),
                strict=True,
            )
        )
        self._last: tuple[ComplexArray, ComplexArray, Any] | None = None
        self._survey_seed = int(rng.integers(2**63))

    def transfer(self, source: str, receiver: str, freq_hz: FloatArray) -> ComplexArray:
        antennas, sent = self._network.antennas_over(freq_hz), self._to_ports(source, freq_hz)
        # Readings come in runs from one source, and its waves take the longest to work out.
        if not (self._last and self._last[0] is antennas and np.array_equal(self._last[1], sent)):
            fed = np.flatnonzero(sent.any(axis=0))
            self._last = antennas, sent, sum(antennas[port] * sent[:, [port]] for port in fed)
        through = (self._to_ports(receiver, freq_hz) * self._last[2]).sum(axis=1)
        if source == receiver and self._echoes:
            through += self._echoes[source].at(freq_hz) @ self._network.shares(source)[1:PROBE] ** 2
        return through + self._directivity[source] * (source == receiver)

    def survey(self, freq_hz: FloatArray) -> Paths:
        paths = {
            name(connector, port): cables[connector].at(freq_hz)[:, port - 1]
            for name, cables in ((switch_path, self._paths), (echo_path, self._echoes))
            for connector, ports in self._wiring.reach.items()
            for port in ports
        }
        for connector, ports in self._wiring.reach.items():
            for port in ports:  # an echo is surveyed through the same calibration
                paths[echo_path(connector, port)] += self._directivity[connector]
        return surveyed(paths, freq_hz, self._settings, self._survey_seed)

    def _to_ports(self, connector: str, freq_hz: FloatArray) -> ComplexArray:
        paths = self._paths[connector].at(freq_hz) if self._paths else np.ones((len(freq_hz), 1))
        return paths * self._network.shares(connector)[1:PROBE] * self._alive
