"""The whole loop on the twin, scored afterwards against what the twin really did."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect
from rfsoc_star.errors import InputError
from rfsoc_star.loop.run import run_star
from rfsoc_star.store.beams import choose_beam
from rfsoc_star.store.examples import named_from
from rfsoc_star.store.files import read_text, write_text
from rfsoc_star.store.formats.detect import read_array
from rfsoc_star.store.formats.weights import write_weights
from rfsoc_star.store.results import read_weights
from rfsoc_star.store.runs.file import read_run, write_run
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import amplitude_db, power_db
from rfsoc_star.view.report import write_report

FILES = ("bench.toml", "run.h5", "weights.csv", "applied.csv", "report.html")
_MARK = "# Written by rfsoc-star demo, which replaces it and the files beside it each time.\n"


@dataclass(frozen=True)
class Demo:
    run: Run
    true_suppression_db: float
    true_gain_loss_db: float


def run_demo(
    coupling: str,
    positions: str | None,
    spec: StarSpec,
    out: Path,
    *,
    seed: int,
    max_steps: int,
    force: bool = False,
) -> Demo:
    """Write `FILES` into the folder `out`."""
    array, geometry = read_array(coupling, positions, spec.freq_hz)
    truth = Link(replace(array.coupling, channels=None), geometry, spec)
    bench_file, run_file, weights_file, applied_file, report_file = (out / name for name in FILES)
    layout = Layout(
        n_ports=geometry.n_ports,
        positions=named_from(out, positions or coupling),
        coupling=named_from(out, coupling),
        spec=truth.spec,
        recipe=_recipe(truth),
        seed=seed,
    )
    text = _MARK + bench_template(layout)
    if not force:
        _protect_real_work(bench_file, run_file, applied_file)

    bench, twin = connect(parse_bench(text, bench_file))
    with bench:
        job = replace(bench.spec, channel=spec.channel, patterns=spec.patterns)
        run = run_star(bench, spec=job, max_steps=max_steps, seed=seed, progress=True)
    assert twin
    assert run.loop

    applied = replace(run.loop.weights, values=twin.true_weights(truth.tx, truth.freq_hz))
    write_text(bench_file, text)
    write_run(run_file, run, overwrite=True)
    write_weights(weights_file, *choose_beam(run).beam.apertures)
    write_weights(applied_file, applied)
    write_report(report_file, run)
    over_the_band = [twin.true_weights(truth.tx, freq_hz) for freq_hz in truth.band_hz]
    left = sum(float((abs(h @ w) ** 2).sum()) for h, w in zip(truth.h, over_the_band, strict=True))
    before = truth.receiver_power(truth.tx_conventional).sum() * len(truth.h)
    return Demo(
        run,
        true_suppression_db=float(power_db(before) - power_db(left)),
        true_gain_loss_db=float(-amplitude_db(truth.tx_beam.gain(applied.values))),
    )


def _recipe(truth: Link) -> str:
    """The hybrid bench relies on reciprocity among all pairs. Separate apertures need neither."""
    s = truth.centre.s[0]
    is_reciprocal = np.linalg.norm(s - s.T) < 0.1 * np.linalg.norm(s)  # false if a pair is unknown
    return "hybrid" if is_reciprocal or set(truth.rx) & set(truth.tx) else "separate"


def _protect_real_work(bench_file: Path, run_file: Path, applied_file: Path) -> None:
    """A second demo may replace the first, but nothing else."""
    advice = "is not an earlier demo's; choose another --out folder, or replace it with --force"
    if bench_file.exists() and not read_text(bench_file).startswith(_MARK):
        raise InputError(f"{bench_file} {advice}")
    if run_file.exists() and not _is_a_demos(read_run(run_file), applied_file):
        raise InputError(f"{run_file} {advice}")


def _is_a_demos(run: Run, applied_file: Path) -> bool:
    """A run made later from the demo's bench file has its mark too, but not its final codes."""
    if not (run.bench.startswith(_MARK) and run.loop and applied_file.exists()):
        return False
    then, now = (np.asarray(w.phase_codes) for w in (read_weights(applied_file), run.loop.weights))
    return run.seed is not None and np.array_equal(then, now)
