"""Whatever two runs both hold, compared, with one verdict."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.run import KINDS, Run, shortfall
from rfsoc_star.view.comparison.coupling import NotComparable, pair_couplings
from rfsoc_star.view.comparison.difference import of_couplings
from rfsoc_star.view.comparison.parts import Part, Side
from rfsoc_star.view.facts import SIMULATED, Fact, Section, Verdict, plain_origin
from rfsoc_star.view.page import write_page
from rfsoc_star.view.results import view_of

_WHICH: dict[tuple[bool, ...], str] = {
    (True, False): "The first file is",
    (False, True): "The second file is",
    (True, True): "Both files are",
}


@dataclass(frozen=True)
class Comparison:
    """`files` says what was compared; `parts` are keyed as in the JSON of ``rfsoc-star info``."""

    files: Section
    parts: dict[str, Part]
    verdict: Verdict

    def write(self, path: PathLike) -> None:
        lead = " · ".join(f"{fact.label}: {fact.text}" for fact in self.files.facts if fact.label)
        shown = [(part.section, part.pictures) for part in self.parts.values()]
        write_page(path, "Comparison of two files", lead, self.verdict, shown)


def compare_runs(
    first: Run, second: Run, names: tuple[str, str], freq_hz: float | None = None
) -> Comparison:
    """The second against the first. `names` are the files', and `freq_hz` limits the coupling."""
    runs = first, second
    has_arrays = first.has_coupling and second.has_coupling
    if has_arrays and first.coupling.n_ports != second.coupling.n_ports:
        raise InputError(
            f"{names[0]} has {first.coupling.n_ports} ports and {names[1]} has "
            f"{second.coupling.n_ports}, so they are not of one array"
        )
    parts, cautions = _results(first, second), []
    try:
        parts["coupling"] = of_couplings(pair_couplings(first, second, freq_hz))
    except NotComparable as why:
        if not parts:
            raise InputError(f"cannot compare {names[0]} with {names[1]}: {why}") from None
        if has_arrays:
            cautions.append(f"The coupling could not be compared: {why}.")

    found = [
        line for part in parts.values() for line in (part.verdict.headline, *part.verdict.notes)
    ]
    headline, *notes = [line for line in found if line] or ["They have little in common."]
    cautions += [line for part in parts.values() for line in part.verdict.cautions]
    files = []
    for which, name, run, other in zip(("first", "second"), names, runs, runs[::-1], strict=True):
        described = f"{name} ({plain_origin(run.origin)})"
        files.append(Fact(which, {"file": name, "origin": run.origin}, which, described))
        if not run.complete:
            cautions.append(f"The {which} file's measurement {shortfall(run)}.")
        own = [KINDS[n].noun.removeprefix("the ") for n in run.results if n not in other.results]
        if own:
            notes.append(f"Not compared, as only the {which} file has it: {'; '.join(own)}.")
    simulated = tuple(run.origin == SIMULATED for run in runs)
    if any(simulated):
        notes.append(f"{_WHICH[simulated]} simulated, not measured on hardware.")
    verdict = Verdict(headline, notes, cautions)
    files += [Fact("verdict", headline), Fact("notes", notes), Fact("cautions", cautions)]
    return Comparison(Section("Files", files), parts, verdict)


def _results(first: Run, second: Run) -> dict[str, Part]:
    """Those that both have, the second's newest first."""
    parts = {}
    for name in (name for name in reversed(second.results) if name in first.results):
        view = view_of(name)
        results = ((run.results[name], run) for run in (first, second))
        parts[name] = view.compare(*(Side(each, view.describe(each, run)) for each, run in results))
    return parts
