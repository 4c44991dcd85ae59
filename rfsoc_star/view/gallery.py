"""Which figures show which part of a run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from rfsoc_star.array.records import Run
from rfsoc_star.view import alstar_plots, calibration_plots, plots


def figures_of(run: Run, section: str) -> Iterator[tuple[Figure, str]]:
    """The figures, with captions, of one of `describe_run`'s sections."""
    design, loop, geometry = run.design, run.loop, run.geometry
    if design and section == ("loop" if loop else "design"):
        yield (
            plots.receiver_power(design, loop, run.origin),
            f"Power at each receiver's antenna port, for {design.spec.element_dbm:g} dBm from "
            "each element.",
        )
        if loop:
            yield plots.loop_history(loop), f"Every step of the loop, {run.origin}."
        if geometry:
            weights = loop.weights if loop else design.tx
            source = "the final codes' measured states" if loop else "the weights"
            yield (
                plots.patterns(geometry, design, weights),
                f"Array factor, predicted from {source}.",
            )
            yield plots.weight_map(geometry, design, weights), "The weights at the antenna ports."
    if section == "wideband" and run.wideband:
        yield plots.wideband_spectra(run.wideband), f"Summed over the receivers, {run.origin}."
    if section == "codebook" and run.codebook:
        beams = run.codebook.designs
        x, label = [float(index + 1) for index in range(len(beams))], "beam"
        if len({beam.spec.phi_deg for beam in beams}) == 1:
            x, label = [b.spec.theta_deg for b in beams], f"θ (°) at φ = {beams[0].spec.phi_deg:g}°"
        yield plots.sweep(beams, x, label), "Suppression over the scan, predicted."
    if section == "tradeoff" and run.tradeoff:
        limits = [point.spec.max_gain_loss_db for point in run.tradeoff]
        yield (
            plots.sweep(run.tradeoff, limits, "gain loss allowed (dB)"),
            "What gain buys, predicted.",
        )
    if section == "nulls" and run.nulls:
        yield calibration_plots.null_pattern(run.nulls), f"Predicted with {run.nulls.model}."
    if section == "calibration" and run.calibration:
        yield (
            calibration_plots.channel_errors(run.calibration),
            "Each channel's error and its uncertainty.",
        )
        if geometry:
            caption = "A broadside beam, predicted by the same error matrix that was inverted."
            yield calibration_plots.calibrated_pattern(run.calibration, geometry), caption
    if section == "scan" and run.scan and np.isfinite(run.scan.reflection).any():
        yield (
            calibration_plots.scan_reflections(run.scan),
            f"At the middle frequency, {run.origin}.",
        )
    if section == "alstar" and run.alstar and geometry:
        yield alstar_plots.beams(run.alstar, geometry), "The patterns of these weights, predicted."
    if section == "alstar_sweep" and run.alstar_sweep:
        for name in ("angle", "power", "pareto"):
            if name in run.alstar_sweep.series:
                yield alstar_plots.sweep_series(run.alstar_sweep, name), "Predicted."
    if section == "partition" and run.partition and geometry:
        yield alstar_plots.layouts(run.partition, geometry), "The layout, beside plain halves."
        caption = "The patterns of the weights to use, predicted."
        yield alstar_plots.beams(run.partition.design, geometry), caption
    if section == "coupling":
        freq_hz = design.freq_hz if design else run.coupling.centre_hz
        yield plots.coupling_map(run.coupling, freq_hz), f"Coupling, {run.origin}."
