"""The agent's end of the link, which turns RF off when the PC is gone or silent."""

from __future__ import annotations

import signal
import threading
import warnings
from contextlib import suppress
from typing import Any, Protocol

from rfsoc_star.drivers.checking import recording
from rfsoc_star.drivers.remote import values
from rfsoc_star.drivers.remote.channel import Channel
from rfsoc_star.drivers.remote.link import Call, Link, Request
from rfsoc_star.errors import HardwareError

# These end with RF off, or in a state from which it can be turned off. So they run to their end.
_UNBREAKABLE = ("rf_off", "close", "__enter__", "__exit__")


class Served(Protocol):
    timeout_s: float

    def status(self) -> Any:
        """It goes with every answer, and saves the PC from asking."""

    def rf_off(self) -> None: ...

    def stand_aside(self, is_silent: bool) -> bool:
        """While the PC is silent, offer the bench to others, and say if one has asked for it."""


class _CutOff(KeyboardInterrupt):
    """Unwinds a call as Ctrl-C would, past any driver that retries on errors."""


class AgentEnd(Link):
    """All calls are answered in the main thread, where a signal can break into them."""

    def __init__(self, channel: Channel, served: Served) -> None:
        super().__init__(channel, served)
        self._served, self._inboxes[0] = served, self._thread.inbox
        self._unanswered: set[int] = set()
        self._interrupted: set[int] = set()
        self._dropped: dict[int, str] = {}  # why each context was left behind the PC's back
        self._breakable = self._was_cut_off = False
        self._warnings: list[Any] = []
        self._records: list[dict[str, Any]] = []

    def serve(self) -> None:
        """Until the link ends, and then RF is off."""
        signal.signal(signal.SIGUSR1, self._break_in)
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: self.channel.end("the agent was told to stop"))
        warnings.simplefilter("always")  # it is for the PC's filters to choose
        warnings.showwarning = lambda warning, *_, **__: self._warnings.append(warning)
        self.channel.start(self._deliver, self._tick)
        while not self.channel.fault:
            self._answer_next()
            why = self._why_cut_off()
            if self._was_cut_off or (why and self._holds):
                self._dropped |= dict.fromkeys(self._holds, why or self._silence())
                self._drop_holds(HardwareError(why))
                with suppress(HardwareError):  # the bench remembers, and says so on closing
                    self._served.rf_off()
                self._was_cut_off = False
            if self._served.stand_aside(bool(why)):
                self.channel.end("another process took the bench while this one was silent")
        self._drop_holds(HardwareError(self.channel.fault))

    def request(self, calls: list[Call]) -> Any:
        if not self._thread.answering:
            raise HardwareError("the PC is not listening")
        breakable, self._breakable = self._breakable, False
        try:
            request = self._prepare(calls)
            try:
                self.channel.send(["request", *request])
                return self._outcome(self._wait(request.number))
            finally:
                self._forget(request.number)
        finally:
            self._breakable = breakable

    def _silence(self) -> str:
        return f"RF was turned off, because the PC was silent for {self._served.timeout_s:g} s"

    def _why_cut_off(self) -> str:
        is_silent = self.channel.quiet_s > self._served.timeout_s
        return self.channel.fault or self._silence() * is_silent

    def _require_peer(self) -> None:
        if why := self._why_cut_off():
            self._was_cut_off = True
            raise HardwareError(why)

    def _deliver(self, message: Any) -> None:
        match message:
            case ["interrupt", number] if number in self._unanswered:
                self._interrupted.add(number)
            case ["interrupt", number]:  # it was never sent, or its answer is ahead of this one
                self.channel.send(["answer", number, False, None, None])
            case ["request", number, _, *rest]:
                self._unanswered.add(number)
                super()._deliver(["request", number, 0, *rest])
            case _:
                super()._deliver(message)

    def _tick(self) -> None:
        if self._breakable and (self._interrupted or self._why_cut_off()):
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def _break_in(self, *_: Any) -> None:
        """Only once for each cause, so that nothing breaks into the tidying up."""
        if self._breakable and self._thread.answering in self._interrupted:
            self._interrupted.remove(self._thread.answering)
            raise KeyboardInterrupt
        if self._breakable and not self._was_cut_off and (why := self._why_cut_off()):
            self._was_cut_off = True
            raise _CutOff(why)

    def _answer(self, request: Request) -> None:
        super()._answer(request)
        self._unanswered.discard(request.number)
        self._interrupted.discard(request.number)

    def _perform(self, request: Request) -> Any:
        with recording() as records:
            try:
                return super()._perform(request)
            except _CutOff as cut:
                raise HardwareError(str(cut)) from None
            finally:
                self._records += records if request.recording else []

    def _invoke(self, number: int, name: str, arguments: Any, keywords: dict[str, Any]) -> Any:
        if name not in ("rf_off", "close", "__exit__"):
            for why in self._dropped.values():  # the PC believes that RF is still on
                raise HardwareError(why)
        try:
            self._breakable = name not in _UNBREAKABLE
            return super()._invoke(number, name, arguments, keywords)
        finally:
            self._breakable = False

    def _leave(self, number: int, error: BaseException | None) -> Any:
        if (why := self._dropped.pop(number, "")) and error is None:
            raise HardwareError(why)
        return super()._leave(number, error)

    def _news(self) -> Any:
        news = self._served.status(), self._warnings, self._records
        self._warnings, self._records = [], []
        return values.encode(news, values.or_its_text)
