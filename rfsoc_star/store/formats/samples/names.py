"""How a recording is named: ``FILE``, ``FILE:variable``, ``FILE:channels`` and ``I+Q``."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rfsoc_star.store.files import PathLike, existing_file
from rfsoc_star.store.formats.samples.sigmf import dataset_of

_CHOICES = re.compile(r"(.+?)(?::(?![\d,-]+$)([^:/\\+]+))?(?::([\d,-]+))?")


class Named(NamedTuple):
    path: Path
    variable: str | None = None
    channels: str | None = None


def parse(source: PathLike) -> list[Named]:
    """One part, or those of I and of Q. A file that has the whole name goes first."""
    text = str(source)
    if whole := _existing(text):
        return [whole]
    splits = [(text[: at.start()], text[at.end() :]) for at in re.finditer("[+,]", text)]
    for i, q in splits:
        if (first := _existing(i)) and (second := _existing(q)):
            return [first, second]
    absent = next(
        (q if _existing(i) else i for i, q in splits if _existing(i) or _existing(q)), text
    )
    match = _CHOICES.fullmatch(absent)
    return [Named(existing_file(match[1] if match else absent))]


def files_in(source: PathLike) -> Iterator[Path]:
    """Those that reading this recording would open, as far as they can be told."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        for path, *_ in parse(source):
            yield path
            if path.suffix.lower() == ".sigmf-meta":
                yield existing_file(dataset_of(path))


def _existing(text: str) -> Named | None:
    if Path(text).is_file():
        return Named(Path(text))
    match = _CHOICES.fullmatch(text)
    if not match or not Path(match[1]).is_file():
        return None
    return Named(Path(match[1]), match[2], match[3])
