"""The index that HFSS writes beside an array's element patterns, as text, XML or PyAEDT's JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import read_head, read_text
from rfsoc_star.store.formats.notation import UNITS, numbers_in, quantity
from rfsoc_star.store.formats.text import plain_text


@dataclass(frozen=True, eq=False)
class Source:
    """One port: its file, the origin of its phases if stated, and its drive by frequency."""

    file_name: str
    origin_m: FloatArray | None
    incident_w: dict[float, float]


def find_index(path: Path) -> Path | None:
    """The file itself if it is an index, or the fullest kind of index in a folder."""
    files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    for mark, _ in _KINDS:
        for file in files:
            is_likely = file == path or file.suffix.lower() in (".json", ".xml", ".txt")
            if is_likely and file.is_file() and mark.search(plain_text(read_head(file))):
                return file
    return None


def read_index(index: Path) -> list[Source]:
    """In the order of the ports."""
    text = plain_text(read_text(index))
    parse = next(parse for mark, parse in _KINDS if mark.search(text))
    try:
        sources = list(parse(text))
    except (ValueError, KeyError, TypeError, AttributeError, SyntaxError, RecursionError) as error:
        cause = f"a source lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{index} is not a whole index of patterns: {cause}") from None
    if not sources:
        raise InputError(f"{index} lists no patterns")
    return sources


def read_index_positions(index: Path) -> Geometry:
    origins_m = [source.origin_m for source in read_index(index)]
    if any(each is None for each in origins_m) or not np.ptp(np.array(origins_m), axis=0).any():
        raise InputError(
            f"{index} does not say where the elements are, as HFSS does only for an array or "
            "with a phase centre for each port; give a table of positions"
        )
    return Geometry(np.array(origins_m))


def _from_json(text: str) -> Iterator[Source]:
    """Tools reorder JSON's keys, so an order on which the sources and their files agree wins."""
    listed = json.loads(text)["element_pattern"]
    by_file = sorted(listed, key=lambda name: numbers_in(listed[name]["file_name"]))
    for name in by_file if by_file == sorted(listed, key=numbers_in) else listed:
        each = listed[name]
        yield _source(each["file_name"], each["location"], each.get("incident_power") or {})


def _from_xml(text: str) -> Iterator[Source]:
    if "<!ENTITY" in text:
        raise ValueError("it defines entities, which HFSS never does")
    root = ElementTree.fromstring(f"<all>{re.sub(r'<[?].*?[?]>|<!DOCTYPE[^>]*>', '', text)}</all>")
    for each in root.iterfind(".//{*}ElementPatterns/{*}Source"):
        said = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in each}
        powers = {
            power.get("Freq"): power.findtext("{*}IncidentPower")
            for power in each.iterfind("{*}PowerInfo/{*}Power")
        }
        yield _source(said["Filename"], said["ReferenceLocation"].split(","), powers)


def _from_text(text: str) -> Iterator[Source]:
    """A source's name may hold spaces, so the cells are counted from the right."""
    header, *rows = (line.split() for line in text.split("\n") if line.strip())
    n_numbers = len(header) - 4
    for cells in rows:
        if len(cells) < 2 + n_numbers:
            raise ValueError(f"{' '.join(cells)[:80]!r} is not a source, its file and its position")
        name, *place = cells[-1 - n_numbers :]
        yield _source(name, place if n_numbers else None, {})


def _source(file_name: str, place: list[Any] | None, powers: dict[Any, Any]) -> Source:
    if place is not None and len(place) != 3:
        raise ValueError(f"the position of {file_name} is not x, y and z")
    return Source(
        re.split(r"[/\\]", file_name)[-1],
        None if place is None else np.array([_in_si(each, UNITS["m"]) for each in place]),
        {_in_si(freq, UNITS["hz"]): _in_si(watts, {"w": 1}) for freq, watts in powers.items()},
    )


def _in_si(value: Any, units: dict[str, float]) -> float:
    number, unit = quantity(str(value).strip()) or (None, "")
    if number is None or (unit and unit not in units):
        raise ValueError(f"{str(value)[:40]!r} is not a number in {next(iter(units))}")
    return number * units.get(unit, 1)


_KINDS: tuple[tuple[re.Pattern[str], Callable[[str], Iterator[Source]]], ...] = (
    (re.compile(r'"element_pattern"\s*:'), _from_json),
    (re.compile(r"<(\w+:)?ElementPatterns\b"), _from_xml),
    (re.compile(r"\A\s*Source Name\s+File Name"), _from_text),
)
