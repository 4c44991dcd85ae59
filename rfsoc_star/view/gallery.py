"""Which pictures show which result. None is drawn until it is wanted."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.algorithms.nulls.design import NullDesign
from rfsoc_star.algorithms.star.design import Codebook, StarDesign
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.reflections import Scan
from rfsoc_star.store.runs.loop import LoopResult
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.view import alstar_plots, array_plots, calibration_plots, plots
from rfsoc_star.view.facts import plain_origin
from rfsoc_star.view.summary import has_measured_result


@dataclass(frozen=True)
class Picture:
    """`name` is what ``.plot(name)`` takes, and so is public."""

    name: str
    caption: str
    draw: Callable[..., Figure]  # takes `canvas`, a `style.Canvas`


Pictures = Iterator[Picture]
WEIGHTS = "The amplitude and phase of the signal at each antenna port. 0 dB is full power."


def of_run(run: Run, section: str) -> Pictures:
    """The pictures of one of `describe_run`'s sections."""
    design, geometry = run.design, run.geometry
    if section == "coupling":
        yield from of_coupling(
            run.coupling, plain_origin(run.origin), design.freq_hz if design else None
        )
    if design and section == ("loop" if run.loop else "design"):
        yield from of_design(design, geometry, run.loop, run.origin)
    elif run.loop and section == "loop":
        yield from of_loop(run.loop, run.origin)
    if section == "wideband" and run.wideband:
        yield from of_wideband(run.wideband)
    if section == "codebook" and run.codebook:
        yield from of_codebook(run.codebook, not has_measured_result(run))
    if section == "tradeoff" and run.tradeoff:
        yield from of_tradeoff(run.tradeoff, not has_measured_result(run))
    if section == "nulls" and run.nulls:
        yield from of_nulls(run.nulls)
    if section == "calibration" and run.calibration:
        yield from of_calibration(run.calibration, geometry)
    if section == "scan" and run.scan:
        yield from of_scan(run.scan, run.origin)
    if section == "alstar" and run.alstar:
        yield from of_alstar(run.alstar, geometry)
    if section == "alstar_sweep" and run.alstar_sweep:
        yield from of_alstar_sweep(run.alstar_sweep)
    if section == "partition" and run.partition:
        yield from of_partition(run.partition, geometry)


def of_coupling(coupling: Coupling, origin: str, freq_hz: float | None = None) -> Pictures:
    draw = partial(array_plots.coupling_map, coupling, freq_hz or coupling.centre_hz)
    gaps = "" if coupling.mask.all() else " Grey was not measured."
    caption = (
        f"How strongly, and in what phase, each port passes its signal to each other port "
        f"({origin}). The diagonal is each port's own reflection.{gaps}"
    )
    yield Picture("coupling", caption, draw)
    if len(coupling.freq_hz) > 1 and coupling.mask.any():
        draw = partial(array_plots.coupling_over_frequency, coupling)
        caption = (
            f"Reflection and coupling over frequency ({origin}). The line is the median over the "
            "ports, and the band runs from the weakest to the strongest."
        )
        yield Picture("frequency", caption, draw)


def of_design(
    design: StarDesign, geometry: Geometry | None, loop: LoopResult | None = None, origin: str = ""
) -> Pictures:
    caption = (
        f"The leakage at each receiver, with up to {design.spec.element_dbm:.3g} dBm from each "
        "transmitting element. Lower is better, and it must stay under the dashed line."
    )
    if loop and loop.backoff_db:
        caption += f" The closed loop's points are at {loop.backoff_db:g} dB less power."
    yield Picture("receivers", caption, partial(plots.receiver_power, design, loop, origin))
    if loop:
        yield from of_loop(loop, origin)
    weights = loop.weights if loop else design.tx
    if design.spec.channel or not geometry:
        draw = partial(array_plots.weights_by_port, weights)
        yield Picture("weights", WEIGHTS, draw)
    else:
        source = "the weights that the loop ended on" if loop else "the weights"
        draw = partial(plots.patterns, geometry, design, weights)
        yield Picture("pattern", pattern_caption(source), draw)
        draw = partial(plots.weight_map, geometry, design, weights)
        caption = (
            "Each transmitting element's amplitude, and how far its phase is from the conventional "
            "beam's, at its place in the array."
        )
        yield Picture("weights", caption, draw)


