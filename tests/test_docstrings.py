"""The API reference is made from docstrings, so each must explain every argument and field."""

import inspect
import re
from functools import cached_property

import pytest

import rfsoc_star as rs

# Users get these from the package, or subclass them, and never call their constructors.
NOT_CONSTRUCTED = {
    "Bench",
    "Simulation",
    "Reader",
    "Router",
    "Beamformer",
    "Sensor",
    "Positioner",
    "StarHardware",
}
PUBLIC = {name: getattr(rs, name) for name in rs.__all__ if name not in NOT_CONSTRUCTED}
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
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        listed = re.search(r"(?:Parameters|Attributes)\n-+\n(.*?)(\n\n|$)", text, re.DOTALL)
        entries = re.findall(
            r"^\**(\w[\w, ]*?)(?: : .*)?\n {4}\S", listed[1] if listed else "", re.M
        )
        arguments = set(inspect.signature(value).parameters) - {"self"}
        assert {each for entry in entries for each in entry.split(", ")} == arguments
