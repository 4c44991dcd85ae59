"""What commands print."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np

from rfsoc_star.view.facts import Fact, Section


def show(
    as_json: bool,
    *sections: Section,
    written: Iterable[Path] = (),
    nested: dict[str, Section] | None = None,
) -> None:
    """Print for people, or as one JSON object in which `nested` sections keep their own key."""
    files = [str(path) for path in written]
    if as_json:
        merged = {key: value for section in sections for key, value in _values(section).items()}
        merged |= {name: _values(section) for name, section in (nested or {}).items()}
        click.echo(json.dumps(_plain(merged | {"files": files}), allow_nan=False))
        return
    for section in (*sections, *(nested or {}).values()):
        if section.title:
            click.secho(_printable(section.title), bold=True)
        for fact in section.facts:
            if fact.label:
                click.echo(f"  {fact.label:<25}{_printable(fact.text)}")
    for file in files:
        click.echo(f"Wrote {file}")


def result_named(result: str) -> Section:
    """For JSON alone: which result of a run the weights are from, as --result calls it."""
    return Section("", [Fact("result", result or None)])


def _values(section: Section) -> dict[str, Any]:
    return {fact.key: fact.value for fact in section.facts if fact.key}


def _printable(text: str) -> str:
    """Text from a file must not drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
