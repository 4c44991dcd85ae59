"""Open the bench of a command, as its shared options say."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rfsoc_star.bench.bench import Bench


def bench_of(path: Path, given: dict[str, Any], measure_with: str | None = None) -> Bench:
    from rfsoc_star.connect import open_bench

    return open_bench(path, seed=given["seed"], measure_with=measure_with, remote=given["remote"])
