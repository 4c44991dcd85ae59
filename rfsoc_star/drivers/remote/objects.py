"""The objects that one end lends to the other, and the proxies that stand for them there.

A driver stays where its device is. Its proxy has the same public methods and attributes, so a new
role, or a new method of one, needs nothing here.
"""

from __future__ import annotations

import inspect
import itertools
from collections import Counter, deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import ref

import numpy as np

from rfsoc_star.drivers.remote import values

ROOT = 0
"""The number of the object that each end lends from the start."""
READ = "__getattr__"
_PROTOCOLS = ("__call__", "__next__", "__enter__", "__exit__")
_Random = np.random.Generator  # a twin lends its own to the stand-ins on the PC
# What a part declares changes only when it opens, so it is asked for once.
_DECLARED = ("abilities", "settings", "model")
_DECLARING = ("require_frequency", "bands", "reading_time_s", "can_join", "fork")


class Proxy:
    """An object at the other end."""

    def __init__(self, call: Callable[..., Any], number: int, methods: list[str]) -> None:
        self._call, self._number, self._methods = partial(call, number), number, methods
        self._known: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._methods:
            return _Method(self, name)
        return self._once(READ, name) if name in _DECLARED else self._call(READ, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"{name} belongs to the other end of a remote bench")
        vars(self)[name] = value

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._call("__call__", *arguments, **keywords)

    def __iter__(self) -> Proxy:
        return self

    def __next__(self) -> Any:
        return self._call("__next__")

    def __enter__(self) -> Any:
        try:
            return self._call("__enter__")
        except BaseException as error:  # such as a Ctrl-C that came too late to keep RF off
            self._call("__exit__", error)
            raise

    def __exit__(self, _: object, error: BaseException | None, __: object) -> Any:
        try:
            return self._call("__exit__", error)
        except KeyboardInterrupt as interrupt:  # it may have come before the call was sent
            self._call("__exit__", interrupt)
            raise

    def _once(self, name: str, *arguments: Any) -> Any:
        if (key := _question(name, *arguments)) not in self._known:
            self._known[key] = self._call(name, *arguments)
        return self._known[key]


def _question(*call: Any) -> str:
    return repr(values.encode(call, values.or_its_text))


@dataclass(frozen=True)
class _Method:
    proxy: Proxy
    name: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.name == "open":
            self.proxy._known.clear()
        if self.name in _DECLARING and not keywords:
            return self.proxy._once(self.name, *arguments)
        return self.proxy._call(self.name, *arguments, **keywords)


def address_of(method: _Method) -> tuple[int, str]:
    return method.proxy._number, method.name


@dataclass
class _Loan:
    """`count` is how many times it has been sent and not yet given back."""

    lent: Any
    is_open: bool
    count: int = 0


class _Borrowed(ref):  # type: ignore[type-arg]
    """A proxy, and its object's number once for each time that it has been sent."""

    numbers: list[int]


class Objects:
    """Both directions' objects. `call(number, name, ...)` reaches one at the other end."""

    def __init__(self, root: Any, call: Callable[..., Any]) -> None:
        self._call, self._numbers = call, itertools.count(ROOT + 1)
        self._loans = {ROOT: _Loan(root, True)}
        self._number_of: dict[int, int] = {}
        self._borrowed: dict[int, _Borrowed] = {}
        self._unused: deque[_Borrowed] = deque()

    def lend(self, part: Any) -> Any:
        """From now on it is sent by reference, with all its public methods, whatever its class."""
        if not isinstance(part, Proxy):
            loan = self._loans[self._number(part)]
            loan.is_open, loan.count = True, loan.count + 1
        return part

    def encode(self, value: Any) -> Any:
        return values.encode(value, self._refer)

    def decode(self, data: Any) -> Any:
        return values.decode(data, self._resolve)

    def member(self, number: int, name: str) -> Any:
        """A public attribute or method. Of a function or a generator, only its protocol."""
        loan = self._loans[number]
        if name not in _PROTOCOLS and (name.startswith("_") or not loan.is_open):
            raise AttributeError(f"{name} cannot be reached on a remote bench")
        return getattr(loan.lent, name)

    def unused(self) -> list[int]:
        """The numbers of the other end's objects that are given back, once for each loan."""
        numbers: list[int] = []
        with suppress(IndexError):
            while gone := self._unused.popleft():
                numbers += gone.numbers
                for number in gone.numbers:
                    if self._borrowed.get(number) is gone:
                        del self._borrowed[number]
        return numbers

    def take_back(self, numbers: list[int]) -> None:
        for number, count in Counter(numbers).items():
            loan = self._loans[number]
            loan.count -= count
            if not loan.count:
                del self._loans[number], self._number_of[id(loan.lent)]

    def _number(self, lent: Any) -> int:
        if id(lent) not in self._number_of:
            self._number_of[id(lent)] = number = next(self._numbers)
            self._loans[number] = _Loan(lent, _is_ours(lent) or isinstance(lent, _Random))
        return self._number_of[id(lent)]

    def _refer(self, value: Any, unknown: bool) -> list[Any] | None:
        if isinstance(value, Proxy):
            return ["yours", value._number]
        if isinstance(value, _Method):
            return ["method", *address_of(value)]
        if id(value) not in self._number_of and not (unknown and _can_be_lent(value)):
            return None
        loan = self._loans[number := self._number(value)]
        loan.count += 1
        public = [name for name in dir(type(value)) if loan.is_open and not name.startswith("_")]
        methods = [name for name in public if inspect.isroutine(getattr(type(value), name))]
        return ["mine", number, methods, self.encode(getattr(value, "abilities", None))]

    def _resolve(self, *reference: Any) -> Any:
        match reference:
            case ["yours", number]:
                return self._loans[number].lent
            case ["method", number, name]:
                return self.member(number, name)
            case ["mine", number, methods, abilities]:
                return self._proxy(number, methods, abilities)
        raise ValueError(f"{reference!r:.60} is not a kind of value that can be sent")

    def _proxy(self, number: int, methods: list[str], abilities: Any) -> Proxy:
        borrowed = self._borrowed.get(number)
        if not borrowed or (proxy := borrowed()) is None:
            proxy = Proxy(self._call, number, methods)
            # No Python code runs when it is collected, as that would swallow a Ctrl-C.
            borrowed = _Borrowed(proxy, self._unused.append)
            borrowed.numbers, self._borrowed[number] = [], borrowed
        borrowed.numbers.append(number)
        proxy._known.clear()  # it may have been opened since
        if abilities:
            proxy._known[_question(READ, "abilities")] = self.decode(abilities)
        return proxy


def _is_ours(value: Any) -> bool:
    module = type(value).__module__
    return module.startswith(values.BENCH_PACKAGES) and not module.startswith(str(__package__))


def _can_be_lent(value: Any) -> bool:
    """The package's own objects, and what a part may hand out: never a module or a class."""
    return (
        _is_ours(value)
        or inspect.isroutine(value)
        or inspect.isgenerator(value)
        or isinstance(value, partial | AbstractContextManager | _Random)
    )
