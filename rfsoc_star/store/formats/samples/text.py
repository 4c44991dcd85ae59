"""Samples in a table of text."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.algorithms.cancellation.recording import Recording, from_array, stacked
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.long_table import read_long_table
from rfsoc_star.store.formats.notation import words
from rfsoc_star.store.formats.phasors import part_named

_COUNTERS = {"time", "t", "index", "n"}


def read_text_samples(path: Path, name: str | None, is_part: bool) -> Recording:
    """Each complex value of a row is a channel. `name` picks one of those, or a single column.

    `is_part` says that the table need hold only I, or only Q.
    """
    table = read_long_table(path)
    if len(table.columns) > len(table.columns[0]) and not any(table.headings):
        rows = list(np.transpose(table.columns))  # row vectors, as MATLAB writes them
        table = replace(table, headings=[""] * len(rows), columns=rows)
    values = {each.name: each for each in table.spellings()}
    columns = list(zip(table.headings, table.columns, strict=True))
    paired = {at for each in table.spellings() for at in each.columns}
    alone = [heading for at, heading in enumerate(table.headings) if at not in paired]
    halves = [heading for heading in alone if part_named(heading)[0] in ("re", "im")]
    if halves and name is None and not is_part:
        raise InputError(f"{path} has the column {halves[0][:40]}, but not its other part")
    if name is not None:
        said = words(name)
        found = [column for heading, column in columns if words(heading) == said]
        found = found or [table.phasors(each) for key, each in values.items() if words(key) == said]
        if len(found) != 1:
            held = ", ".join(filter(None, dict.fromkeys([*values, *table.headings])))
            raise InputError(f"{path} has no column {name}; it has {held or 'no header'}")
    elif not (found := [table.phasors(each) for each in table.spellings()]):
        kept = [(heading, column) for heading, column in columns if not _counts(heading, column)]
        found = [column for _, column in kept]
        if len(kept) == 2 and not any(heading for heading, _ in kept):
            found = [found[0] + 1j * found[1]]
        elif len(kept) != 1:
            held = ", ".join(heading for heading, _ in kept if heading) or "with no header"
            raise InputError(
                f"{path} has {len(kept)} columns of samples ({held[:80]}); head them I,Q or "
                f"tx_i,tx_q,rx_i,rx_q, or name two, as in {path.name}:A+{path.name}:B"
            )
    return stacked([from_array(_as_stored(each), path.name) for each in found])


def _counts(heading: str, column: np.ndarray) -> bool:
    """Whether a column is the time or the sample's number."""
    return bool(_COUNTERS.intersection(words(heading)) or (np.diff(column) > 0).all())


def _as_stored(column: np.ndarray) -> np.ndarray:
    """One column of whole numbers may be I and Q in turn, as an array of integers may."""
    is_whole = (
        column.dtype.kind == "f" and (np.abs(column) < 2**53).all() and not (column % 1).any()
    )
    return column.astype(int) if is_whole else column
