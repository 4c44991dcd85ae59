"""Analog Devices' ADAR1000 in transmit mode, through pyadi-iio: four channels on each chip."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.drivers.pyadi import import_adi, require_uri
from rfsoc_star.drivers.roles import Beamformer, BeamformerAbilities, Codes
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.units import from_db, parse_ports, require_number

_QUANTIZER = Quantizer(phase_bits=7, atten_step_db=0.5, atten_max_db=31.0)
_CHANNELS = [1, 2, 3, 4]
_ATTENUATOR_DB = 15.0
_DRIVER_BIAS_CODE, _MODULATOR_BIAS_CODE = 6, 45  # Analog Devices' nominal currents
# A channel that is off is also at its least gain, which adds to its isolation.
_OFF = {"tx_enable": False, "tx_attenuator": True, "tx_gain": 0}
# The amplifier's gain code at every 3 dB down, by the curve that Analog Devices fitted to the
# transmit channels of its X-band array.
_CURVE_DB, _CURVE_CODES = np.arange(0, 19, 3), np.array([127, 86, 59, 39, 26, 17, 11])

# For each attenuator code. The step attenuator goes in as soon as it can, because the gain
# codes are finest at the top.
_WANTED_DB = _QUANTIZER.atten_step_db * np.arange(_QUANTIZER.n_atten)
_ATTENUATED = _WANTED_DB >= _ATTENUATOR_DB
_GAIN_CODES = np.exp(
    np.interp(_WANTED_DB - _ATTENUATOR_DB * _ATTENUATED, _CURVE_DB, np.log(_CURVE_CODES))
).round()
_LOSS_DB = _ATTENUATOR_DB * _ATTENUATED + np.interp(
    -np.log(_GAIN_CODES), -np.log(_CURVE_CODES), _CURVE_DB
)


class Adar1000(Beamformer):
    """Chips on one libiio context. The arguments are the keys of ``[beamformer]``.

    Parameters
    ----------
    uri : of the computer that runs their Linux driver, such as ``"ip:analog.local"``.
    chips : for each chip's device-tree label, the array ports on its channels 1 to 4. A channel
        that is not used has 0.
    pa_on_volts, pa_off_volts : the gate bias of any outside power amplifiers.
    lna_bias_volts : the level of the LNA_BIAS pin. By default it is left as it is.
    tr_polarity : turns the T/R switch driver on, to give 0 V in receive if true, or in transmit
        if false. By default it is left as it is.
    gain_error_db, phase_error_deg : how far the real states are from those declared, rms.

    Attributes
    ----------
    adi : the pyadi-iio module. It is imported on opening, unless a stand-in has set it.
    """

    def __init__(
        self,
        *,
        uri: str,
        chips: Mapping[str, Sequence[int]],
        pa_on_volts: float = -2.5,
        pa_off_volts: float = -2.5,
        lna_bias_volts: float | None = None,
        tr_polarity: bool | None = None,
        gain_error_db: float = 0.35,
        phase_error_deg: float = 2.8,
    ) -> None:
        require_uri(uri)
        biases = {"pa_on_volts": pa_on_volts, "pa_off_volts": pa_off_volts}
        if lna_bias_volts is not None:
            biases["lna_bias_volts"] = lna_bias_volts
        if not isinstance(tr_polarity, bool | None):
            raise InputError(f"tr_polarity is true or false, not {tr_polarity!r}")
        errors = {"gain_error_db": gain_error_db, "phase_error_deg": phase_error_deg}
        for key, value in (biases | errors).items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"{key} is a number without quotes, not {value!r}")
        for key, volts in biases.items():
            require_number(key, volts, -4.8, 0)
        self.uri, self.chips = uri, _checked(chips)
        self._pa_bias = {"pa_bias_off": pa_off_volts, "pa_bias_on": pa_on_volts}
        self._lna_bias_volts, self._tr_polarity = lna_bias_volts, tr_polarity
        phases = _QUANTIZER.nominal(np.arange(_QUANTIZER.n_phase), 0)
        self.abilities = BeamformerAbilities(
            ports=tuple(sorted(port for ports in self.chips.values() for port in ports if port)),
            quantizer=_QUANTIZER,
            states=np.outer(phases, from_db(-_LOSS_DB)),
            error=StateError(gain_error_db, phase_error_deg),
            low_hz=8e9,
            high_hz=16e9,
            port_s=5e-3,  # an estimate: up to five writes across a network
            settle_s=1e-6,
        )
        self.adi: Any = None
        self._devices: dict[str, Any] = {}
        self._written: dict[tuple[int, str], Any] = {}

    def open(self) -> None:
        """Leave each chip in transmit mode with its channels off.

        pyadi-iio's initialize() is not used. It sets the LNA bias and the T/R driver unasked, and
        its reset of the chip at address 0 is a broadcast to every chip on that bus.
        """
        if self.adi is None and self.uri.endswith(".example"):
            raise HardwareError("beamformer.uri is still the example's; put in your own")
        adi, context = self.adi or import_adi("ADAR1000"), None
        self.close()
        devices = {}
        for label in self.chips:
            with self._blaming(label, "opening"):
                device = adi.adar1000(
                    uri=self.uri,
                    context=context,
                    chip_id=label,
                    array_element_map=[_CHANNELS],
                    channel_element_map=_CHANNELS,
                )
                device.tx_pa_bias_current = _DRIVER_BIAS_CODE
                # SPI has no acknowledgement, so only a read shows that the chip is there.
                if device.tx_pa_bias_current != _DRIVER_BIAS_CODE:
                    raise OSError("it does not hold what is written, so it may have no power")
                devices[label], context = device, device.ctx
        for label, device in devices.items():  # no outside amplifier is biased until all answer
            with self._blaming(label, "opening"):
                self._set_up(device)
        self._devices = devices
        self.identity = f"ADAR1000 {', '.join(self.chips)} at {self.uri}"

    def close(self) -> None:
        """The chips have no source of their own, so they keep their beam."""
        self._devices, self._written = {}, {}  # libiio hangs up when its context is dropped

    def set(self, codes: Codes) -> None:
        if not self._devices:
            raise HardwareError("the ADAR1000 is not open")
        for port, pair in codes.items():
            _QUANTIZER.states(*pair)  # the Linux driver would wrap a wrong code silently
            if port not in self.abilities.ports:
                raise InputError(f"no ADAR1000 channel feeds port {port}; see beamformer.chips")
        for label, device in self._devices.items():
            with self._blaming(label, "setting its channels"):
                channels = zip(self.chips[label], device.channels, strict=True)
                changed = [self._update(p, channel, codes.get(p)) for p, channel in channels if p]
                if any(changed):
                    device.latch_tx_settings()

    def _set_up(self, device: Any) -> None:
        """Each bias gets its level before its output is turned on."""
        for channel in device.channels:
            for name, value in (_OFF | self._pa_bias).items():
                setattr(channel, name, value)
        if self._lna_bias_volts is not None:
            device.lna_bias_off = device.lna_bias_on = self._lna_bias_volts
        device.tx_vga_vm_bias_current = _MODULATOR_BIAS_CODE
        device.sequencer_enable = device.beam_mem_enable = device.bias_mem_enable = False
        device.latch_tx_settings()
        device.bias_dac_mode, device.bias_dac_enable = "toggle", True
        if self._lna_bias_volts is not None:
            device.lna_bias_out_enable = True
        if self._tr_polarity is not None:
            device.external_tr_polarity, device.tr_switch_enable = self._tr_polarity, True
        device.tx_vga_enable = device.tx_vm_enable = device.tx_pa_enable = True
        device.tr_source, device.mode = "spi", "tx"

    def _update(self, port: int, channel: Any, pair: tuple[int, int] | None) -> bool:
        """Write only what has changed, since each write is a trip across the network."""
        wanted: dict[str, Any] = _OFF
        if pair:
            phase, atten = map(int, pair)
            wanted = {
                "tx_phase": 360 * phase / _QUANTIZER.n_phase,
                "tx_attenuator": bool(_ATTENUATED[atten]),
                "tx_gain": int(_GAIN_CODES[atten]),
                "tx_enable": True,
            }
        new = {name: v for name, v in wanted.items() if self._written.get((port, name)) != v}
        for name, value in new.items():
            setattr(channel, name, value)
            self._written[port, name] = value
        return bool(new)

    @contextmanager
    def _blaming(self, label: str, doing: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._written = {}  # some of it may not have been latched
            if not isinstance(error, Exception):  # pyadi-iio raises the bare class
                raise
            raise HardwareError(
                f"the ADAR1000 {label} at {self.uri} failed at {doing}: {error}. Check "
                "beamformer.uri, and the labels that iio_info lists"
            ) from error


def _checked(chips: Any) -> dict[str, tuple[int, ...]]:
    example = "such as { BEAM0 = [1, 2, 3, 4] }"
    if not isinstance(chips, Mapping):
        raise InputError(f"chips is a table of each chip's label and ports, {example}")
    for label, ports in chips.items():
        whole = isinstance(ports, list | tuple) and all(type(port) is int for port in ports)
        if not whole or len(ports) != len(_CHANNELS):
            raise InputError(
                f"chips.{label} needs a port for each of 4 channels, with 0 for none, {example}"
            )
    if len({label.lower() for label in chips}) < len(chips):
        raise InputError("chips names one chip twice; labels are the same in either case")
    try:
        parse_ports([port for ports in chips.values() for port in ports if port])
    except InputError as error:
        raise InputError(f"chips: {error}") from None
    return {label: tuple(ports) for label, ports in chips.items()}
