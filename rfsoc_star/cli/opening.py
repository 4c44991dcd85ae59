"""Open the bench of a command, as its shared options say."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rfsoc_star.bench.bench import Bench
    from rfsoc_star.measure.plan import Setup


def bench_of(path: Path, given: dict[str, Any], measure_with: str | None = None) -> Bench:
    from rfsoc_star.connect import open_bench

    return open_bench(path, seed=given["seed"], measure_with=measure_with, remote=given["remote"])


def read_setup(bench: Path, measure_with: str | None = None) -> Setup:
    """What a dry run may know of a bench. Its power is checked as on opening."""
    from rfsoc_star.bench.parts import assemble
    from rfsoc_star.bench.safety import PowerBudget
    from rfsoc_star.connect import bench_geometry, read_bench
    from rfsoc_star.measure.plan import Setup

    config = read_bench(bench, measure_with)
    PowerBudget(config, parts := assemble(config))
    return Setup(config, parts, bench_geometry(config, parts))
