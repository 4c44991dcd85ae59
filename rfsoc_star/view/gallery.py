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


@dataclass(frozen=True)
class Picture:
    """`name` is what ``.plot(name)`` takes, and so is public."""

    name: str
    caption: str
    draw: Callable[[], Figure]


Pictures = Iterator[Picture]


def of_run(run: Run, section: str) -> Pictures:
    """The pictures of one of `describe_run`'s sections."""
    design, geometry = run.design, run.geometry
    if section == "coupling":
        yield from of_coupling(run.coupling, run.origin, design.freq_hz if design else None)
    if design and section == ("loop" if run.loop else "design"):
        yield from of_design(design, geometry, run.loop, run.origin)
    elif run.loop and section == "loop":
        yield from of_loop(run.loop, run.origin)
    if section == "wideband" and run.wideband:
        yield from of_wideband(run.wideband)
    if section == "codebook" and run.codebook:
        yield from of_codebook(run.codebook)
    if section == "tradeoff" and run.tradeoff:
        yield from of_tradeoff(run.tradeoff)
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
    yield Picture("coupling", f"Coupling, {origin}.{gaps}", draw)
    if len(coupling.freq_hz) > 1 and coupling.mask.any():
        draw = partial(array_plots.coupling_over_frequency, coupling)
        yield Picture("frequency", f"The ports' reflections and couplings, {origin}.", draw)


def of_design(
    design: StarDesign, geometry: Geometry | None, loop: LoopResult | None = None, origin: str = ""
) -> Pictures:
    yield Picture(
        "receivers",
        f"Power at each receiver's antenna port, for {design.spec.element_dbm:.3g} dBm from each "
        "element.",
        partial(plots.receiver_power, design, loop, origin),
    )
    if loop:
        yield from of_loop(loop, origin)
    weights = loop.weights if loop else design.tx
    if design.spec.channel or not geometry:
        draw = partial(array_plots.weights_by_port, weights)
        yield Picture("weights", "The weights at the antenna ports.", draw)
    else:
        source = "the final codes' measured states" if loop else "the weights"
        source += ", for isotropic elements" if design.spec.patterns else ""
        draw = partial(plots.patterns, geometry, design, weights)
        yield Picture("pattern", f"Array factor, predicted from {source}.", draw)
        draw = partial(plots.weight_map, geometry, design, weights)
        yield Picture("weights", "The weights at the antenna ports.", draw)


def of_loop(loop: LoopResult, origin: str) -> Pictures:
    yield Picture("loop", f"Every step of the loop, {origin}.", partial(plots.loop_history, loop))


def of_wideband(found: Wideband) -> Pictures:
    draw = partial(plots.wideband_spectra, found)
    yield Picture("spectra", f"Summed over the receivers, {found.origin}.", draw)


def of_codebook(codebook: Codebook) -> Pictures:
    beams = codebook.designs
    x, label = [float(index + 1) for index in range(len(beams))], "beam"
    if beams[0].spec.channel:
        label = "user"
    elif len({beam.spec.phi_deg for beam in beams}) == 1:
        x, label = [b.spec.theta_deg for b in beams], f"θ (°) at φ = {beams[0].spec.phi_deg:g}°"
    draw = partial(plots.sweep, beams, x, label)
    yield Picture("codebook", "Each beam's suppression, predicted.", draw)


def of_tradeoff(points: Sequence[StarDesign]) -> Pictures:
    limits = [point.spec.max_gain_loss_db for point in points]
    draw = partial(plots.sweep, points, limits, "gain loss allowed (dB)")
    yield Picture("tradeoff", "What gain buys, predicted.", draw)


def of_nulls(design: NullDesign) -> Pictures:
    draw = partial(calibration_plots.null_pattern, design)
    yield Picture("nulls", f"Predicted with {design.model}.", draw)


def of_calibration(found: Calibration, geometry: Geometry | None) -> Pictures:
    draw = partial(calibration_plots.channel_errors, found)
    yield Picture("errors", "Each channel's error and its uncertainty.", draw)
    if geometry:
        yield Picture(
            "calibrated",
            "A broadside beam, predicted by the same error matrix that was inverted.",
            partial(calibration_plots.calibrated_pattern, found, geometry),
        )


def of_scan(scan: Scan, origin: str) -> Pictures:
    if np.isfinite(scan.reflection).any():
        draw = partial(calibration_plots.scan_reflections, scan)
        yield Picture("scan", f"At the middle frequency, {origin}.", draw)


def of_alstar(design: AlstarDesign, geometry: Geometry | None) -> Pictures:
    if geometry:
        draw = partial(alstar_plots.beams, design, geometry)
        yield Picture("beams", "The patterns of the weights to use, predicted.", draw)


def of_alstar_sweep(sweep: AlstarSweep) -> Pictures:
    for name, caption in (
        ("angle", "Over the scan, predicted."),
        ("power", "Against the transmitted power, predicted."),
        ("pareto", "Radiated power against sensitivity, predicted."),
    ):
        if name in sweep.series:
            yield Picture(name, caption, partial(alstar_plots.sweep_series, sweep, name))


def of_partition(partition: Partition, geometry: Geometry | None) -> Pictures:
    if geometry:
        draw = partial(alstar_plots.layouts, partition, geometry)
        yield Picture("layout", "The layout, beside plain halves.", draw)
    yield from of_alstar(partition.design, geometry)
