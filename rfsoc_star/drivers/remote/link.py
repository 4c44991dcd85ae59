"""Calls in both directions over a channel: what the PC's end and the agent's have in common.

An end that waits for an answer goes on answering calls. That is how the agent, in the middle of a
reading, asks the operator or uses an instrument that is on the PC.
"""

from __future__ import annotations

import itertools
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from rfsoc_star.drivers.remote.channel import TICK_S, Channel
from rfsoc_star.drivers.remote.objects import READ, Objects

Call = tuple[int, str, tuple[Any, ...], dict[str, Any]]
"""An object's number, the name of its method, and the arguments."""


class Request(NamedTuple):
    """Its calls are made in turn until one fails, and the last one's result is the answer.

    `within` is the other end's request that led to it, or 0. `unused` are objects given back.
    """

    number: int
    within: int
    calls: Any
    unused: list[int]
    recording: bool


class Answer(NamedTuple):
    number: int
    failed: bool
    value: Any
    news: Any


class _Thread(threading.local):
    def __init__(self) -> None:
        self.inbox: SimpleQueue[Request | None] = SimpleQueue()
        self.answering = 0


class Link(ABC):
    """`root` is the one object that the other end can reach at first."""

    def __init__(self, channel: Channel, root: Any) -> None:
        self.channel, self.objects = channel, Objects(root, self.call)
        self._numbers, self._thread = itertools.count(1), _Thread()
        self._inboxes: dict[int, SimpleQueue[Request | None]] = {}
        self._answers: dict[int, Answer] = {}
        self._holds: dict[int, Any] = {}  # how to leave each context that the other end is inside

    def call(self, number: int, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        return self.request([(number, name, arguments, keywords)])

    @abstractmethod
    def request(self, calls: list[Call]) -> Any:
        """One round trip."""

    @abstractmethod
    def _require_peer(self) -> None:
        """Raise if it is no use waiting."""

    def _prepare(self, calls: list[Call], recording: bool = False) -> Request:
        self._require_peer()
        number, encoded = next(self._numbers), self.objects.encode(calls)
        self._inboxes[number] = self._thread.inbox
        return Request(number, self._thread.answering, encoded, self.objects.unused(), recording)

    def _wait(self, number: int) -> Answer:
        while number not in self._answers:
            if self._thread.inbox.empty():
                self._require_peer()
            self._answer_next()
        return self._answers[number]

    def _forget(self, number: int) -> None:
        del self._inboxes[number]
        self._answers.pop(number, None)

    def _outcome(self, answer: Answer) -> Any:
        value = self.objects.decode(answer.value)
        if answer.failed:
            raise value
        return value

    def _deliver(self, message: Any) -> None:
        """Nobody waits any more for a message that has no inbox."""
        match message:
            case ["answer", *content]:
                answer = Answer(*content)
                if inbox := self._inboxes.get(answer.number):
                    self._answers.setdefault(answer.number, answer)
                    inbox.put(None)
            case ["request", *content]:
                request = Request(*content)
                if inbox := self._inboxes.get(request.within):
                    inbox.put(request)
            case _:
                raise ValueError(f"{message!r:.60}")

    def _answer_next(self) -> None:
        request = None
        with suppress(Empty):
            request = self._thread.inbox.get(timeout=TICK_S)
        if request:
            outer, self._thread.answering = self._thread.answering, request.number
            try:
                self._answer(request)
            finally:
                self._thread.answering = outer

    def _answer(self, request: Request) -> None:
        try:
            value = self.objects.encode(self._perform(request))
            self.channel.send(["answer", request.number, False, value, self._news()])
        except BaseException as error:  # Ctrl-C too, which must unwind the other end
            value = self.objects.encode(error)
            self.channel.send(["answer", request.number, True, value, self._news()])
        self.objects.take_back(request.unused)

    def _perform(self, request: Request) -> Any:
        return [self._invoke(*call) for call in self.objects.decode(request.calls)][-1]

    def _invoke(self, number: int, name: str, arguments: Any, keywords: dict[str, Any]) -> Any:
        if name == READ:
            return self.objects.member(number, *arguments)
        if name == "__exit__":
            return self._leave(number, *arguments)
        result = self.objects.member(number, name)(*arguments, **keywords)
        if name == "__enter__":
            self._holds[number] = self.objects.member(number, "__exit__")
        return result

    def _leave(self, number: int, error: BaseException | None) -> Any:
        if leave := self._holds.pop(number, None):
            return leave(error and type(error), error, None)
        return None

    def _drop_holds(self, why: BaseException) -> None:
        """Leave every context, the innermost first. The bench remembers a source that stays on."""
        for number in reversed(list(self._holds)):
            with suppress(Exception):
                Link._leave(self, number, why)

    def _news(self) -> Any:
        """What goes with every answer."""
        return None
