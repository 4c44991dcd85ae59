"""Which of an array's ports each file in a folder was measured on, from the files' names.

A name also holds dates, times and counters. So each way of reading names is tried on the whole
folder, and the one that leaves the fewest ports unused is taken.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.units import MAX_PORTS

_SUFFIX = re.compile(r"\.s(\d{1,4})p(\.txt)?$", re.IGNORECASE)
_DATE = (
    r"(?<!\d)(?:(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d|[0-3]?\d([-_.])[0-3]?\d\2(?:19|20)\d\d)(?!\d)"
)
_TIME = r"(?:[-_ t]+[0-2]\d[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d)?(?!\d))?"
_NOT_PORTS = (
    r"\d+([.,]\d+)? ?([kmg]?hz|ohms?|dbm?|deg|[cm]m|pts)(?![a-z])"
    r"|(?<![a-z])(run|rep|repeat|take|trial|try|rev)[-_ ]?\d+|[-_ ]v\d+$|\(\d+\)$|\d+x\d+"
)
_PARAMETER = r"(?<![a-z])s(\d+)"
_LABELLED = r"(?<![a-z])(?:ports?|p|ant|antenna|a|el|elem|element|e|tx|rx|ch)[-_ ]?(\d+)"
_MOST_UNUSED = 200
_RENAME = "name each file by its ports, like 1_2.s2p"

Ports = tuple[int, ...]
Reading = dict[Path, Ports | None]


def port_count(file: Path) -> int | None:
    """The N of a name that ends in ``.sNp``."""
    suffix = _SUFFIX.search(file.name)
    return int(suffix[1]) if suffix else None


def ports_by_name(files: list[Path]) -> dict[Path, Ports]:
    """Each file's ports, in its own order. A one-port file named like ``S21`` gets both."""
    stems = [{file: _cleaned(file, dates) for file in files} for dates in (_DATE + _TIME, _DATE)]
    plain = [
        {file: rule(stem, port_count(file) or 0) for file, stem in named.items()}
        for named in stems
        for rule in (_as_parameter, _every_number, _doubled, _labelled)
    ]
    guesses = [_by_position(named, choose) for named in stems for choose in _POSITIONS]
    for readings, must_agree in ((plain, False), (guesses, True)):
        whole = [{f: p for f, p in each.items() if p} for each in readings if _is_valid(each)]
        if not must_agree:  # hundreds of unused ports mean that a clock was taken for a port
            whole = [each for each in whole if _unused(each) < _MOST_UNUSED]
        if whole:
            best = min(whole, key=_unused)
            rivals = [each for each in whole if _unused(each) == _unused(best) and each != best]
            if not (must_agree and any(_distinct(each) >= _distinct(best) for each in rivals)):
                return best
    nearest = min(plain, key=lambda each: sum(ports is None for ports in each.values()))
    odd = next((file for file in files if not _is_valid({file: nearest[file]})), files[0])
    if nearest[odd] and not _is_valid({odd: nearest[odd]}):
        raise InputError(f"{odd}: ports count from 1 to {MAX_PORTS}; {_RENAME}")
    raise InputError(f"cannot tell which ports {odd} is of; {_RENAME}")


def _cleaned(file: Path, dates: str) -> str:
    stem = _SUFFIX.sub("", file.name).lower()
    return re.sub(_NOT_PORTS, " ", re.sub(dates, " ", stem))


def _is_valid(reading: Reading) -> bool:
    return all(ports and 1 <= min(ports) <= max(ports) <= MAX_PORTS for ports in reading.values())


def _unused(reading: dict[Path, Ports]) -> int:
    used = {port for ports in reading.values() for port in ports}
    return max(used) - len(used)


def _distinct(reading: dict[Path, Ports]) -> int:
    return len(set(reading.values()))


def _ports(words: list[str], count: int) -> Ports | None:
    """A number for each port, or all of them run together, as in ``12`` or ``0112``."""
    if len(words) == 1 and count > 1 and len(words[0]) in (count, 2 * count):
        words = re.findall("." * (len(words[0]) // count), words[0])
    ports = tuple(map(int, words))
    return ports if len(set(ports)) == len(ports) == count else None


def _entry(words: list[str]) -> Ports | None:
    """Of a one-port file that is named by its S-parameter."""
    if len(words) == 1 and len(words[0]) in (2, 4):
        words = re.findall("." * (len(words[0]) // 2), words[0])
    return tuple(dict.fromkeys(map(int, words))) if len(words) == 2 else None


def _as_parameter(stem: str, count: int) -> Ports | None:
    if not (words := re.findall(_PARAMETER, stem)):
        return _every_number(stem, count)
    return _entry(words) if count == 1 else _ports(words, count)


def _every_number(stem: str, count: int) -> Ports | None:
    words = re.findall(r"[0-9]+", stem)
    if count == 1 and len(words) == 2 and (re.search(_PARAMETER, stem) or len(set(words)) == 1):
        return _entry(words)
    if len(words) < count:  # ranges, as in 1-2_5-8
        spans = re.findall(r"([0-9]{1,4})(?:(?:-|_?to_?)[a-z]*([0-9]{1,4}))?", stem)
        ranged = [str(n) for low, high in spans for n in range(int(low), int(high or low) + 1)]
        words = ranged if len(ranged) == count else words
    return _ports(words, count)


def _doubled(stem: str, count: int) -> Ports | None:
    """``22.s1p`` beside ``12.s2p``."""
    return _entry(re.findall(r"[0-9]+", stem)) if count == 1 else _every_number(stem, count)


def _labelled(stem: str, count: int) -> Ports | None:
    return _ports(re.findall(_LABELLED, stem), count) or _as_parameter(stem, count)


Choice = Callable[[list[str], list[bool], int], list[str]]
_POSITIONS: tuple[Choice, ...] = (
    lambda words, varies, _: [word for word, keep in zip(words, varies, strict=False) if keep],
    lambda words, _, count: words[-count:],
    lambda words, _, count: words[:count],
)


def _by_position(stems: dict[Path, str], choose: Choice) -> Reading:
    """For names with numbers to spare: those that vary between files, the last or the first."""
    found: Reading = {}
    for count in {port_count(file) or 0 for file in stems}:
        numbers = {f: re.findall(r"[0-9]+", s) for f, s in stems.items() if port_count(f) == count}
        varies = [len(set(column)) > 1 for column in zip(*numbers.values(), strict=False)]
        for file, words in numbers.items():
            found[file] = _ports(choose(words, varies, count), count)
    return found
