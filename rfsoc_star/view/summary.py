"""A whole run: each of its parts' figures and pictures, and one verdict on them all."""

from __future__ import annotations

from collections.abc import Iterable

from rfsoc_star.store.runs.run import Run
from rfsoc_star.view.axes import exhibit_axes
from rfsoc_star.view.coupling import coupling_pictures, describe_data, verdict_on_data
from rfsoc_star.view.facts import SIMULATED, Picture, Section, Verdict, plain_origin
from rfsoc_star.view.results import view_of


def describe_run(run: Run) -> dict[str, Section]:
    """A section for each part that the run has, from the oldest to the newest."""
    sections = {"coupling": describe_data(run)} if run.has_coupling or not run.results else {}
    sections |= {name: section for name, section, _ in exhibit_axes(run)}
    return sections | {
        name: view_of(name).describe(each, run) for name, each in run.results.items()
    }


def exhibits(run: Run) -> list[tuple[Section, Iterable[Picture]]]:
    """The newest result leads. The coupling follows the results, and its details follow it."""
    shown: dict[bool, list[tuple[Section, Iterable[Picture]]]] = {False: [], True: []}
    for name, section in reversed(describe_run(run).items()):
        if name == "coupling":
            freq_hz = run.design.freq_hz if run.design else None
            pictures = coupling_pictures(run.coupling, plain_origin(run.origin), freq_hz)
            shown[False].append((section, pictures))
        elif name in run.results:
            view = view_of(name)
            shown[view.verdict is None].append((section, view.pictures(run.results[name], run)))
    return [*shown[False], *(each[1:] for each in exhibit_axes(run)), *shown[True]]


def verdict_on(run: Run) -> Verdict:
    """The newest result is the headline; the others follow, then where the numbers came from."""
    verdicts = [
        verdict
        for name, result in reversed(run.results.items())
        if (judge := view_of(name).verdict) and (verdict := judge(result, run))
    ]
    data = verdict_on_data(run)
    first, *others = verdicts or [data]
    return Verdict(
        first.headline,
        [*first.notes, *(other.headline for other in others), *_provenance(run)],
        [caution for each in (*verdicts, data) for caution in each.cautions],
    )


def _provenance(run: Run) -> list[str]:
    if not run.has_coupling:
        return []
    if run.origin == SIMULATED:
        return ["Nothing here was measured on hardware: a computer model stood in for the bench."]
    if run.origin == "imported":
        return [
            "The coupling was read from a file. Whatever is worked out from it is a prediction."
        ]
    return [
        f"The readings were {run.origin}. Figures marked as predicted were worked out from them."
    ]
