"""STAR weights and digital cancellation, tried on wideband signals through the wideband overlay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from rfsoc_star.algorithms.cancellation.canceller import Canceller
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.drivers.roles import Placement
from rfsoc_star.errors import InputError
from rfsoc_star.loop.baseline import conventional_beam
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.recording import Listener, band_tones, observed_groups
from rfsoc_star.loop.run import run_star
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run, write_run
from rfsoc_star.store.runs.kinds.wideband import Wideband
from rfsoc_star.store.runs.lock import writing
from rfsoc_star.store.runs.run import Run
from rfsoc_star.units import from_db, power_db, require_number

_SEGMENT = 512
_BIN_HZ = DATA_RATE_HZ / _SEGMENT


def run_wideband(
    bench: Bench,
    out: PathLike | None = None,
    *,
    bandwidths_hz: Sequence[float] = (10e6, 200e6),
    measured: RunLike | None = None,
    taps: int = 32,
    max_steps: int = 200,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """For each bandwidth: close the loop, send a noise-like signal, and cancel what is left.

    The bench needs the wideband overlay, an ADC that observes the reference path while the others
    hear the receivers, and a campaign that covers the widest band.

    Parameters
    ----------
    bench
        An open bench.
    out
        The run file (.h5).
    bandwidths_hz
        The signals' widths, in hertz, centred on the bench file's frequency.
    measured
        An earlier run on this bench, or its file, whose campaign is used instead of a new one.
    taps
        The length of the digital canceller's filter, in samples.
    max_steps
        The most steps of each closed loop.
    overwrite
        Replace `out` if it exists.
    progress
        Whether to draw progress bars.

    Returns
    -------
    The run, with the result as ``wideband``. Its design and loop are the last bandwidth's.
    """
    rx, tx = assign_roles(bench.geometry.n_ports, bench.spec.rx, bench.spec.tx)
    require_number("the number of taps", taps, 1, 256)
    if not len(bandwidths_hz):
        raise InputError("give at least one bandwidth")
    with writing(out):
        run = None if measured is None else as_run(measured)
        sweep_hz = run.coupling.freq_hz if run else np.array(bench.config.campaign.sweep_hz)
        signals = [(hz, band_tones(bench, hz, sweep_hz)) for hz in bandwidths_hz]
        groups = observed_groups(bench, rx)
        if run is None:
            run = campaign_for(bench, rx, tx, out, overwrite, progress)
        elif out is not None:
            write_run(out, run, overwrite=overwrite)
        run = _send_signals(bench, run, signals, groups, taps, max_steps, progress)
        if out is not None:
            write_run(out, run, overwrite=True)
    return run


def _send_signals(
    bench: Bench,
    measured: Run,
    signals: list[tuple[float, list[float]]],
    groups: list[Placement],
    taps: int,
    max_steps: int,
    progress: bool,
) -> Run:
    """Each signal is a bandwidth and its tones."""
    rx, tx = assign_roles(bench.geometry.n_ports, bench.spec.rx, bench.spec.tx)
    freq_hz, codes, densities = bench.spec.freq_hz or 0, [], []
    scales = dict(zip(rx, BenchHardware(bench, measured, rx, tx).scale(freq_hz), strict=True))
    for bandwidth_hz, tones_hz in signals:
        spec = replace(bench.spec, bandwidth_hz=bandwidth_hz)
        run = run_star(bench, spec=spec, measured=measured, max_steps=max_steps, progress=progress)
        assert run.loop
        assert run.design
        star, link = run.loop.weights, Link(measured.coupling, bench.geometry, run.design.spec)
        plain, amplitude = conventional_beam(bench, link)
        bench.tune(*tones_hz)
        stages = np.hstack([_stages(bench, group, scales, plain, star, taps) for group in groups])
        stages[0] *= from_db(-star.backoff_db) / amplitude
        offset_hz, density = _spectra(stages)
        codes.append([star.phase_codes, star.atten_codes])
        densities.append(link.spec.element_dbm + power_db(density))

    bandwidths_hz = [bandwidth_hz for bandwidth_hz, _ in signals]
    in_band = np.abs(offset_hz) <= np.array(bandwidths_hz)[:, None, None] / 2 + 2 * _BIN_HZ
    found = Wideband(
        origin=bench.origin,
        freq_hz=freq_hz,
        bandwidth_hz=np.array(bandwidths_hz, float),
        phase_codes=np.array(codes)[:, 0],
        atten_codes=np.array(codes)[:, 1],
        power_dbm=power_db((10 ** (np.array(densities) / 10) * in_band).sum(axis=2) * _BIN_HZ),
        offset_hz=offset_hz,
        density_db=np.array(densities),
    )
    return run.with_results(command="wideband", wideband=found)


def _stages(
    bench: Bench,
    group: Placement,
    scales: dict[int, complex],
    plain: Weights,
    star: Weights,
    taps: int,
) -> ComplexArray:
    """(stage, port, sample), over the half of each record that the canceller was not trained on."""
    bench.send(plain)
    listener = Listener(bench, group, scales)
    with bench.transmitting():
        before = listener.record()[1]
    bench.send(star)
    listener = Listener(bench, group, scales)
    with bench.transmitting():
        observed, after = listener.record()
    quiet = listener.record()[1]
    # The observation path may be the longer one, so some taps look ahead.
    half, lead = len(observed) // 2, taps // 3
    canceller = Canceller.estimate(observed[:half], after[:, :half], taps, lead)
    stages = np.array([before, after, canceller.apply(observed, after), quiet])
    return stages[..., half : len(observed) - lead]


def _spectra(stages: ComplexArray) -> tuple[FloatArray, FloatArray]:
    offset_hz, density = signal.welch(
        stages, DATA_RATE_HZ, "blackmanharris", _SEGMENT, detrend=False, return_onesided=False
    )
    return np.fft.fftshift(offset_hz), np.fft.fftshift(density.sum(axis=1), axes=-1)
