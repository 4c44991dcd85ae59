"""Values and errors as the plain data that MessagePack carries.

Every list starts with a tag. Decoding imports nothing: a class is looked up among the modules that
are loaded already, and must be an error or one of the package's own records.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from rfsoc_star.errors import InputError, was_interrupted

BENCH_PACKAGES = ("rfsoc_star.array.", "rfsoc_star.drivers.", "rfsoc_star.bench.")
_CONTAINERS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
_NUMERIC = "biufc"

Refer = Callable[[Any, bool], list[Any] | None]
"""Gives the tagged list that stands for an object, or None. It is first asked if it knows the
object, and then, with True, about one that is not plain data."""


class Unsendable(InputError):
    pass


class RemoteTraceback(Exception):
    """Where an error was raised at the other end. It is shown as the error's cause."""


def encode(value: Any, refer: Refer) -> Any:
    if type(value) is int and abs(value) >= 2**63:
        return ["int", hex(value)]
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if known := refer(value, False):
        return known
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _NUMERIC:
        # The order in memory is kept, since sums in another order round differently.
        order: Any = "F" if value.flags.f_contiguous else "C"
        shape = list(value.shape) if isinstance(value, np.ndarray) else None
        return ["array", value.dtype.str, shape, order, value.tobytes(order)]
    if isinstance(value, complex):
        return ["complex", value.real, value.imag]
    if isinstance(value, BaseException):
        return _encode_error(value)
    if kind := next(filter(_is_record, type(value).__mro__), None):
        content = {name: encode(getattr(value, name), refer) for name in _field_names(kind)}
        return ["record", kind.__module__, kind.__name__, content]
    if isinstance(value, Mapping):
        return ["dict", *(encode(each, refer) for item in value.items() for each in item)]
    for tag, container in _CONTAINERS.items():
        if isinstance(value, container):
            return [tag, *(encode(each, refer) for each in value)]  # type: ignore[attr-defined]
    for base in (str, int, float):  # such as the member of an enumeration
        if isinstance(value, base):
            return base(value)
    if isinstance(value, range):
        return ["list", *value]
    if reference := refer(value, True):
        return reference
    raise Unsendable(f"a {type(value).__name__} cannot cross the link to a remote bench")


def or_its_text(value: Any, unknown: bool) -> list[Any] | None:
    """The `Refer` for what is only to be shown."""
    return ["text", repr(value)] if unknown else None


def decode(data: Any, resolve: Callable[..., Any]) -> Any:
    """`resolve` is given the items of any list that a `Refer` made."""
    match data:
        case ["array", dtype, shape, order, content] if np.dtype(dtype).kind in _NUMERIC:
            numbers = np.frombuffer(content, dtype)
            return numbers[0] if shape is None else numbers.reshape(shape, order=order).copy(order)
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["int", digits]:
            return int(digits, 16)
        case ["text", text]:
            return text
        case ["error", lineage, arguments, text, where, interrupted]:
            error = _error(lineage, decode(arguments, resolve), text)
            error.__cause__ = RemoteTraceback(where)
            error.__cause__.__cause__ = KeyboardInterrupt() if interrupted else None
            return error
        case ["record", module, name, content] if _is_record(kind := _loaded(module, name)):
            return _record(kind, {key: decode(content[key], resolve) for key in _field_names(kind)})
        case ["dict", *items]:
            items = [decode(each, resolve) for each in items]
            return dict(zip(items[::2], items[1::2], strict=True))
        case [tag, *items] if tag in _CONTAINERS:
            return _CONTAINERS[tag](decode(each, resolve) for each in items)
        case [*items]:
            return resolve(*items)
    return data


def _loaded(module: str, name: str) -> Any:
    return vars(sys.modules[module]).get(name) if module in sys.modules else None


def _is_record(kind: Any) -> bool:
    if not (isinstance(kind, type) and kind.__module__.startswith(BENCH_PACKAGES)):
        return False
    if is_dataclass(kind):
        return kind.__dataclass_params__.frozen  # type: ignore[attr-defined]
    return issubclass(kind, tuple) and hasattr(kind, "_fields")


def _field_names(kind: Any) -> list[str]:
    return [each.name for each in fields(kind)] if is_dataclass(kind) else list(kind._fields)


def _record(kind: Any, content: dict[str, Any]) -> Any:
    if not is_dataclass(kind):
        return kind(**content)
    made = object.__new__(kind)  # type: ignore[arg-type]
    vars(made).update(content)
    return made


def _encode_error(error: BaseException) -> list[Any]:
    lineage = [[kind.__module__, kind.__name__] for kind in type(error).__mro__]
    where = "\n" + "".join(traceback.format_exception(error)).rstrip()
    arguments = encode(error.args, or_its_text)
    return ["error", lineage, arguments, str(error), where, was_interrupted(error)]


def _error(lineage: list[list[str]], arguments: tuple[Any, ...], text: str) -> BaseException:
    """Of its own class if that is loaded here, or else of a namesake under its nearest base."""
    known = (kind for each in lineage if isinstance(kind := _loaded(*each), type))
    errors = (kind for kind in known if issubclass(kind, Exception | KeyboardInterrupt))
    kind, (module, name) = next(errors, Exception), lineage[0]
    with suppress(Exception):
        if kind.__module__ == "builtins":
            error = kind(*arguments)
        else:
            error = kind.__new__(kind)
            error.args = arguments
        if kind.__name__ == name and str(error) == text:
            return error
    namesake: Any = type(name, (kind,), {"__module__": module, "__str__": lambda _: text})
    error = namesake.__new__(namesake)
    error.args = arguments
    return error
