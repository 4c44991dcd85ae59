"""The processor's side of the harness: AXI-Lite accesses, also from blocking code."""

from cocotb.task import resume
from cocotb.triggers import ClockCycles, RisingEdge


class Bus:
    """With `rng`, every channel is held back at random."""

    def __init__(self, dut, rng=None):
        self.dut, self._rng = dut, rng

    async def reset(self):
        self.dut.aresetn.value = self.dut.resetn.value = 0
        for clock in (self.dut.aclk, self.dut.clk, self.dut.aclk):
            await ClockCycles(clock, 4)
        self.dut.aresetn.value = self.dut.resetn.value = 1

    async def write(self, address, value):
        dut = self.dut
        dut.awaddr.value, dut.wdata.value = int(address), int(value)
        channels = [dut.awvalid, dut.wvalid]
        for valid in channels[:: -1 if self._rng and self._rng.random() < 0.5 else 1]:
            await self._dawdle()
            valid.value = 1
        await self._until(dut.awready)
        assert dut.wready.value
        dut.awvalid.value = dut.wvalid.value = dut.wdata.value = 0
        await self._take(dut.bvalid, dut.bready)

    async def read(self, address):
        dut = self.dut
        dut.araddr.value, dut.arvalid.value = int(address), 1
        await self._until(dut.arready)
        dut.arvalid.value = dut.araddr.value = 0
        await self._take(dut.rvalid, dut.rready)
        return int(dut.rdata.value)

    async def read_words(self, indices):
        return [await self.read(4 * index) for index in indices]

    async def write_words(self, indices, words):
        for index, word in zip(indices, words, strict=True):
            await self.write(4 * index, word)

    async def _take(self, valid, ready):
        await self._dawdle()
        ready.value = 1
        await self._until(valid)
        ready.value = 0

    async def _until(self, signal):
        await RisingEdge(self.dut.aclk)
        while not signal.value:
            await RisingEdge(self.dut.aclk)

    async def _dawdle(self):
        while self._rng and self._rng.random() < 0.7:
            await RisingEdge(self.dut.aclk)


class Mmio:
    """``pynq.MMIO`` on a `Bus`. `before_write` sees each address written."""

    def __init__(self, bus, before_write=lambda address: None):
        self._bus, self._before_write, self.array = bus, before_write, self
        self.read = resume(bus.read)

    @resume
    async def write(self, address, value):
        self._before_write(address)
        await self._bus.write(address, value)

    def __getitem__(self, indices):
        return resume(self._bus.read_words)(indices)

    def __setitem__(self, indices, words):
        resume(self._bus.write_words)(indices, words)
