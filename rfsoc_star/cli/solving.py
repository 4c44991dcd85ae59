"""What `star`, `codebook` and `tradeoff` have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.design import StarSpec
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.records import Run
from rfsoc_star.cli.options import spec_from
from rfsoc_star.cli.output import refuse_replacing_input
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import prove_writable
from rfsoc_star.store.formats import is_run_file, is_run_name, read_array
from rfsoc_star.store.runfile import read_run, refuse_overwrite, write_run
from rfsoc_star.store.tables import read_states
from rfsoc_star.view.report import write_report


@dataclass(frozen=True)
class Job:
    run: Run
    coupling: Coupling
    geometry: Geometry
    spec: StarSpec
    options: dict[str, Any]
    out: Path | None
    report: Path | None

    def save(self, write_csv: Callable[[Path], None], **parts: Any) -> list[Path]:
        """Write a CSV or, for ``.h5``, the input's run with these parts added."""
        run = replace(self.run, **parts)
        if self.out and is_run_name(self.out):
            write_run(self.out, run, overwrite=True)
        elif self.out:
            write_csv(self.out)
        if self.report:
            write_report(self.report, run)
        return [path for path in (self.out, self.report) if path]


def load_job(source: str, part: str, given: dict[str, Any]) -> Job:
    """Read the inputs, and make sure the result can be written before it is worked out."""
    spec, out, report = spec_from(source, given), given["out"], given["report"]
    run, geometry = read_array(source, given["positions"], spec.freq_hz)
    inputs = source, given["positions"], given["states"]
    refuse_replacing_input(report, *inputs)
    if out and is_run_name(out):
        # A run may gain a part that it lacks, since nothing in it is lost.
        adding = (
            out.exists()
            and Path(source).exists()
            and out.samefile(source)
            and not getattr(run, part)
        )
        if not (adding or given["force"]):
            refuse_overwrite(out)
    else:
        refuse_replacing_input(out, *inputs)
    for path in filter(None, (out, report)):
        prove_writable(path)

    coupling = replace(run.coupling, channels=None) if given["no_calibration"] else run.coupling
    options = {name: given[name] for name in ("method", "effort", "seed")}
    options["states"] = _states(given["states"]) if given["states"] else None
    return Job(run, coupling, geometry, spec, options, out, report)


def _states(source: str) -> StateTable:
    if not is_run_file(source):
        return read_states(source)
    loop = read_run(source).loop
    if loop is None or loop.states is None:
        raise InputError(f"{source} has no learned states; they come from `run` on a beamformer")
    return loop.states
