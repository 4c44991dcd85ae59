"""An entry for each public name, from its docstring, in the order of the API page's table."""

from __future__ import annotations

import inspect
import re

import rfsoc_star as rs

_ROW = re.compile(r"^\| (.+?) \| (`.+`) \|$", re.MULTILINE)
_PUBLIC_MEMBERS = re.compile(r"Of `(\w+)`, only these are public: (.+?)\.", re.DOTALL)


def entries(page: str) -> str:
    only = {name: _names(members) for name, members in _PUBLIC_MEMBERS.findall(page)}
    parts = []
    for job, names in _ROW.findall(page):
        parts.append(f"## {job}\n")
        parts += [_entry(name, only.get(name, [])) for name in _names(names)]
    return "\n".join(parts)


def _names(text: str) -> list[str]:
    return re.findall(r"`(\w+)`", text)


def _entry(name: str, only: list[str]) -> str:
    target = getattr(rs, name)
    if not inspect.isclass(target):
        lines = [f".. autofunction:: rfsoc_star.{name}"]
    elif issubclass(target, Exception):
        lines = [f".. autoexception:: rfsoc_star.{name}", ":show-inheritance:"]
    elif only:  # its constructor is not among them
        lines = [f".. autoclass:: rfsoc_star.{name}()", f":members: {', '.join(only)}"]
    else:
        lines = [f".. autoclass:: rfsoc_star.{name}", ":members:", ":inherited-members: tuple"]
    directive = "\n   ".join(lines)
    return f"### {name}\n\n```{{eval-rst}}\n{directive}\n```\n"
