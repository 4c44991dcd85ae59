"""The arrays that ship with the package: thin-wire dipoles solved with NEC-2."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from rfsoc_star.store.formats.grid import is_grid_name

_FOLDER = Path(__file__).with_name("arrays")


@dataclass(frozen=True)
class Example:
    coupling: Path
    positions: Path
    rx: str


EXAMPLES = {
    name: Example(_FOLDER / f"{name}.s{n_ports}p", _FOLDER / f"{name}.positions.csv", rx)
    for name, n_ports, rx in (
        ("panel-5x8", 40, "7,8,15,16,23,24,31,32,39,40"),
        ("line-8", 8, "7,8"),
        ("line-4", 4, "3,4"),
    )
}
DEFAULT_EXAMPLE = "panel-5x8"


def named_from(folder: Path, source: str) -> str:
    """How a bench file in `folder` names `source`, an example, a grid or a path."""
    if _is_built_in(source):
        return source
    relative = os.path.relpath(Path(source).resolve(), folder.resolve())
    return f"./{relative}" if _is_built_in(relative) else relative


def located_from(folder: Path, name: str) -> str | Path:
    """The inverse of `named_from`."""
    return (
        name
        if _is_built_in(name)
        else Path(os.path.normpath(folder.resolve() / Path(name).expanduser()))
    )


def _is_built_in(name: str) -> bool:
    return name in EXAMPLES or is_grid_name(name)
