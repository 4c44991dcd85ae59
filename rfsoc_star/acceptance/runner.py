"""Run every check on a bench, and gather the results into one file."""

from __future__ import annotations

import json
import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from rfsoc_star._version import __version__
from rfsoc_star.acceptance import roles
from rfsoc_star.acceptance.instruments import instrument
from rfsoc_star.bench.bench import Bench
from rfsoc_star.connect import open_bench
from rfsoc_star.drivers.checking import NotApplicable
from rfsoc_star.errors import HardwareError, StarError
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike, read_text, write_text
from rfsoc_star.view.facts import Fact, Section

_OF_THE_ROLES: dict[str, Callable[[Bench], str]] = {
    "switch paths": roles.switch_paths,
    "switch settling": roles.switch_settling,
    "beamformer bits": roles.beamformer_bits,
    "repeatability": roles.repeatability,
    "reciprocity": roles.reciprocity,
    "sequencer": roles.sequencer,
    "sounding": roles.sounding,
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

    @property
    def failed(self) -> list[Finding]:
        return [each for each in self if each.status == "FAILED"]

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


def checks_for(bench: Bench) -> dict[str, Callable[[], str]]:
    """The reader's own checks, then those of every bench, then one for each instrument."""
    checks = bench.parts.reader.checks(partial(roles.steady_path, bench))
    checks |= {name: partial(check, bench) for name, check in _OF_THE_ROLES.items()}
    return checks | {
        f"instrument {name}": partial(instrument, bench, name) for name in bench.parts.instruments
    }


def run_checks(bench: Bench, progress: bool = False) -> list[Finding]:
    reader = bench.identities.get("reader") or bench.identities["board"]
    checks = {OPENING: lambda: f"{reader}; {bench.origin}", **checks_for(bench)}
    findings: list[Finding] = []
    with progress_bar(len(checks), "checking", "check", progress) as bar:
        for name, check in checks.items():
            try:
                bench.ensure_tuned(bench.spec.freq_hz or 0)
            except StarError as error:  # nothing more can be tried without a reference
                return [*findings, Finding("tuning", "FAILED", str(error))]
            findings.append(attempt(name, check))
            bar.update()
    return findings


def attempt(name: str, check: Callable[[], str]) -> Finding:
    try:
        return Finding(name, "passed", check())
    except NotApplicable as reason:
        return Finding(name, "skipped", str(reason))
    except StarError as error:
        return Finding(name, "FAILED", str(error))


def write_findings(path: PathLike, bench: PathLike, findings: list[Finding]) -> None:
    content = {
        "software": f"rfsoc_star {__version__}",
        "python": platform.python_version(),
        "machine": platform.machine(),
        "checks": [vars(finding) for finding in findings],
        "bench": read_text(bench),
    }
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
