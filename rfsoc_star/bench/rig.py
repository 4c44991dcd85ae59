"""The rules between the roles: nothing moves under RF, and whatever moves is left to settle."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from rfsoc_star.bench.combining import COMBINED
from rfsoc_star.bench.parts import Parts
from rfsoc_star.drivers.roles import Beamformer, Codes, Placement
from rfsoc_star.errors import HardwareError, RfMayBeOnError


class Rig:
    """Opens the parts, and remembers what they were last told."""

    def __init__(self, parts: Parts, sleep: Callable[[float], None]) -> None:
        self.parts, self._sleep = parts, sleep
        self.rf_is_held, self.moves = False, 0
        self.receive_codes: Codes = {}
        """Those of the receive beam. Reading one of its ports alone replaces them meanwhile."""
        self._undo, self._is_open = ExitStack(), False
        self._not_off: dict[Callable[[], None], Exception] = {}

    def open(self) -> None:
        self.forget()
        with ExitStack() as undo:
            undo.callback(setattr, self, "_is_open", False)
            for part in self.parts.in_order:
                undo.callback(part.close)
                part.open()
                if part is self.parts.reader:
                    self._is_open = True
                    self.rf_off()
            undo.callback(self._close_reader)  # first of all, as it holds the RF
            self._sleep(self.parts.router.abilities.settle_s)
            self.latch({})
            self.latch_receive()
            self._undo = undo.pop_all()

    def close(self) -> None:
        self._undo.close()

    def forget(self) -> None:
        """Something else has moved the switches or the codes."""
        self._placed: Placement = {}
        self._latched: dict[str, Codes] = {}

    def tune(self, freq_hz: Sequence[float]) -> None:
        """An analyser may start to sweep on a new set-up, so RF is turned off after it."""
        self.require_rf_off("retune")
        self.read(self.parts.reader.tune, freq_hz)
        self.rf_off()

    def visit(self, placements: Iterable[Placement]) -> Iterator[Placement]:
        """Make each placement in turn, starting with any that is made already."""
        for placement in sorted(placements, key=lambda each: not self._is_made(each)):
            self.place(placement)
            yield placement

    def place(self, placement: Placement) -> None:
        if not self._is_made(placement):
            self.require_rf_off("move the switches")
            router, self._placed = self.parts.wiring.router, {}
            router.join(placement)
            self._placed, self.moves = placement, self.moves + 1
            self._sleep(router.abilities.settle_s)
        if combiner := self.parts.wiring.combiner:
            if (port := placement.get(combiner.connector)) in combiner.ports:
                self.latch_receive({port: (0, 0)})
            elif port == COMBINED:
                self.latch_receive()

    def latch(self, codes: Codes) -> None:
        self._latch("tx", self.parts.beamformer, codes)

    def latch_receive(self, codes: Codes | None = None) -> None:
        self._latch("rx", self.parts.receive_beamformer, codes or self.receive_codes)

    def _latch(self, side: str, beamformer: Beamformer | None, codes: Codes) -> None:
        if beamformer and codes != self._latched.get(side):
            self.require_rf_off("change the codes")
            self._latched.pop(side, None)
            beamformer.set(codes)
            self._latched[side] = dict(codes)
            self._sleep(beamformer.abilities.settle_s)

    def require_rf_off(self, doing: str) -> None:
        if self.rf_is_held:
            raise HardwareError(f"refused to {doing} while RF is on")

    @contextmanager
    def holding(
        self, source: AbstractContextManager[Any], rf_off: Callable[[], None] | None = None
    ) -> Iterator[None]:
        """Inside, `source` has RF on. `rf_off` stops it, if it is not the reader."""
        try:
            self.rf_is_held = True
            with source:
                yield
        except BaseException as error:
            self._stop(rf_off or self.parts.reader.rf_off)
            self.require_silence(error)
            raise
        finally:
            self.rf_is_held = False

    def read(self, verb: Callable[..., Any], *arguments: Any) -> Any:
        """Call one of the reader's verbs, and see that RF is off if it fails."""
        try:
            return verb(*arguments)
        except BaseException as error:
            self.rf_off(error)
            raise

    def rf_off(self, after: BaseException | None = None) -> None:
        self._stop(self.parts.reader.rf_off)
        self.require_silence(after)

    @property
    def rf_may_be_on(self) -> bool:
        return bool(self._not_off)

    def require_silence(self, after: BaseException | None) -> None:
        """Raise if a source has not taken its last command to stop, naming the error `after`."""
        if isinstance(after, RfMayBeOnError) and self._not_off:
            raise after
        for why in self._not_off.values():
            first = "" if after is None else f"{str(after) or 'interrupted'}. "
            raise RfMayBeOnError(f"{first}RF may still be on: {why}") from after or why

    def _stop(self, rf_off: Callable[[], None]) -> None:
        try:
            rf_off()
        except Exception as error:  # a plug-in may raise anything
            self._not_off[rf_off] = error
        else:
            if self._is_open:  # a closed driver does nothing, and says nothing
                self._not_off.pop(rf_off, None)

    def _close_reader(self) -> None:
        for rf_off in {self.parts.reader.rf_off, *self._not_off}:
            self._stop(rf_off)
        self.parts.reader.close()

    def _is_made(self, placement: Placement) -> bool:
        return placement.items() <= self._placed.items()
