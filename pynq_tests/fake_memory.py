"""What lies under PYNQ on a board: registers and DMA memory, here answered by the twin.

The DMA engine follows the register map in AMD's PG021, not PYNQ's driver or the twin's stand-in.
"""

from types import SimpleNamespace

import numpy as np
import pynq
from pynq.buffer import PynqBuffer
from pynq.lib.dma import DMA

from rfsoc_star.drivers.rfsoc.wideband import registers as reg

_CONTROL, _STATUS, _ADDRESS, _ADDRESS_HIGH, _LENGTH = 0x30, 0x34, 0x48, 0x4C, 0x58
_HALTED, _IDLE, INTERNAL_ERROR, SLAVE_ERROR, DECODE_ERROR = 0x01, 0x02, 0x10, 0x20, 0x40
_DMA_PARAMETERS = {  # as in the base overlay
    "c_include_s2mm": "1",
    "c_include_mm2s": "0",
    "c_include_sg": "0",
    "c_sg_length_width": "26",
    "c_m_axi_s2mm_data_width": "128",
}


class Words:
    """A mapped range, indexed by word as `MMIO.array` is. Memories take arrays of indices."""

    def __init__(self, target):
        self._target = target

    def __getitem__(self, index):
        if np.ndim(index):
            return self._target.array[index]
        return np.uint32(self._target.read(4 * index))

    def __setitem__(self, index, value):
        if np.ndim(index):
            self._target.array[index] = value
        else:
            self._target.write(4 * index, int(value))


class Device:
    """A buffer's samples stay in `memory`, unseen, until its cache is invalidated."""

    def __init__(self):
        self.targets, self.memory = {}, {}

    def has_capability(self, name):
        return name == "MEMORY_MAPPED"

    def mmap(self, address, length):
        return Words(self.targets[address])

    def attach(self, target):
        """Return its entry in ``ip_dict``."""
        self.targets[address := 0xA000_0000 + 0x1_0000 * len(self.targets)] = target
        return {"phys_addr": address, "addr_range": 0x1_0000, "device": self, "interrupts": {}}

    def allocate(self, shape, dtype, **_):
        address = 0x8_0000_0000 + 0x10_0000 * len(self.memory)
        buffer = PynqBuffer(shape, dtype, device=self, device_address=address, bo=address)
        buffer.freed = True  # NumPy owns it, so PYNQ must not unmap it
        self.memory[address] = buffer, np.zeros(shape, dtype)
        return buffer

    def invalidate(self, address, *_):
        cached, memory = self.memory[address]
        cached[:] = memory


class DmaEngine:
    """The stream-to-memory half of an AXI DMA. Set `error` or `loses` for a fault."""

    def __init__(self, device):
        self._device, self._armed, self.error, self.loses = device, False, 0, 0
        self._registers = {_STATUS: _HALTED}

    def read(self, offset):
        return self._registers.get(offset, 0)

    def write(self, offset, value):
        self._registers[offset] = value
        if offset == _CONTROL:
            self._registers[_STATUS] = 0 if value & 1 else _HALTED
        elif offset == _LENGTH and not self._registers[_STATUS] & _HALTED:
            self._armed, self._registers[_STATUS] = True, 0

    def deliver(self, samples):
        if not self._armed:
            return
        registers, self._armed = self._registers, False
        samples = samples[: len(samples) - self.loses]
        if error := self.error or INTERNAL_ERROR * (samples.nbytes > registers[_LENGTH]):
            registers[_STATUS] = error | _HALTED
            return
        _, memory = self._device.memory[registers[_ADDRESS_HIGH] << 32 | registers[_ADDRESS]]
        memory[: len(samples)] = samples
        registers[_LENGTH], registers[_STATUS] = samples.nbytes, _IDLE


class Trigger:
    """The packet generator's two registers."""

    def __init__(self, generator):
        self._generator = generator

    def write(self, offset, value):
        setattr(self._generator, {0: "packetsize", 4: "transfer"}[offset], value)


def _register(offset):
    return property(lambda ip: ip.read(offset), lambda ip, value: ip.write(offset, int(value)))


class AmplitudeController(pynq.DefaultIP):
    """The board's `rfsystem` package has this and the next, but it is not on PyPI."""

    enable = _register(0)


class PacketGenerator(pynq.DefaultIP):
    packetsize, transfer = _register(0), _register(4)


class BaseOverlay:
    """The twin's base overlay, with every register behind PYNQ's own classes."""

    def __init__(self, twin_overlay, device):
        self._twin, self._device = twin_overlay.load("base.bit"), device
        self.PMODA, self.PMODB = twin_overlay.PMODA, twin_overlay.PMODB
        self.init_rf_clks = twin_overlay.init_rf_clks

    @property
    def radio(self):
        radio = self._twin.radio
        return SimpleNamespace(
            rfdc=radio.rfdc,
            transmitter=SimpleNamespace(channel=list(map(self._dac, radio.transmitter.channel))),
            receiver=SimpleNamespace(channel=list(map(self._adc, radio.receiver.channel))),
        )

    def _dac(self, channel):
        return SimpleNamespace(control=AmplitudeController(self._device.attach(channel.control)))

    def _adc(self, channel):
        trigger = self._device.attach(Trigger(channel.packet_generator))
        cores = {"packet_generator": PacketGenerator(trigger)}
        for name in ("axi_dma_real", "axi_dma_imag"):
            getattr(channel, name).recvchannel = engine = DmaEngine(self._device)
            cores[name] = DMA(self._device.attach(engine) | {"parameters": _DMA_PARAMETERS})
        return SimpleNamespace(**cores)


def wideband_overlay(twin_vendor, device, bitstream):
    overlay = twin_vendor.Overlay(bitstream)
    for address in (reg.BASE_ADDRESS, reg.CLOCK_CONTROL_ADDRESS):
        device.targets[address] = twin_vendor.MMIO(address, 0)
    return overlay
