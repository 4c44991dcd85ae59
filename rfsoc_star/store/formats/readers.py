"""The table of coupling formats: how each is recognised, and what reads it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import ArrayLike

from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.screening import screened
from rfsoc_star.store.files import read_head
from rfsoc_star.store.formats.cells import split_head
from rfsoc_star.store.formats.citi import is_citi, read_citi
from rfsoc_star.store.formats.coupling_csv import read_pairs
from rfsoc_star.store.formats.folder import read_pieces
from rfsoc_star.store.formats.matrices import MATRIX_SUFFIXES, read_matrix
from rfsoc_star.store.formats.matrix_text import is_matrix_text, read_matrix_text
from rfsoc_star.store.formats.pair_table import is_pair_table, read_pair_table
from rfsoc_star.store.formats.text import plain_text
from rfsoc_star.store.formats.touchstone import is_touchstone, read_touchstone
from rfsoc_star.store.formats.traces import is_trace_export, read_traces
from rfsoc_star.store.runs.run import Run


@dataclass(frozen=True)
class Reader:
    """`accepts` takes a path and the start of its text. `read` takes the path, and then the
    caller's frequencies if the format may lack its own."""

    accepts: Callable[[Path, str], bool]
    read: Callable[..., Coupling | Run]
    takes_frequency: bool = False


def _heads_pairs(_: Path, head: str) -> bool:
    return any(
        sum(bool(re.fullmatch(r"(?i)[rt]x.?port", cell)) for cell in cells) == 2
        for _, cells in split_head(head)
    )


def _may_list_pairs(path: Path, head: str) -> bool:
    return path.suffix.lower() == ".csv" or bool(re.search(r"(?i)rx.?port", head))


# The first that accepts a file reads it.
READERS = (
    Reader(lambda path, _: path.suffix.lower() in MATRIX_SUFFIXES, read_matrix, True),
    Reader(is_pair_table, read_pair_table),
    Reader(lambda path, _: path.is_dir(), read_pieces),
    Reader(lambda _, head: is_citi(head), read_citi),
    Reader(is_touchstone, read_touchstone),
    Reader(_heads_pairs, read_pairs),
    Reader(lambda _, head: is_trace_export(head), read_traces),
    Reader(lambda _, head: is_matrix_text(head), read_matrix_text, True),
    Reader(_may_list_pairs, read_pairs),
    Reader(lambda *_: True, read_touchstone),
)


def import_run(path: Path, freq_hz: ArrayLike | None, keep_zeros: bool) -> Run:
    """Read any file or folder but a run file, and screen it for what is not a measurement."""
    head = "" if path.is_dir() else plain_text(read_head(path))
    reader = next(reader for reader in READERS if reader.accepts(path, head))
    found = reader.read(path, freq_hz) if reader.takes_frequency else reader.read(path)
    run = found if isinstance(found, Run) else Run(coupling=found)
    return replace(
        run, coupling=replace(run.coupling, s=screened(run.coupling.s, path, keep_zeros))
    )
