"""What the commands that work on an array's files have in common."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.cli.specs import patterns_from, spec_from, targets_from
from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.channel_errors import read_transmit_errors
from rfsoc_star.store.formats.detect import is_run_file, is_run_name, read_any, read_array
from rfsoc_star.store.formats.states import read_states
from rfsoc_star.store.runs.file import read_run, refuse_overwrite, write_run
from rfsoc_star.store.runs.run import Run, warn_if_unfinished
from rfsoc_star.view.report import write_report

_MOST_PASSIVE = 1.1
_UNSCALED = (
    "this coupling is known only up to a factor: suppression and gain loss hold, but isolation "
    "and dBm figures are not absolute"
)


@dataclass(frozen=True)
class Job:
    run: Run
    coupling: Coupling
    options: dict[str, Any]
    out: Path | None
    report: Path | None

    @property
    def geometry(self) -> Geometry:
        """For the commands that always need positions; the others take ``run.geometry``."""
        assert self.run.geometry
        return self.run.geometry

    @property
    def stores_run(self) -> bool:
        return self.out is not None and is_run_name(self.out)

    def save(self, write_table: Callable[[Path], None], **parts: Any) -> list[Path]:
        """Write a table or, for ``.h5``, the input's run with these parts added."""
        run = replace(self.run, **parts)
        if self.out and self.stores_run:
            write_run(self.out, run, overwrite=True)
        elif self.out:
            write_table(self.out)
        if self.report:
            write_report(self.report, run)
        return [path for path in (self.out, self.report) if path]


def load_job(source: str, part: str | None, given: dict[str, Any]) -> Job:
    """Read an array and its positions, for a command whose result is this `part` of a run."""
    job = _job(source, read_array(source, given["positions"], given["freq"])[0], part, given)
    if "patterns" in given:
        job.options["patterns"] = patterns_from(given, given["freq"] or job.coupling.centre_hz)
    return job


def load_star_job(source: str, part: str, given: dict[str, Any]) -> tuple[Job, StarSpec]:
    """The same for STAR weights. With a channel or patterns they need no positions."""
    spec = spec_from(source, given)
    if (given["channel_files"] or given["patterns"]) and not given["positions"]:
        run = read_any(source, given["freq"])
    else:
        run = read_array(source, given["positions"], given["freq"])[0]
    job = _job(source, run, part, given)
    # No antennas give back more than they are sent, so such numbers are a radio's raw readings.
    if job.coupling.plane != "scaled" and (np.abs(job.coupling.s) > _MOST_PASSIVE).any():
        warnings.warn(_UNSCALED, stacklevel=2)
    return job, replace(spec, **targets_from(given, spec.freq_hz or job.coupling.centre_hz))


def _job(source: str, run: Run, part: str | None, given: dict[str, Any]) -> Job:
    warn_if_unfinished(run)
    out = given["out"]
    if out and is_run_name(out) and out.exists() and not given["force"]:
        # A run may gain a part that it lacks, since nothing in it is lost.
        is_source = Path(source).exists() and out.samefile(source)
        if not (is_source and part and not getattr(run, part)):
            refuse_overwrite(out)

    coupling = replace(run.coupling, channels=None) if given.get("no_calibration") else run.coupling
    if given.get("calibration"):
        channels = read_transmit_errors(given["calibration"], coupling.n_ports)
        # A file that came through no circulators has none of their leakage.
        leakage: Any = 0j if run.coupling.channels is None else coupling.leakage
        channels = channels / np.nanmean(np.abs(channels))
        coupling = replace(coupling, channels=channels, leakage=leakage)
    if coupling.plane == "scaled":
        warnings.warn(_UNSCALED, stacklevel=2)
    options: dict[str, Any] = {
        name: given[name] for name in ("method", "effort", "seed") if name in given
    }
    if given.get("states"):
        options["states"] = _states(given["states"])
    return Job(run, coupling, options, out, given["report"])


def _states(source: str) -> StateTable:
    if not is_run_file(source):
        return read_states(source)
    loop = read_run(source).loop
    if loop is None or loop.states is None:
        raise InputError(
            f"{source} has no learned states; `run` learns them, on a bench with a beamformer"
        )
    return loop.states
