"""How a command adds its result to a run: nothing is replaced unasked, or dropped unsaid."""

from __future__ import annotations

import warnings
from pathlib import Path

from rfsoc_star.store.formats.detect import is_run_name
from rfsoc_star.store.runs.file import refuse_overwrite, write_run
from rfsoc_star.store.runs.run import Run, dropped_from


def require_room(
    out: Path | None, force: bool, source: str | Path | None = None, loses: bool = True
) -> None:
    """Before any work. A run that is read as `source` may take a result, unless it `loses` one."""
    if out and is_run_name(out) and out.exists() and not force:
        is_source = source and Path(source).exists() and out.samefile(source)
        if loses or not is_source:
            refuse_overwrite(out)


def would_lose(before: Run, run: Run, *parts: str) -> bool:
    """Whether `run`, given new results of these kinds, would lack any that `before` has."""
    return not before.results.keys() <= run.with_results(**dict.fromkeys(parts)).results.keys()


def save_run(out: Path, before: Run, run: Run) -> None:
    write_run(out, run, overwrite=True)
    say_what_was_dropped(out, before, run)


def say_what_was_dropped(out: Path, before: Run | None, run: Run) -> None:
    if before and (dropped := dropped_from(before, run)):
        warnings.warn(f"{out} is written. {dropped}", stacklevel=2)
