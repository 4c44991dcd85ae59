"""The bench's own signal paths, as a network analyser measured them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency


def switch_path(connector: str, port: int) -> str:
    """The name of the transmission between a connector and a port, through the switches."""
    return f"{connector}_{port}".upper()


def echo_path(connector: str, port: int) -> str:
    """The name of that path's own reflection, with a load in place of the antenna."""
    return f"{switch_path(connector, port)}_ECHO"


@dataclass(frozen=True, eq=False)
class Paths:
    """Each path's frequencies and complex transmission, by name.

    ``rx7`` runs from port 7's antenna connector to its ADC; ``tx7`` from the DAC to that
    connector, at code 0; ``ADC_A`` from the first DAC to that ADC through the reference tap.
    A connector that both sends and receives has the paths of `switch_path` and `echo_path`.
    """

    measured: dict[str, tuple[FloatArray, ComplexArray]]

    def __contains__(self, name: str) -> bool:
        return name in self.measured

    def at(self, name: str, freq_hz: FloatArray) -> ComplexArray:
        """Interpolated in level and phase, which suits a cable."""
        if name not in self:
            raise InputError(f"the paths file has no path {name}; measure it and add its rows")
        known_hz, values = self.measured[name]
        if (outside := (freq_hz < known_hz[0] - 1) | (freq_hz > known_hz[-1] + 1)).any():
            raise InputError(
                f"the paths file does not cover {format_frequency(freq_hz[outside][0])} for {name}"
            )
        return interpolate_polar(freq_hz, known_hz, values)


def interpolate_polar(freq_hz: Any, known_hz: FloatArray, values: ComplexArray) -> Any:
    """A straight line between two values would lose level as the phase turns."""
    level = np.interp(freq_hz, known_hz, np.abs(values))
    return level * np.exp(1j * np.interp(freq_hz, known_hz, np.unwrap(np.angle(values))))
