"""A libiio context with the attributes that the ADAR1000's Linux driver gives each chip.

As there, text that is no number is refused, a gain code wraps, a phase goes to the nearest of
128, and neither acts until it is latched. A chip with no power takes every write and reads 0.
Up to four chips share a bus, and a reset of the one at address 0 reaches them all.
"""

from __future__ import annotations

import errno
import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING

from rfsoc_star.twin.adar1000.channel import TransmitChannel

if TYPE_CHECKING:
    from rfsoc_star.twin.simulation import Simulation

_FLAG, _BYTE, _DECIMAL = "[01]", r"25[0-5]|2[0-4]\d|1?\d?\d", r"-?\d+(\.\d+)?"
_NEEDED_TO_TRANSMIT = ("tx_en", "tr_spi", "tx_vga_enable", "tx_vm_enable", "tx_drv_enable")
_TRANSMIT_BIASES = ("bias_current_tx", "bias_current_tx_drv")
_FROM_MEMORY = ("beam_mem_enable", "bias_mem_enable", "common_mem_enable")
_BARRING_TRANSMIT = (*_FROM_MEMORY[:2], "sequencer_enable", "tr_source", "rx_en")
_OF_A_CHIP = dict.fromkeys(
    (
        *_NEEDED_TO_TRANSMIT, *_FROM_MEMORY, "reset", "tx_load_spi", "rx_load_spi", "rx_en",
        "tr_source", "rx_vga_enable", "rx_vm_enable", "rx_lna_enable", "lna_bias_out_enable",
        "sequencer_enable", "bias_enable", "bias_ctrl", "sw_drv_tr_state", "sw_drv_en_tr",
    ),
    _FLAG,
) | dict.fromkeys(
    (*_TRANSMIT_BIASES, "bias_current_rx", "bias_current_rx_lna", "lna_bias_on", "lna_bias_off"),
    _BYTE,
)  # fmt: skip
_OF_A_CHANNEL = {
    "powerdown": _FLAG,
    "attenuation": _FLAG,  # 1 bypasses the attenuator
    "hardwaregain": _DECIMAL,
    "phase": _DECIMAL,
    "pa_bias_on": _BYTE,
    "pa_bias_off": _BYTE,
}
_WRITE_S, _CHIPS_ON_A_BUS = 1e-3, 4


class Context:
    """A test may clear `reachable`, or a chip's `powered`, and count the `writes`."""

    def __init__(self, chips: Mapping[str, Sequence[int]], simulation: Simulation) -> None:
        self.simulation, self.reachable, self.writes = simulation, True, 0
        self.devices = [Chip(self, label, ports) for label, ports in chips.items()]

    def transact(self) -> None:
        if not self.reachable:
            raise OSError(errno.ETIMEDOUT, "Connection timed out")
        self.simulation.sleep(_WRITE_S)

    def reset(self, chip: Chip) -> None:
        """The chips have their addresses in the order of their labels."""
        chips = sorted(self.devices, key=lambda each: each.label)
        first = chips.index(chip)
        for each in chips[first : first + (1 if first % _CHIPS_ON_A_BUS else _CHIPS_ON_A_BUS)]:
            each.reset()

    def publish(self) -> None:
        self.writes += 1
        self.simulation.set_elements(
            {port: gain for chip in self.devices for port, gain in chip.gains.items() if port}
        )


class Attribute:
    def __init__(self, chip: Chip, name: str, pattern: str) -> None:
        self._chip, self._name, self._pattern = chip, name, pattern
        self.number = float(name == "powerdown" or name in _FROM_MEMORY)

    @property
    def value(self) -> str:
        self._chip.context.transact()
        return f"{self.number * self._chip.powered:g}"

    @value.setter
    def value(self, text: str) -> None:
        self._chip.context.transact()
        if not re.fullmatch(self._pattern, text):
            raise OSError(errno.EINVAL, "Invalid argument")
        self.number = float(text)
        self._chip.written(self._name, self.number)


class Chip:
    """An IIO device. `gains` is what each of its ports gets now."""

    def __init__(self, context: Context, label: str, ports: Sequence[int]) -> None:
        self.context, self.label, self.powered = context, label, True
        self._ports = ports
        self._paths = [TransmitChannel(context.simulation.rng) for _ in ports]
        self.reset()

    def find_channel(self, name: str, is_output: bool = False) -> SimpleNamespace | None:
        return self._channels.get((name, is_output))

    def written(self, name: str, number: float) -> None:
        if number and name == "reset":
            self.context.reset(self)
        elif number and name == "tx_load_spi":
            self._latch()
        if name not in ("phase", "hardwaregain", "attenuation"):
            self._work_out_gains()
        self.context.publish()

    def reset(self) -> None:
        self.attrs = self._attributes(_OF_A_CHIP)
        self._channels = {
            (f"voltage{index}", is_output): SimpleNamespace(attrs=self._attributes(_OF_A_CHANNEL))
            for index in range(4)
            for is_output in (False, True)
        }
        self._latch()
        self._work_out_gains()

    def _attributes(self, patterns: dict[str, str]) -> dict[str, Attribute]:
        return {name: Attribute(self, name, pattern) for name, pattern in patterns.items()}

    def _outputs(self, name: str) -> list[float]:
        return [self._channels[f"voltage{index}", True].attrs[name].number for index in range(4)]

    def _latch(self) -> None:
        staged = zip(*map(self._outputs, ("phase", "hardwaregain", "attenuation")), strict=True)
        self._working = [
            (round(degrees * 128 / 360) % 128, int(code) % 128, not bypassed)
            for degrees, code, bypassed in staged
        ]

    def _work_out_gains(self) -> None:
        needed = all(self.attrs[name].number for name in _NEEDED_TO_TRANSMIT + _TRANSMIT_BIASES)
        barred = any(self.attrs[name].number for name in _BARRING_TRANSMIT)
        transmits = self.powered and needed and not barred
        channels = self._ports, self._paths, self._working, self._outputs("powerdown")
        self.gains = {
            port: path.gain(*working, enabled=transmits and not is_down)
            for port, path, working, is_down in zip(*channels, strict=True)
        }
