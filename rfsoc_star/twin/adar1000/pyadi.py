"""The part of pyadi-iio that the driver calls, so that the twin runs without that package."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rfsoc_star.twin.adar1000.context import Chip, Context

_VOLTS_PER_BIAS_CODE = -4.8 / 255
_CHANNEL_PROPERTIES: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "tx_enable": ("powerdown", lambda on: int(not on)),
    "tx_attenuator": ("attenuation", lambda switched_in: int(not switched_in)),
    "tx_gain": ("hardwaregain", str),
    "tx_phase": ("phase", str),
}


class Pyadi:
    """In place of the module ``adi``. Every URI leads to `context`."""

    def __init__(self, context: Context) -> None:
        self.context = context

    def adar1000(self, *, chip_id: str, **_: Any) -> Device:
        self.context.transact()
        for chip in self.context.devices:
            if chip.label.lower() == chip_id.lower():
                return Device(chip)
        raise LookupError(f"no device has the label {chip_id}")


class Channel:
    def __init__(self, chip: Chip, index: int) -> None:
        vars(self).update(_chip=chip, _name=f"voltage{index}")

    def __setattr__(self, name: str, value: Any) -> None:
        attribute, convert = _CHANNEL_PROPERTIES[name]
        self.write(attribute, convert(value))

    def write(self, attribute: str, value: Any) -> None:
        own = vars(self)
        own["_chip"].find_channel(own["_name"], True).attrs[attribute].value = str(value)


class Device:
    def __init__(self, chip: Chip) -> None:
        self._chip, self.ctx = chip, chip.context
        self.channels = [Channel(chip, index) for index in range(4)]

    def initialize(self, pa_off: float, pa_on: float) -> None:
        self._write(reset=1, beam_mem_enable=0, bias_mem_enable=0, common_mem_enable=0)
        self._write(bias_current_tx=45, bias_current_tx_drv=6)
        self._write(tx_vga_enable=1, tx_vm_enable=1, tx_drv_enable=1)
        for channel in self.channels:
            channel.write("pa_bias_off", int(pa_off / _VOLTS_PER_BIAS_CODE))
            channel.write("pa_bias_on", int(pa_on / _VOLTS_PER_BIAS_CODE))
            channel.tx_attenuator, channel.tx_gain = False, 127
        self.latch_tx_settings()

    def latch_tx_settings(self) -> None:
        self._write(tx_load_spi=1)

    @property
    def tx_pa_bias_current(self) -> int:
        return int(self._chip.attrs["bias_current_tx_drv"].value)

    def _set_mode(self, mode: str) -> None:
        if mode not in ("tx", "rx", "disabled"):
            raise ValueError(f"{mode!r} is not a mode")
        self._write(tr_spi=int(mode == "tx"), rx_en=int(mode == "rx"), tx_en=int(mode == "tx"))

    mode = property(fset=_set_mode)

    def _write(self, **values: int) -> None:
        for name, value in values.items():
            self._chip.attrs[name].value = str(value)
