"""Where a campaign's points and a loop's steps go: a journal, later folded into the run file."""

from __future__ import annotations

import secrets
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone

import numpy as np

from rfsoc_star.store.files import PathLike, remove_scraps
from rfsoc_star.store.runs import journal
from rfsoc_star.store.runs.file import write_run, write_with_journal
from rfsoc_star.store.runs.run import Run


class Recorder:
    """At every moment the run file and its journal together hold all that was reported saved.

    Without `out` the same frames are kept in memory.
    """

    def __init__(
        self, run: Run, out: PathLike | None, on_saved: Callable[[int], None] | None
    ) -> None:
        self.run, self._out, self._on_saved = run, out, on_saved
        self._frames: list[tuple[bytes, bytes]] = []
        self._journal: journal.Journal | None = None
        self.restart(run)

    def restart(self, run: Run) -> None:
        """Make `run` the base that later points add to. It must hold all recorded so far."""
        self.run, self._frames, self._token = run, [], secrets.token_hex(8)
        if self._out is not None:
            self._close()
            remove_scraps(self._out)
            # The old journal stays whole until the file that replaces it is in place.
            write_with_journal(self._out, run, self._token)
            self._journal = journal.Journal(self._out, self._token)

    def save(self, points: np.ndarray, total_saved: int) -> None:
        self._append(journal.POINTS, points.tobytes())
        if self._on_saved:
            self._on_saved(total_saved)

    def step(self, frame: bytes) -> None:
        self._append(journal.STEP, frame)

    def log(self, message: str, *, warn: bool = False) -> None:
        now = datetime.now(timezone.utc).isoformat(timespec="seconds")
        self._append(journal.LOG, f"{now} {'warning: ' * warn}{message}".encode())
        if warn:
            warnings.warn(message, stacklevel=2)

    def gathered(self) -> Run:
        if self._out is None:
            return journal.replayed(self.run, iter(self._frames))
        return journal.with_journal(self.run, self._out, self._token)

    def finish(self, run: Run) -> None:
        if self._out is not None:
            self._close()
            write_run(self._out, run, overwrite=True)
            with suppress(FileNotFoundError):
                journal.journal_path(self._out).unlink()

    def _append(self, kind: bytes, content: bytes) -> None:
        if self._journal:
            self._journal.append(kind, content)
        else:
            self._frames.append((kind, content))

    def _close(self) -> None:
        if self._journal:
            self._journal.close()
            self._journal = None
