"""The part of pyadi-iio that the driver calls, so that the twin runs without that package."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rfsoc_star.twin.adar1000.context import Chip, Context

_VOLTS_PER_BIAS_CODE = -0.018824


def _bias_code(volts: float) -> int:
    return int(volts / _VOLTS_PER_BIAS_CODE)


# Each property's attribute, and what is written to it.
_Properties = dict[str, tuple[str, Callable[[Any], Any]]]
_OF_A_CHANNEL: _Properties = {
    "tx_enable": ("powerdown", lambda on: int(not on)),
    "tx_attenuator": ("attenuation", lambda switched_in: int(not switched_in)),
    "tx_gain": ("hardwaregain", str),
    "tx_phase": ("phase", str),
    "pa_bias_on": ("pa_bias_on", _bias_code),
    "pa_bias_off": ("pa_bias_off", _bias_code),
}
_OF_A_DEVICE: _Properties = {
    "beam_mem_enable": ("beam_mem_enable", int),
    "bias_dac_enable": ("bias_enable", int),
    "bias_dac_mode": ("bias_ctrl", ("on", "toggle").index),
    "bias_mem_enable": ("bias_mem_enable", int),
    "external_tr_polarity": ("sw_drv_tr_state", int),
    "lna_bias_off": ("lna_bias_off", _bias_code),
    "lna_bias_on": ("lna_bias_on", _bias_code),
    "lna_bias_out_enable": ("lna_bias_out_enable", int),
    "sequencer_enable": ("sequencer_enable", int),
    "tr_source": ("tr_source", ("spi", "external").index),
    "tr_switch_enable": ("sw_drv_en_tr", int),
    "tx_pa_bias_current": ("bias_current_tx_drv", str),
    "tx_pa_enable": ("tx_drv_enable", int),
    "tx_vga_enable": ("tx_vga_enable", int),
    "tx_vga_vm_bias_current": ("bias_current_tx", str),
    "tx_vm_enable": ("tx_vm_enable", int),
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
    def __init__(self, channel: Any) -> None:
        vars(self)["_attrs"] = channel.attrs

    def __setattr__(self, name: str, value: Any) -> None:
        attribute, convert = _OF_A_CHANNEL[name]
        vars(self)["_attrs"][attribute].value = str(convert(value))


class Device:
    _chip: Chip

    def __init__(self, chip: Chip) -> None:
        channels = [Channel(chip.find_channel(f"voltage{index}", True)) for index in range(4)]
        vars(self).update(_chip=chip, ctx=chip.context, channels=channels)

    def __setattr__(self, name: str, value: Any) -> None:
        if (name, value) == ("mode", "tx"):
            self._write(tr_spi=1, rx_en=0, tx_en=1)
        else:
            attribute, convert = _OF_A_DEVICE[name]
            self._write(**{attribute: convert(value)})

    def latch_tx_settings(self) -> None:
        self._write(tx_load_spi=1)

    @property
    def tx_pa_bias_current(self) -> int:
        return int(self._chip.attrs["bias_current_tx_drv"].value)

    def _write(self, **values: Any) -> None:
        for name, value in values.items():
            self._chip.attrs[name].value = str(value)
