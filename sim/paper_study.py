"""What the papers' studies share: their options, seeded runs, tables and figures."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

Result = TypeVar("Result")


def study_options(seeds: int) -> Callable[[Any], Any]:
    """``--seeds``, with this default, and ``--out``."""
    count = click.option(
        "--seeds",
        type=click.IntRange(1),
        default=seeds,
        show_default=True,
        help="How many runs of each random method.",
    )
    out = click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default="out/papers",
        show_default=True,
        help="The folder for the figures.",
    )
    return lambda command: count(out(command))


def over_seeds(solve: Callable[..., Result], seeds: int) -> tuple[list[Result], float]:
    """``solve(seed=…)`` for each seed from 0, and the median CPU time in seconds."""
    results, seconds = [], []
    for seed in range(seeds):
        started = time.process_time()
        results.append(solve(seed=seed))
        seconds.append(time.process_time() - started)
    return results, float(np.median(seconds))


def median_run(results: list[Result], score: Callable[[Result], float]) -> Result:
    """The run to draw: the one in the middle by `score`."""
    return sorted(results, key=score)[len(results) // 2]


def spread(values: ArrayLike, digits: int = 1) -> str:
    """The median, followed by the range if the values differ."""
    low, median, high = (f"{v:.{digits}f}" for v in np.percentile(np.asarray(values), [0, 50, 100]))
    return median if low == high else f"{median} ({low} to {high})"


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: str | float) -> None:
    """Numbers get one decimal."""
    texts = (cell if isinstance(cell, str) else f"{cell:.1f}" for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)


@contextmanager
def figure(path: Path, title: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
    """Yield a flat array of axes to draw on, then save them."""
    page = Figure(figsize=(1 + 4.6 * columns, 0.5 + 3.5 * rows), constrained_layout=True)
    page.suptitle(title)
    axes = np.ravel(page.subplots(rows, columns))
    yield axes
    for each in axes:
        if not each.images:
            each.grid(alpha=0.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    page.savefig(path, dpi=110)
    click.echo(f"Drew {path}", err=True)
