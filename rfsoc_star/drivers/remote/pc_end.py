"""The PC's end of the link."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rfsoc_star.drivers.checking import is_recording, record
from rfsoc_star.drivers.remote.channel import Channel
from rfsoc_star.drivers.remote.link import Answer, Call, Link
from rfsoc_star.drivers.remote.objects import address_of
from rfsoc_star.drivers.remote.ssh import Ssh
from rfsoc_star.drivers.roles import Part
from rfsoc_star.errors import HardwareError, RfMayBeOnError

_MORE_PATIENCE_S = 10.0  # than the agent has: only time is lost by waiting


class _Deferred(threading.local):
    def __init__(self) -> None:
        self.calls: list[Call] = []
        self.is_held_back = False


class PcEnd(Link):
    """Any thread may call.

    Attributes
    ----------
    status : what the agent said of itself with its last answer.
    parts_here : the drivers at this end, which the agent cannot close once the link is gone.
    round_trips : how many there have been.
    ended : the error of any call from now on, once the link is gone.
    """

    def __init__(self, ssh: Ssh, root: Any, timeout_s: float) -> None:
        super().__init__(Channel(*ssh.streams), root)
        self._ssh, self._timeout_s = ssh, timeout_s
        self.status: Any = None
        self.parts_here: list[Part] = []
        self.round_trips = 0
        self.ended: HardwareError | None = None
        self._deferred, self._farewell = _Deferred(), ""
        self.channel.start(self._deliver, self._tick)

    @property
    def ended_safely(self) -> bool:
        """Whether the link is gone, and the agent has confirmed that RF is off."""
        return self.ended is not None and not isinstance(self.ended, RfMayBeOnError)

    def defer(self, method: Any, /, *arguments: Any, **keywords: Any) -> None:
        """Call a proxy's method along with the next call, which raises if this one fails."""
        self._deferred.calls.append((*address_of(method), arguments, keywords))

    def flush(self) -> None:
        """Send what is deferred, unless it is being held back."""
        if self._deferred.calls and not self._deferred.is_held_back:
            self.request([])

    @contextmanager
    def holding_back(self) -> Iterator[None]:
        try:
            self._deferred.is_held_back = True
            yield
        except BaseException:
            self._deferred.calls = []  # or one of them could fail the call that turns RF off
            raise
        finally:
            self._deferred.is_held_back = False
        self.flush()

    def request(self, calls: list[Call]) -> Any:
        calls, self._deferred.calls = self._deferred.calls + calls, []
        request = self._prepare(calls, is_recording())
        self.round_trips += 1
        try:
            with self._passing_on_ctrl_c(request.number):
                self.channel.send(["request", *request])
                answer = self._wait(request.number)
            return self._outcome(answer)
        finally:
            self._forget(request.number)

    def close(self) -> None:
        """The agent closes its bench as soon as it sees this, if it has not yet."""
        self.ended = self.ended or HardwareError("the bench is closed; open it again")
        self._drop_holds(self.ended)
        self.channel.close()
        while self.parts_here:
            with suppress(Exception):  # the agent has met the same fault, or `ended` warns of RF
                self.parts_here.pop().close()
        self._ssh.close()

    @contextmanager
    def _passing_on_ctrl_c(self, number: int) -> Iterator[None]:
        """Wait until the agent has unwound too, with RF off. A second Ctrl-C cuts the link."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            try:
                self.channel.send(["interrupt", number])
                self._outcome(self._wait(number))
            except RfMayBeOnError as error:
                raise error from interrupt
            except KeyboardInterrupt:
                if number not in self._answers:
                    self.channel.end("it was interrupted twice")
                    self.channel.close()
            except Exception:
                pass  # the user has asked to stop, so it matters no more how the call ended
            raise

    def _outcome(self, answer: Answer) -> Any:
        if answer.news:
            self.status, warned, records = self.objects.decode(answer.news)
            for each in records:
                record(each.pop("what"), **each)
            for warning in warned:
                warnings.warn(warning, stacklevel=2)
        return super()._outcome(answer)

    def _deliver(self, message: Any) -> None:
        match message:
            case ["farewell", why]:
                self._farewell = why
            case _:
                super()._deliver(message)

    def _tick(self) -> None:
        if self.channel.quiet_s > (patience_s := self._timeout_s + _MORE_PATIENCE_S):
            self.channel.end(f"nothing has come for {patience_s:g} s")

    def _require_peer(self) -> None:
        if self.channel.fault and not self.ended:
            self.ended = self._loss()
            self.close()
        if self.ended:
            raise type(self.ended)(*self.ended.args)

    def _loss(self) -> HardwareError:
        host, again = self._ssh.host, "Open the bench again; --resume goes on from what was saved"
        said = self._ssh.last_words()  # first, as it gives a farewell time to come
        if self._farewell:
            return HardwareError(f"{host} closed the bench, with RF off: {self._farewell}. {again}")
        return RfMayBeOnError(
            f"the link to {host} was lost: {said or self.channel.fault}. The "
            f"agent turns RF off by itself within {self._timeout_s:g} s, but RF may still be on if "
            f"the agent has crashed. {again}"
        )
