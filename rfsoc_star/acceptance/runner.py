"""Run every check on a bench, and gather the results into one file."""

from __future__ import annotations

import json
import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rfsoc_star._version import __version__
from rfsoc_star.acceptance import converters, overlay, wiring
from rfsoc_star.bench.bench import Bench
from rfsoc_star.connect import open_bench
from rfsoc_star.errors import HardwareError, StarError
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike, read_text, write_text
from rfsoc_star.view.facts import Fact, Section

CHECKS: dict[str, Callable[[Bench], str]] = {
    "clocks": converters.clocks,
    "steady phasor": converters.steady_phasor,
    "weight step": converters.weight_step,
    "image position": converters.image_position,
    "DAC mapping": converters.dac_mapping,
    "linearity": converters.linearity,
    "attenuator steps": converters.attenuator_steps,
    "calibration freeze": converters.calibration_freeze,
    "switch paths": wiring.switch_paths,
    "switch settling": wiring.switch_settling,
    "beamformer bits": wiring.beamformer_bits,
    "repeatability": wiring.repeatability,
    "watchdog": overlay.watchdog,
    "sequencer": overlay.sequencer,
    "sounding": overlay.sounding,
}
OPENING = "opening"


@dataclass(frozen=True)
class Finding:
    """`status` is ``"passed"``, ``"FAILED"`` or ``"skipped"``. A failure says what to look at."""

    name: str
    status: str
    detail: str


class Findings(list[Finding]):
    """Shows as a table in Jupyter."""

    def described(self) -> Section:
        facts = [Fact("", None, each.name, f"{each.status}: {each.detail}") for each in self]
        return Section("Bench check", [*facts, Fact("checks", [vars(each) for each in self])])

    def _repr_html_(self) -> str:
        from rfsoc_star.view.html import table

        return table(self.described(), "h4")


def check_bench(path: PathLike, *, seed: int | None = None, progress: bool = False) -> Findings:
    """Open a bench file and try each thing that the drivers assume. RF is left off."""
    try:
        bench = open_bench(path, seed=seed)
    except HardwareError as error:
        return Findings([Finding(OPENING, "FAILED", str(error))])
    with bench:
        return Findings(run_checks(bench, progress))


def run_checks(bench: Bench, progress: bool = False) -> list[Finding]:
    def opening(bench: Bench) -> str:
        return f"{bench.identities['board']}; {bench.origin}"

    checks = {OPENING: opening, **CHECKS}
    checks |= {
        f"instrument {name}": partial(wiring.instrument, name=name) for name in bench.instruments
    }
    findings: list[Finding] = []
    with progress_bar(len(checks), "checking", "check", progress) as bar:
        for name, check in checks.items():
            try:
                bench.ensure_tuned(bench.spec.freq_hz or 0)
            except StarError as error:  # nothing more can be tried without a reference
                return [*findings, Finding("tuning", "FAILED", str(error))]
            try:
                findings.append(Finding(name, "passed", check(bench)))
            except converters.NotApplicable as reason:
                findings.append(Finding(name, "skipped", str(reason)))
            except StarError as error:
                findings.append(Finding(name, "FAILED", str(error)))
            bar.update()
    return findings


def write_findings(path: PathLike, bench: PathLike, findings: list[Finding]) -> None:
    content = {
        "software": f"rfsoc_star {__version__}",
        "python": platform.python_version(),
        "machine": platform.machine(),
        "checks": [vars(finding) for finding in findings],
        "bench": read_text(bench),
    }
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
