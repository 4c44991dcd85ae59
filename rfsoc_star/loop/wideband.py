"""STAR weights and digital cancellation, tried on wideband signals through the wideband overlay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from rfsoc_star.algorithms.cancellation.canceller import Canceller
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.drivers.roles import Placement
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.recording import Listener, band_tones, observed_groups
from rfsoc_star.loop.run import run_star
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.measure.levels import conventional_codes
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import write_run
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.units import power_db, require_number

_SEGMENT = 512
_BIN_HZ = DATA_RATE_HZ / _SEGMENT


def run_wideband(
    bench: Bench,
    out: PathLike | None = None,
    *,
    bandwidths_hz: Sequence[float] = (10e6, 200e6),
    measured: Run | None = None,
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
        An earlier campaign on this bench, to use instead of a new one.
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
    sweep_hz = measured.coupling.freq_hz if measured else np.array(bench.config.campaign.sweep_hz)
    signals = [band_tones(bench, bandwidth_hz, sweep_hz) for bandwidth_hz in bandwidths_hz]
    groups = observed_groups(bench, rx)
    if measured is None:
        measured = campaign_for(bench, rx, tx, out, overwrite, progress)
    elif out is not None:
        write_run(out, measured, overwrite=overwrite)

    freq_hz, codes, densities = bench.spec.freq_hz or 0, [], []
    scales = dict(zip(rx, BenchHardware(bench, measured, rx, tx).scale(freq_hz), strict=True))
    for bandwidth_hz, tones_hz in zip(bandwidths_hz, signals, strict=True):
        spec = replace(bench.spec, bandwidth_hz=bandwidth_hz)
        run = run_star(bench, spec=spec, measured=measured, max_steps=max_steps, progress=progress)
        assert run.loop
        assert run.design
        star = np.array([run.loop.weights.phase_codes, run.loop.weights.atten_codes])
        plain, backoff = conventional_codes(bench, measured.coupling, spec, tx)
        bench.tune(*tones_hz)
        stages = [_stages(bench, group, scales, tx, plain, backoff, star, taps) for group in groups]
        offset_hz, density = _spectra(np.concatenate(stages, axis=1))
        codes.append(star)
        densities.append(run.design.spec.element_dbm + power_db(density))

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
    run = replace(run, command="wideband", wideband=found)
    if out is not None:
        write_run(out, run, overwrite=True)
    return run


def _stages(
    bench: Bench,
    group: Placement,
    scales: dict[int, complex],
    tx: tuple[int, ...],
    plain: IntArray,
    backoff: float,
    star: IntArray,
    taps: int,
) -> ComplexArray:
    """(stage, port, sample), over the half of each record that the canceller was not trained on."""
    bench.apply(tx, *plain)
    listener = Listener(bench, group, scales)
    with bench.transmitting():
        before = listener.record()[1] / backoff
    bench.apply(tx, *star)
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
