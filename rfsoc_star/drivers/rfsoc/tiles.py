"""Whether the converters' tiles run. Logic that a stopped tile clocks hangs the bus if touched."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from typing import Any

from rfsoc_star.drivers.rfsoc.vendor import Vendor, vendor_call, wait
from rfsoc_star.errors import HardwareError

PLACES = {
    "DAC_A": (2, 0), "DAC_B": (0, 0),
    "ADC_A": (2, 1), "ADC_B": (2, 0), "ADC_C": (0, 1), "ADC_D": (0, 0),
}  # fmt: skip
"""The tile and block of each connector."""
_RUNNING = 15  # the last state of a tile's power-up sequence
_START_S, _START_POLL_S = 5.0, 0.02


class Tiles:
    """Tiles go by their connectors' names. `with_pll` numbers those that run a PLL of their own."""

    def __init__(self, vendor: Vendor, rfdc: Any, with_pll: Collection[int]) -> None:
        self._vendor, self._rfdc, self._with_pll = vendor, rfdc, with_pll

    def tile(self, connector: str) -> Any:
        tiles = self._rfdc.dac_tiles if connector.startswith("DAC") else self._rfdc.adc_tiles
        return tiles[PLACES[connector][0]]

    def block(self, connector: str) -> Any:
        return self.tile(connector).blocks[PLACES[connector][1]]

    def status(self) -> dict[str, Any]:
        """xrfdc's status of all eight tiles, four under "ADC" and four under "DAC"."""
        with vendor_call("reading the tiles' status"):
            status = self._rfdc.IPStatus
        return {kind: status[f"{kind}TileStatus"] for kind in ("ADC", "DAC")}

    def stopped(self) -> list[str]:
        return self._stopped(self.status())

    def require_running(self) -> None:
        if stopped := self._stopped(status := self.status()):
            states = ", ".join(
                f"{kind} {[tile['TileState'] for tile in tiles]}" for kind, tiles in status.items()
            )
            raise HardwareError(
                f"the PLL of {', '.join(stopped)} is not locked, or its tile has stopped (states "
                f"{states}; {_RUNNING} is running). Check the board's clock LEDs and any external "
                "reference, then open the bench again"
            )

    def await_running(self) -> None:
        wait(self._vendor, lambda: not self.stopped(), _START_S, _START_POLL_S)
        self.require_running()

    def start(self) -> None:
        """DynamicPLLConfig succeeds on a tile that is powered down, and leaves it so."""
        for connector in PLACES:
            if connector in self.stopped():
                with suppress(RuntimeError):  # the wait below says more
                    self.tile(connector).StartUp()
        self.await_running()

    def shut_down(self, dacs: Iterable[str]) -> None:
        """Silence DACs whose logic cannot be reached, until the overlay is next loaded."""
        with vendor_call("shutting a DAC down, so RF may still be on"), ExitStack() as stack:
            for dac in dacs:  # one DAC's failure must not leave the other on
                stack.callback(self.tile(dac).ShutDown)

    def _stopped(self, status: dict[str, Any]) -> list[str]:
        def runs(kind: str, index: int) -> bool:
            tile = status[kind][index]
            locked = tile["PLLState"] or index not in self._with_pll
            return tile["TileState"] == _RUNNING and bool(locked)

        return [name for name, (index, _) in PLACES.items() if not runs(name[:3], index)]
