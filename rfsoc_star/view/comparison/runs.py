"""Whatever two runs both hold, compared, with one verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import EXACT_DB, decibels
from rfsoc_star.view.comparison import plots
from rfsoc_star.view.comparison.coupling import NotComparable, pair_couplings
from rfsoc_star.view.comparison.parts import Part, of_calibrations, of_couplings, side_by_side
from rfsoc_star.view.facts import SIMULATED, Fact, Section, plain_origin
from rfsoc_star.view.gallery import Picture
from rfsoc_star.view.page import Verdict, write_page
from rfsoc_star.view.summary import describe_run

# Each result's title, its main figure's key and name, and where its figures become rounding error.
_RESULTS = {
    "loop": ("Closed loop", "closed_loop_db", "The closed loop's suppression", EXACT_DB),
    "design": (
        "STAR weights, predicted", "with_error_db",
        "The predicted suppression under hardware error", EXACT_DB,
    ),
    "nulls": ("Nulls, predicted", "gain_loss_db", "The nulls' predicted gain loss", EXACT_DB),
    "alstar": ("ALSTAR weights, predicted", "eii_db", "The predicted isolation (EII)", math.inf),
    "partition": (
        "Aperture partition, predicted", "eii_db", "The layout's predicted EII", math.inf,
    ),
}  # fmt: skip
_JOB = {
    "rx": "ports", "tx": "ports", "freq_hz": "frequency", "bandwidth_hz": "bandwidth",
    "theta_deg": "beam direction", "phi_deg": "beam direction", "channel": "beam direction",
    "max_gain_loss_db": "limits", "max_sidelobe_db": "limits", "objective": "objective",
    "quantizer": "codes", "continuous": "codes", "state_error": "assumed hardware error",
    "element_dbm": "transmit power",
}  # fmt: skip
_WHICH: dict[tuple[bool, ...], str] = {
    (True, False): "The first file is",
    (False, True): "The second file is",
    (True, True): "Both files are",
}
_PARTS = {
    "loop": "a closed loop", "design": "STAR weights", "calibration": "a calibration",
    "nulls": "nulls", "alstar": "ALSTAR weights", "partition": "an aperture partition",
}  # fmt: skip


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
    if first.coupling.n_ports != second.coupling.n_ports:
        raise InputError(
            f"{names[0]} has {first.coupling.n_ports} ports and {names[1]} has "
            f"{second.coupling.n_ports}, so they are not of one array"
        )
    parts, cautions = _results(first, second), []
    if first.calibration and second.calibration:
        parts["calibration"] = of_calibrations(first.calibration, second.calibration)
    try:
        parts["coupling"] = of_couplings(pair_couplings(first, second, freq_hz))
    except NotComparable as why:
        if not parts:
            raise InputError(f"cannot compare {names[0]} with {names[1]}: {why}") from None
        cautions.append(f"The coupling could not be compared: {why}.")

    found = [
        line for part in parts.values() for line in (part.verdict.headline, *part.verdict.notes)
    ]
    headline, *notes = [line for line in found if line] or ["They have little in common."]
    cautions += [line for part in parts.values() for line in part.verdict.cautions]
    cautions += _other_job(first, second)
    files = []
    for which, name, run, other in zip(("first", "second"), names, runs, runs[::-1], strict=True):
        described = f"{name} ({plain_origin(run.origin)})"
        files.append(Fact(which, {"file": name, "origin": run.origin}, which, described))
        if not run.complete:
            cautions.append(f"The {which} file's measurement was cut short.")
        own = [
            text for key, text in _PARTS.items() if getattr(run, key) and not getattr(other, key)
        ]
        if own:
            notes.append(f"Not compared, as only the {which} file has it: {'; '.join(own)}.")
    simulated = tuple(run.origin == SIMULATED for run in runs)
    if any(simulated):
        notes.append(f"{_WHICH[simulated]} simulated, not measured on hardware.")
    verdict = Verdict(headline, notes, cautions)
    files += [Fact("verdict", headline), Fact("notes", notes), Fact("cautions", cautions)]
    return Comparison(Section("Files", files), parts, verdict)


def _results(first: Run, second: Run) -> dict[str, Part]:
    sections, parts = (describe_run(first), describe_run(second)), {}
    for name, (title, key, figure, limit) in _RESULTS.items():
        if name not in sections[0] or name not in sections[1]:
            continue
        pictures = []
        if name == "loop" and first.loop and second.loop:
            origins = dict.fromkeys(plain_origin(run.origin) for run in (first, second))
            title += f", {' against '.join(origins)}"
            caption = "How each loop progressed. A star is its result, read afresh at the end."
            pictures = [Picture("loop", caption, partial(plots.loops, (first.loop, second.loop)))]
        section = side_by_side(sections[0][name], sections[1][name], title, limit)
        main = next(fact.value for fact in section.facts if fact.key == key)
        was, now = (decibels(main[which], limit=limit) for which in ("first", "second"))
        said = (
            f"{was} in both" if was == now else f"{was} in the first file and {now} in the second"
        )
        parts[name] = Part(section, pictures, Verdict(f"{figure} is {said}."))
    return parts


def _other_job(first: Run, second: Run) -> list[str]:
    """Two results for different jobs differ for that reason too."""
    if len({math.isnan(run.loop.gain_loss_db) for run in (first, second) if run.loop}) > 1:
        return ["Only one loop had a known beam, so their suppressions are not counted alike."]
    if not (first.design and second.design):
        return []
    jobs = [
        {name: getattr(design.spec, name) for name in _JOB}
        | {"tx": design.tx.ports, "freq_hz": design.freq_hz}
        | {"element_dbm": round(design.spec.element_dbm)}
        for design in (first.design, second.design)
    ]
    differ = dict.fromkeys(text for name, text in _JOB.items() if jobs[0][name] != jobs[1][name])
    return [f"The weights were solved for different jobs: {', '.join(differ)}."] * bool(differ)
