"""Run every check on a bench, and gather the results into one file."""

from __future__ import annotations

import json
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from rfsoc_star.acceptance import accessories, roles
from rfsoc_star.acceptance.evidence import as_json, environment
from rfsoc_star.acceptance.instruments import instrument
from rfsoc_star.bench.bench import Bench
from rfsoc_star.connect import open_bench
from rfsoc_star.drivers.checking import NotApplicable, record, recording
from rfsoc_star.errors import InputError, StarError
from rfsoc_star.progress import progress_bar
from rfsoc_star.store.files import PathLike, read_text, write_text
from rfsoc_star.view.facts import Fact, Section, plain_origin

_OF_THE_ROLES: dict[str, Callable[[Bench], str]] = {
    "switch paths": roles.switch_paths,
    "switch settling": roles.switch_settling,
    "beamformer bits": roles.beamformer_bits,
    "receive bits": roles.receive_bits,
    "repeatability": roles.repeatability,
    "reciprocity": roles.reciprocity,
    "sequencer": roles.sequencer,
    "sounding": roles.sounding,
}
OPENING = "opening"
_BEFORE_TUNING = (OPENING, "clocks")


@dataclass(frozen=True)
class Finding:
    """The outcome of one check of a bench.

    Attributes
    ----------
    name : str
        What was checked.
    status : {"passed", "FAILED", "skipped"}
        How it went.
    detail : str
        What was seen. A failure says what to look at.
    readings : list of dict
        The raw values behind it, in the order taken, each named by its ``"what"``.
    """

    name: str
    status: str
    detail: str
    readings: list[dict[str, Any]] = field(default_factory=list, repr=False, compare=False)


class Findings(list[Finding]):
    """What `check_bench` and `check_drivers` give: a list, which Jupyter shows as a table.

    Parameters
    ----------
    iterable : iterable of Finding
        One for each check.
    """

    @property
    def failed(self) -> list[Finding]:
        """Those that failed."""
        return [each for each in self if each.status == "FAILED"]

    def described(self) -> Section:
        """As the commands print them."""
        facts = [Fact("", None, each.name, f"{each.status}: {each.detail}") for each in self]
        brief = [{"name": each.name, "status": each.status, "detail": each.detail} for each in self]
        return Section("Bench check", [*facts, Fact("checks", brief)])

    def _repr_html_(self) -> str:
        from rfsoc_star.view.html import table

        return table(self.described(), "h4")


def check_bench(
    path: PathLike, *, seed: int | None = None, progress: bool = False, remote: str | None = None
) -> Findings:
    """Open a bench and test what its drivers assume: clocks, switches, codes and instruments.

    A failed check does not raise; it is in the result, with what to look at. RF is left off.

    Parameters
    ----------
    path
        The bench file.
    seed
        Replaces the twin's own seed.
    progress
        Whether to draw a progress bar.
    remote
        The host that runs the drivers, as for `open_bench`.

    Returns
    -------
    A list with each check's ``name``, ``status`` (``"passed"``, ``"FAILED"`` or ``"skipped"``)
    and ``detail``. Its ``failed`` lists the failures, and Jupyter shows it as a table.
    """
    with recording() as on_opening:
        try:
            bench = open_bench(path, seed=seed, remote=remote)
        except InputError:
            raise
        except Exception as error:
            return Findings([Finding(OPENING, "FAILED", _explain(error), on_opening)])
    try:
        opening, *others = run_checks(bench, progress)
    finally:
        closing = attempt("closing", bench.close)
    opening = replace(opening, readings=on_opening + opening.readings)
    return Findings([opening, *others, *Findings([closing]).failed])


def checks_for(bench: Bench) -> dict[str, Callable[[], str]]:
    """The reader's own checks, then those of every bench, then one for each further device."""
    checks = bench.parts.reader.checks(partial(roles.steady_path, bench))
    checks |= {name: partial(check, bench) for name, check in _OF_THE_ROLES.items()}
    if bench.parts.positioner:
        checks["positioner"] = partial(accessories.positioner, bench)
    for name in bench.config.sensors:
        checks[f"sensor {name}"] = partial(accessories.sensor, bench, name)
    return checks | {
        f"instrument {name}": partial(instrument, bench, name) for name in bench.parts.instruments
    }


def run_checks(bench: Bench, progress: bool = False) -> list[Finding]:
    """Nothing is tuned until the clocks have passed, and nothing is tried without a tuning."""
    checks: dict[str, Callable[[], str]] = {OPENING: partial(_identify, bench)}
    checks |= checks_for(bench)
    tune = partial(bench.ensure_tuned, bench.spec.freq_hz or 0)
    findings: list[Finding] = []
    with progress_bar(len(checks), "checking", "check", progress) as bar:
        for name in sorted(checks, key=lambda name: name not in _BEFORE_TUNING):
            if name not in _BEFORE_TUNING:
                tuning = attempt("tuning", tune, bench)
                if tuning.status == "FAILED":
                    return [*findings, tuning]
                findings[0].readings.extend(tuning.readings)
            findings.append(attempt(name, checks[name], bench))
            if name in _BEFORE_TUNING and findings[-1].status == "FAILED":
                break
            bar.update()
    return findings


def attempt(name: str, check: Callable[[], str | None], bench: Bench | None = None) -> Finding:
    """Run one check. If it fails, the state of `bench`'s board is recorded too."""
    with recording() as readings:
        try:
            return Finding(name, "passed", check() or "", readings)
        except NotApplicable as reason:
            return Finding(name, "skipped", str(reason), readings)
        except Exception as error:
            if bench and bench.parts.board:
                record("board", **bench.parts.board.state())
            return Finding(name, "FAILED", _explain(error), readings)


def write_findings(path: PathLike, bench: PathLike, findings: list[Finding]) -> None:
    """Write, as JSON, all that someone far from the bench needs to find its fault."""
    identities = {
        part: identity
        for finding in findings
        for reading in finding.readings
        if reading["what"] == "identities"
        for part, identity in reading.items()
        if part != "what"
    }
    content = environment() | {"identities": identities, "checks": findings}
    content = as_json(content | {"bench": read_text(bench)})
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def _identify(bench: Bench) -> str:
    """Instruments are asked now, in case the run stops before their own checks."""
    for each in bench.parts.instruments.values():
        if not each.identity:
            with suppress(StarError):  # its own check will say why
                each.open()
    record("identities", **(identities := bench.identities))
    roles = (
        identities.get("reader") or identities["board"],
        *map(identities.get, ("router", "beamformer")),
    )
    return "; ".join([*filter(None, roles), plain_origin(bench.origin)])


def _explain(error: Exception) -> str:
    """A first board is likeliest to fail in a way that no driver expects; keep that too."""
    record("traceback", lines="".join(traceback.format_exception(error)).splitlines())
    return str(error) if isinstance(error, StarError) else f"{type(error).__name__}: {error}"
