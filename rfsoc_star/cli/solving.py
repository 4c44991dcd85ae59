"""What the commands that work on an array's files have in common."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.channels import of_unit_mean
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.checks import is_passive
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.bench.codes import at_the_antennas
from rfsoc_star.bench.stored import StoredBench, stored_bench
from rfsoc_star.cli.inherited import STAR, with_bench_job
from rfsoc_star.cli.saving import require_room, save_run, would_lose
from rfsoc_star.cli.specs import patterns_from, quantizer_from, spec_from, targets_from
from rfsoc_star.store.formats.detect import is_run_name, positioned, read_any
from rfsoc_star.store.results import read_errors, read_states
from rfsoc_star.store.runs.run import Run, warn_if_unfinished
from rfsoc_star.view.facts import Section, level
from rfsoc_star.view.report import write_report

_UNSCALED = (
    "this coupling is known only up to a factor: suppression and gain loss hold, but isolation "
    "and dBm figures are not absolute"
)


@dataclass(frozen=True)
class Job:
    """`before` is the run as it was read. `given` has the options, and any that the run gave."""

    before: Run
    run: Run
    coupling: Coupling
    given: dict[str, Any]
    options: dict[str, Any]

    @property
    def geometry(self) -> Geometry:
        """For the commands that always need positions; the others take ``run.geometry``."""
        assert self.run.geometry
        return self.run.geometry

    @property
    def stores_run(self) -> bool:
        return self.given["out"] is not None and is_run_name(self.given["out"])

    @property
    def about_states(self) -> Section:
        """The level that was taken out of a measured state table, to follow a result's figures."""
        states = self.options.get("states")
        if not states or states.is_relative:
            return Section("", [])
        note = " in every state, not counted in the gain loss"
        return Section("", [level("states_level_db", states.level_db, "state table's level", note)])

    def save(self, write_table: Callable[[Path], None], **results: Any) -> list[Path]:
        """Write a table or, for ``.h5``, the input's run with these results added."""
        run, out, report = self.run.with_results(**results), self.given["out"], self.given["report"]
        if self.stores_run:
            save_run(out, self.before, run)
        elif out:
            write_table(out)
        if report:
            write_report(report, run)
        return [path for path in (out, report) if path]


def load_job(
    source: str, parts: Sequence[str], given: dict[str, Any], inherits: Sequence[str] = ()
) -> Job:
    """Read an array and its positions, for a command that replaces these `parts` of a run.

    A run from a bench sets the options that are named in `inherits`, unless they were given.
    """
    job = _job(source, parts, given, inherits, needs_positions=True)
    if "patterns" in given:
        freq_hz = job.given["freq"] or job.coupling.centre_hz
        job.options["patterns"] = patterns_from(given, freq_hz)
    return job


def load_star_job(source: str, part: str, given: dict[str, Any]) -> tuple[Job, StarSpec]:
    """The same for STAR weights. With a channel or patterns they need no positions."""
    needs_positions = given["positions"] or not (given["channel_files"] or given["patterns"])
    job = _job(source, [part], given, STAR, needs_positions)
    spec = spec_from(source, job.given)
    if job.coupling.plane != "scaled" and not is_passive(job.coupling):
        warnings.warn(_UNSCALED, stacklevel=2)
    return job, replace(spec, **targets_from(given, spec.freq_hz or job.coupling.centre_hz))


def _job(
    source: str,
    parts: Sequence[str],
    given: dict[str, Any],
    inherits: Sequence[str],
    needs_positions: bool,
) -> Job:
    run = before = read_any(source, given["freq"])
    if needs_positions:
        run = positioned(before, source, given["positions"], given["freq"])
    warn_if_unfinished(run)
    loses = "coupling" in parts or would_lose(before, run, *parts)
    require_room(given["out"], given["force"], source, loses)
    bench = stored_bench(run) if inherits else None
    if bench:
        given = with_bench_job(given, inherits, bench, run.coupling)
    coupling = _calibrated(run.coupling, given)
    if coupling.plane == "scaled":
        warnings.warn(_UNSCALED, stacklevel=2)
    options: dict[str, Any] = {
        name: given[name] for name in ("method", "effort", "seed") if name in given
    }
    if "states" in given:
        options["states"] = _states(bench, coupling, given)
    return Job(before, run, coupling, given, options)


def _calibrated(coupling: Coupling, given: dict[str, Any]) -> Coupling:
    if given.get("calibration"):
        tx, rx = of_unit_mean(read_errors(given["calibration"], coupling.n_ports))
        # A file that came through no circulators has none of their leakage.
        leakage: Any = 0j if coupling.channels is None else coupling.leakage
        heard = rx if np.isfinite(rx).any() else coupling.receive_channels
        return replace(coupling, channels=tx, receive_channels=heard, leakage=leakage)
    if given.get("no_calibration"):
        return replace(coupling, channels=None, receive_channels=None)
    return coupling


def _states(
    bench: StoredBench | None, coupling: Coupling, given: dict[str, Any]
) -> StateTable | None:
    """Those that were asked for, or else the bench's own table if the job is on its codes."""
    freq_hz = given["freq"] or coupling.centre_hz
    if given["states"]:
        return read_states(given["states"], freq_hz=freq_hz)
    codes = bench.codes if bench and not given["continuous"] else None
    if codes and codes.states and codes.quantizer == quantizer_from(given):
        return at_the_antennas(codes.states, coupling, freq_hz)
    return None