def pattern_caption(source: str) -> str:
    return (
        f"The radiated beam, predicted from {source} for isotropic elements: a cut through it, "
        "then every direction in front of the array. 0 dB is the conventional beam's peak."
    )


def of_loop(loop: LoopResult, origin: str) -> Pictures:
    caption = f"The suppression at each step ({plain_origin(origin)}). Higher is better. "
    if any(step.kind == "probe" for step in loop.steps):
        caption += "Probes disturb the weights on purpose, to learn what the parts really do. "
    caption += "The result is read afresh, since the best of many noisy readings is too hopeful."
    yield Picture("loop", caption, partial(plots.loop_history, loop))


def of_wideband(found: Wideband) -> Pictures:
    draw = partial(plots.wideband_spectra, found)
    caption = (
        f"The leakage's spectrum at each stage, summed over the receivers "
        f"({plain_origin(found.origin)}). The curve with RF off is the noise: the best possible."
    )
    yield Picture("spectra", caption, draw)


def of_codebook(codebook: Codebook, bounds: bool = True) -> Pictures:
    beams = codebook.designs
    x, label = [float(index + 1) for index in range(len(beams))], "beam"
    if beams[0].spec.channel:
        label = "user"
    elif len({beam.spec.phi_deg for beam in beams}) == 1:
        x, label = [b.spec.theta_deg for b in beams], f"θ (°) at φ = {beams[0].spec.phi_deg:g}°"
    draw = partial(plots.sweep, beams, x, label, bounds)
    yield Picture(
        "codebook",
        "The predicted suppression with each beam's own weights. Higher is better.",
        draw,
    )


def of_tradeoff(points: Sequence[StarDesign], bounds: bool = True) -> Pictures:
    limits = [point.spec.max_gain_loss_db for point in points]
    draw = partial(plots.sweep, points, limits, "gain loss allowed (dB)", bounds)
    yield Picture(
        "tradeoff", "The more gain the beam may lose, the more suppression is predicted.", draw
    )


def of_nulls(design: NullDesign) -> Pictures:
    draw = partial(calibration_plots.null_pattern, design)
    caption = "The predicted pattern in a cut through the beam. It should dip at each red mark."
    yield Picture("nulls", caption, draw)


def of_calibration(found: Calibration, geometry: Geometry | None) -> Pictures:
    draw = partial(calibration_plots.channel_errors, found)
    caption = "Each channel's gain and phase against the average. A bar is one standard deviation."
    yield Picture("errors", caption, draw)
    if geometry:
        yield Picture(
            "calibrated",
            "A straight-ahead beam with and without the correction. It is predicted from the "
            "calibration itself, so it shows the size of the errors, and is no test of them.",
            partial(calibration_plots.calibrated_pattern, found, geometry),
        )


def of_scan(scan: Scan, origin: str) -> Pictures:
    if np.isfinite(scan.reflection).any():
        draw = partial(calibration_plots.scan_reflections, scan)
        caption = (
            f"What returns to each port while the whole array transmits a beam, at the middle "
            f"frequency ({plain_origin(origin)}). Lower is better."
        )
        yield Picture("scan", caption, draw)


def of_alstar(design: AlstarDesign, geometry: Geometry | None) -> Pictures:
    if geometry:
        draw = partial(alstar_plots.beams, design, geometry)
        caption = "The predicted transmit and receive beams, over every direction in front."
        yield Picture("beams", caption, draw)


def of_alstar_sweep(sweep: AlstarSweep) -> Pictures:
    for name, caption in (
        (
            "angle",
            "Predicted isolation (EII), power (EIRP) and sensitivity (EIS) as the beams steer.",
        ),
        (
            "power",
            "Predicted isolation (EII), power (EIRP) and sensitivity (EIS) as the drive rises.",
        ),
        ("pareto", "The best sensitivity (EIS) that is predicted for each radiated power (EIRP)."),
    ):
        if name in sweep.series:
            yield Picture(name, caption, partial(alstar_plots.sweep_series, sweep, name))


def of_partition(partition: Partition, geometry: Geometry | None) -> Pictures:
    if geometry:
        draw = partial(alstar_plots.layouts, partition, geometry)
        yield Picture(
            "layout", "Which elements transmit and receive, beside the simplest split.", draw
        )
    yield from of_alstar(partition.design, geometry)
