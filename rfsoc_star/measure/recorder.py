"""Where an acquisition's points and a loop's steps go: a journal, and then the run file."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

from rfsoc_star.array.grid import Cells, Grid, writable
from rfsoc_star.store.files import PathLike, remove_scraps
from rfsoc_star.store.runs import journal
from rfsoc_star.store.runs.file import write_run, write_with_journal
from rfsoc_star.store.runs.run import Run, grid_of, with_grid


class Recorder:
    """At every moment the run file and its journal together hold all that was recorded.

    So does `run`, but for a loop's steps. Without `out` nothing is written.
    """

    def __init__(self, run: Run, out: PathLike | None) -> None:
        self._out = out
        self._journal: journal.Journal | None = None
        self._warned: set[str] = set()
        self.restart(run)

    def restart(self, run: Run) -> None:
        """Make `run` the base that later points add to. It must hold all recorded so far."""
        self.run, token = run, secrets.token_hex(8)
        if self._out is not None:
            self._close()
            remove_scraps(self._out)
            # The old journal stays whole until the file that replaces it is in place.
            write_with_journal(self._out, run, token)
            self._journal = journal.Journal(self._out, token)

    def open_grid(self, name: str) -> Grid:
        """The run's own arrays, for `put` to fill."""
        grid = writable(grid_of(self.run, name))
        self.run = with_grid(self.run, name, grid)
        return grid

    def put(self, grid: str, cells: Cells, values: Mapping[str, Any]) -> None:
        """Once it returns, no kill can lose these."""
        for name, each in values.items():
            cells[name] = each
        if self._journal:
            self._journal.append(journal.CELLS, journal.cells_frame(grid, cells, list(values)))

    def sync(self) -> None:
        """Nor, after this, can a power cut."""
        if self._journal:
            self._journal.sync()

    def step(self, frame: bytes) -> None:
        self._append(journal.STEP, frame)

    def log(self, message: str, *, warn: bool = False) -> None:
        now = datetime.now(timezone.utc).isoformat(timespec="seconds")
        line = f"{now} {'warning: ' * warn}{message}"
        self._append(journal.LOG, line.encode())
        self.run = replace(self.run, log=(*self.run.log, line))
        if warn:
            warnings.warn(message, stacklevel=2)

    def warn_once(self, message: str, topic: str = "") -> None:
        """Once for each topic, which by default is the message."""
        if (topic or message) not in self._warned:
            self._warned.add(topic or message)
            self.log(message, warn=True)

    def finish(self, run: Run) -> None:
        if self._out is not None:
            self._close()
            write_run(self._out, run, overwrite=True)
            with suppress(FileNotFoundError):
                journal.journal_path(self._out).unlink()

    def _append(self, kind: bytes, content: bytes) -> None:
        if self._journal:
            self._journal.append(kind, content)
            self._journal.sync()

    def _close(self) -> None:
        if self._journal:
            self._journal.close()
            self._journal = None
