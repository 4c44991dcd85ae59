"""What a run comes to, in words for someone who has not read the manual."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarDesign
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.algorithms.star.design import StarDesign
from rfsoc_star.store.runs.loop import LoopResult
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.units import EXACT_DB, decibels, format_frequency, format_ports, power_db
from rfsoc_star.view.calibration_summary import error_size
from rfsoc_star.view.facts import SIMULATED, counted, span
from rfsoc_star.view.page import Verdict
from rfsoc_star.view.summary import known_share, warnings_of

_LEAKAGE = "the array's leakage into its own receivers"
_NEAR_FLOOR_DB = 3
_OVER_LIMIT_DB = 0.05
_MOST_PASSIVE = 1.1  # no antennas give back more than they are sent


def verdict_on(run: Run) -> Verdict:
    """One result is the headline; the others follow, then where the numbers came from."""
    first, *others = _findings(run)
    verdict = Verdict(first.headline, [*first.notes], [*first.cautions])
    for other in others:
        if other.headline:
            verdict.notes.append(other.headline)
        verdict.cautions.extend(other.cautions)
    verdict.notes.append(_provenance(run))
    return verdict


def _provenance(run: Run) -> str:
    if run.origin == SIMULATED:
        return "Nothing here was measured on hardware: a computer model stood in for the bench."
    if run.origin == "imported":
        return "The coupling was read from a file. Whatever is worked out from it is a prediction."
    return f"The readings were {run.origin}. Figures marked as predicted were worked out from them."


def _opening(origin: str) -> str:
    return {SIMULATED: "In simulation, ", "measured on hardware": "On hardware, "}.get(origin, "")


def _sentence(origin: str, text: str) -> str:
    text = _opening(origin) + text
    return text[0].upper() + text[1:]


def _change(suppression_db: float) -> str:
    verb = "raised" if suppression_db < 0 else "cut"
    return f"{verb} {_LEAKAGE} by {decibels(abs(suppression_db))}"


def _cost(gain_loss_db: float) -> str:
    return f"at a cost of {decibels(gain_loss_db)} in beam gain"


def _findings(run: Run) -> Iterator[Verdict]:
    results = list(_results(run))
    yield from results
    data = _of_data(run)
    yield Verdict("", cautions=data.cautions) if results else data


def _results(run: Run) -> Iterator[Verdict]:
    """What was measured comes before what is predicted."""
    if run.wideband:
        yield _of_wideband(run.wideband)
    if run.loop:
        yield _of_loop(run.loop, run.design, run)
    elif run.design:
        yield _of_design(run.design, run)
    if run.tradeoff:
        limits = span([point.spec.max_gain_loss_db for point in run.tradeoff])
        reach = span([point.with_error_db for point in run.tradeoff])
        yield Verdict(
            f"Giving up {limits} of the beam's gain is predicted to cut {_LEAKAGE} by {reach}, "
            "with realistic hardware errors."
        )
    if run.codebook:
        reach = span([beam.with_error_db for beam in run.codebook])
        yield Verdict(
            f"The weights for {counted(len(run.codebook), 'beam')} are predicted to cut "
            f"{_LEAKAGE} by {reach}, with realistic hardware errors."
        )
    if run.partition:
        best, halves = run.partition.design, run.partition.halves
        yield Verdict(
            f"With {counted(len(best.tx.ports), 'element')} transmitting and "
            f"{len(best.rx.ports)} receiving, the predicted effective isolation (EII) is "
            f"{best.eii_db:.1f} dB. Splitting the whole array into left and right halves gives "
            f"{halves.eii_db:.1f} dB."
        )
    if run.alstar:
        yield _of_alstar(run.alstar)
    if sweep := run.alstar_sweep:
        yield Verdict(
            f"Over {counted(len(sweep.series), 'design')} for a digital array, the predicted "
            f"effective isolation (EII) is {span(sweep.eii_db, math.inf)}."
        )
    if run.nulls:
        yield _of_nulls(run.nulls)
    if run.calibration:
        yield _of_calibration(run.calibration, run.origin)


def _of_loop(loop: LoopResult, design: StarDesign | None, run: Run) -> Verdict:
    headline = f"the transmit weights {_change(loop.closed_loop_db)}"
    notes = [
        f"The first setting gave {decibels(loop.open_loop_db)}. The result is after "
        f"{counted(len(loop.steps), 'step')} of measuring and correcting, which ended because "
        f"{loop.stopped}."
    ]
    cautions = []
    if math.isnan(loop.gain_loss_db):
        cautions.append(
            "The beam's direction and gain are unknown, because this bench has no phase reference. "
            "The result holds only until the board is retuned."
        )
    else:
        headline += f", {_cost(loop.gain_loss_db)}"
    if loop.floor_db < EXACT_DB and loop.closed_loop_db > loop.floor_db - _NEAR_FLOOR_DB:
        (cautions if loop.closed_loop_db > loop.floor_db else notes).append(
            f"This bench cannot verify more than about {loop.floor_db:.0f} dB in one reading."
        )
    if loop.backoff_db:
        cautions.append(
            f"The transmit power was left {loop.backoff_db:g} dB lower, to protect the receivers."
        )
    headline += "."
    if design:
        cautions += _about_ports(design)
        if loop.gain_loss_db > (limit_db := design.spec.max_gain_loss_db) + _OVER_LIMIT_DB:
            cautions.append(f"The gain given up is over its limit of {limit_db:g} dB.")
    if design and _is_absolute(run):
        margin_db = design.spec.saturation_dbm - float(loop.after_dbm.max())
        drive = " at the lowered power" if loop.backoff_db else ""
        if margin_db < 0:
            headline += f" That is not enough: a receiver is {-margin_db:.1f} dB over saturation."
        else:
            headline += f" No receiver is saturated{drive}."
            notes.insert(0, f"The {_margins(design, margin_db)}")
    return Verdict(_sentence(run.origin, headline), notes, cautions)


def _margins(design: StarDesign, margin_db: float) -> str:
    before_db = design.spec.saturation_dbm - float(design.before_dbm.max())
    margin = "far" if margin_db > EXACT_DB / 2 else f"{margin_db:.1f} dB"
    return (
        f"worst receiver is {margin} below saturation, the power at which it stops working "
        f"properly. With a conventional beam it would be {abs(before_db):.1f} dB "
        f"{'below' if before_db >= 0 else 'above'}."
    )


def _of_design(design: StarDesign, run: Run) -> Verdict:
    ideal_db, spec = design.suppression_db, design.spec
    ideal = "cancel it completely" if ideal_db >= EXACT_DB else f"give {decibels(ideal_db)}"
    headline = (
        f"These transmit weights are predicted to cut {_LEAKAGE} by "
        f"{decibels(design.with_error_db)} with realistic hardware errors, "
        f"{_cost(design.gain_loss_db)}."
    )
    notes = [f"On ideal hardware they would {ideal}. They have not been tried on a bench."]
    cautions = _about_ports(design)
    if not _is_absolute(run):
        cautions.append("The coupling has no absolute scale, so powers in dBm are only relative.")
    elif design.headroom_db < 0:
        headline += (
            f" That is not enough: even on ideal hardware a receiver is "
            f"{-design.headroom_db:.1f} dB over saturation."
        )
    else:
        mean_dbm = power_db(np.mean(10 ** (design.before_dbm / 10))) - design.with_error_db
        notes.append(f"On ideal hardware, the {_margins(design, design.headroom_db)}")
        if (over_db := mean_dbm - spec.saturation_dbm) > 0:
            cautions.append(
                f"With hardware errors, the average receiver is {over_db:.1f} dB over "
                "saturation. Correct the weights from measurements, or transmit less."
            )
    return Verdict(headline, notes, cautions)


def _is_absolute(run: Run) -> bool:
    """Whether levels in dBm can be set against saturation."""
    return run.coupling.plane == "antenna" and not (np.abs(run.coupling.s) > _MOST_PASSIVE).any()


def _about_ports(design: StarDesign) -> list[str]:
    if not design.dead_ports:
        return []
    return [f"Transmit port {format_ports(design.dead_ports)} seems dead: it couples to nothing."]


def _of_wideband(found: Wideband) -> Verdict:
    widest = int(np.argmax(found.bandwidth_hz))
    over_db = found.power_dbm[widest, 2] - found.power_dbm[widest, 3]
    text = (
        f"with a signal {format_frequency(found.bandwidth_hz[widest])} wide, the transmit weights "
        f"{_change(found.suppression_db[widest])}. Digital cancellation removed another "
        f"{decibels(found.cancellation_db[widest])}, which left it {decibels(over_db)} "
        "over the noise."
    )
    return Verdict(_sentence(found.origin, text))


def _of_alstar(design: AlstarDesign) -> Verdict:
    return Verdict(
        f"As a digital array, it is predicted to reach an effective isolation (EII) of "
        f"{design.eii_db:.1f} dB, against {design.eii_ceiling_db:.1f} dB with no coupling. "
        f"Transmitting raises the receiver's noise by "
        f"{design.noise_dbm - design.noise_floor_dbm:.1f} dB."
    )


def _of_nulls(design: NullDesign) -> Verdict:
    shallowest_db = -float(design.depths_db.max(initial=-np.inf))
    depth = "exact" if shallowest_db >= EXACT_DB else f"at least {decibels(shallowest_db)} deep"
    return Verdict(
        f"The weights are predicted to put {counted(len(design.depths_db), 'null')} in the "
        f"pattern, {depth}, {_cost(design.gain_loss_db)}."
    )


def _of_calibration(found: Calibration, origin: str) -> Verdict:
    sizes = [
        f"{error_size(errors)} in the {name} channels"
        for name, errors in (("transmit", found.tx), ("receive", found.rx))
        if np.isfinite(errors).any()
    ]
    text = f"calibration found errors of {', and '.join(sizes)}."
    faulty = [port for port, fault in enumerate(found.faults, 1) if fault]
    cautions = [f"Calibration: {caution.rstrip('.')}." for caution in found.cautions]
    if faulty:
        cautions.insert(0, f"Calibration found a fault at port {format_ports(faulty)}.")
    return Verdict(
        _sentence(origin, text if sizes else "no channel could be calibrated."), [], cautions
    )


def _of_data(run: Run) -> Verdict:
    coupling, cautions = run.coupling, []
    headline = (
        f"This is the {'simulated ' * (run.origin == SIMULATED)}coupling between "
        f"{coupling.n_ports} antenna ports, with {known_share(coupling)} of the pairs known. "
        "No weights have been worked out from it yet."
    )
    if not run.complete:
        cautions.append("The measurement was cut short, so some of the coupling is missing.")
    if warned := warnings_of(run):
        cautions.append(f"The measurement gave {counted(len(warned), 'warning')}; see Coupling.")
    return Verdict(headline, [], cautions)
