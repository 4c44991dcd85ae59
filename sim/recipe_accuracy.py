"""What each `init --recipe` asks of its user, and how near its campaign comes to the twin's array.

Each bench file is used as `init` writes it, but that an analyser sweeps 201 frequencies.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import click
import numpy as np
from paper_study import heading, row

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import RECIPES
from rfsoc_star.connect import connect
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.units import amplitude_db


def written_by_init(*flags: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.toml")
        command = [sys.executable, "-m", "rfsoc_star", "init", str(path), *flags]
        subprocess.run(command, check=True, capture_output=True)
        text = path.read_text("utf-8")
        # The files that it names are relative to a folder that is about to go.
        return text.replace('= "../', f'= "{Path(folder).resolve()}/../')


def campaign(text: str, seed: int) -> tuple[rs.Coupling, int]:
    """The stored coupling, and how often the operator was asked to do something."""
    bench, twin = connect(parse_bench(text, Path("bench.toml")), seed)
    assert twin
    asked = []

    def obey(request: Request) -> None:
        asked.append(request)
        twin.obey(request)

    bench.parts.operator.ask = obey
    with bench:
        return rs.measure_coupling(bench).coupling, len(asked)


def errors_db(stored: rs.Coupling, truth: rs.Coupling) -> tuple[float, float]:
    """The worst error against the strongest true entry: between two ports, and at one."""
    true = np.array([truth.at(freq_hz).s[0] for freq_hz in stored.freq_hz])
    is_reflection = np.eye(stored.n_ports, dtype=bool)
    between, at_one = (
        amplitude_db(np.abs(stored.s - true)[read].max() / np.abs(true[read]).max())
        if read.any()
        else np.nan
        for read in (stored.mask & ~is_reflection, stored.mask & is_reflection)
    )
    return float(between), float(at_one)


@click.command(help=__doc__)
@click.option("--seeds", type=click.IntRange(1), default=3, help="How many twins to build.")
def main(seeds: int) -> None:
    warnings.simplefilter("ignore", UserWarning)  # the table says which plane each one reaches
    heading(
        f"The worst error in dB, over {seeds} twins",
        *("Recipe", "Array", "Entries read", "Prompts", "Plane", "Coupling", "Reflections"),
    )
    for name, recipe in RECIPES.items():
        sweep = [] if recipe.has_board else ["--sweep", "2.3GHz:2.5GHz:201"]
        text = written_by_init("--recipe", name, *sweep)
        runs = [campaign(text, seed) for seed in range(seeds)]
        stored, prompts = runs[0]
        truth = rs.read_coupling(recipe.example)
        worst_db = np.max([errors_db(coupling, truth) for coupling, _ in runs], axis=0)
        known = [stored.plane == "antenna" and np.isfinite(each) for each in worst_db]
        row(
            *(f"`{name}`", f"`{recipe.example}`", str(stored.mask[0].sum()), str(prompts)),
            stored.plane,
            *(each if shown else "" for each, shown in zip(worst_db, known, strict=True)),
        )


if __name__ == "__main__":
    main()
