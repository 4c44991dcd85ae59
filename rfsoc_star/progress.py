"""Progress that suits a terminal, a notebook and a log file alike."""

from __future__ import annotations

import sys
from typing import Any

_LOG_LINE_S = 60.0


def progress_bar(total: int | None, label: str, unit: str, show: bool, done: int = 0) -> Any:
    """Return a tqdm bar on stderr. Work that ends within half a second draws nothing."""
    from tqdm import tqdm

    options = {"total": total, "desc": label, "unit": unit, "initial": done, "disable": not show}
    if sys.stderr.isatty() or "ipykernel" in type(sys.stderr).__module__:
        return tqdm(delay=0.5, mininterval=0.5, ncols=80, **options)
    every = {"delay": _LOG_LINE_S, "mininterval": _LOG_LINE_S, "maxinterval": _LOG_LINE_S}
    return tqdm(file=_Lines(), ncols=0, miniters=1, **every, **options)


class _Lines:
    """A log cannot be drawn over, so each state of a bar becomes a line of its own."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        return
