"""The API reference is made from docstrings, so each must explain every argument and field."""

import inspect
import re
from functools import cached_property

import pytest

import rfsoc_star as rs

PACKAGES = tuple(f"rfsoc_star.{name}." for name in ("array", "store", "algorithms"))
PUBLIC = {
    name: value
    for name in rs.__all__
    if (value := getattr(rs, name)).__module__.startswith(PACKAGES)
}
PUBLIC |= {
    f"{name}.{key}": getattr(owner, key)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for key, member in vars(owner).items()
    if key[0] != "_"
    and (inspect.isroutine(member) or isinstance(member, property | cached_property))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_has_an_entry_and_every_entry_an_argument(name):
    value = PUBLIC[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert re.fullmatch(r".{10,}\.", text.partition("\n")[0])
    if callable(value):
        listed = re.search(r"(?:Parameters|Attributes)\n-+\n(.*?)(\n\n|$)", text, re.DOTALL)
        entries = re.findall(
            r"^\**(\w[\w, ]*?)(?: : .*)?\n {4}\S", listed[1] if listed else "", re.M
        )
        arguments = set(inspect.signature(value).parameters) - {"self"}
        assert {each for entry in entries for each in entry.split(", ")} == arguments
