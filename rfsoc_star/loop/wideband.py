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
from rfsoc_star.drivers.rfsoc.wideband.reader import WidebandReader
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.drivers.roles import REFERENCE, Placement
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.run import run_star
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.measure.levels import conventional_codes
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import write_run
from rfsoc_star.store.runs.run import Run
from rfsoc_star.store.runs.wideband import Wideband
from rfsoc_star.units import format_frequency, power_db, require_number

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
    hear the receivers, and a campaign that covers the widest band. The result is in
    ``run.wideband``; the run's design and loop are those of the last bandwidth.
    """
    rx, tx = assign_roles(bench.geometry.n_ports, bench.spec.rx, bench.spec.tx)
    require_number("the number of taps", taps, 1, 256)
    if not len(bandwidths_hz):
        raise InputError("give at least one bandwidth")
    sweep_hz = measured.coupling.freq_hz if measured else np.array(bench.config.campaign.sweep_hz)
    signals = [_tones(bench, bandwidth_hz, sweep_hz) for bandwidth_hz in bandwidths_hz]
    groups = _observed_groups(bench, rx)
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


def _recorder(bench: Bench) -> WidebandReader:
    if bench.parts.recorder is None:
        raise InputError(
            'wideband signals need the board as reader, with overlay = "wideband" under [board]'
        )
    return bench.parts.recorder


def _tones(bench: Bench, bandwidth_hz: float, sweep_hz: FloatArray) -> list[float]:
    """Every bin of the band, checked before any RF."""
    recorder, centre_hz = _recorder(bench), bench.spec.freq_hz or 0
    require_number("a bandwidth (Hz)", bandwidth_hz, 1e6, DATA_RATE_HZ)
    if max(sweep_hz[0] - centre_hz, centre_hz - sweep_hz[-1]) > 1 - bandwidth_hz / 2:
        raise InputError(
            f"the campaign does not cover {format_frequency(bandwidth_hz)} about "
            f"{format_frequency(centre_hz)}; set bandwidth under [star] to that or more"
        )
    return recorder.every_bin(centre_hz, bandwidth_hz)


def _observed_groups(bench: Bench, rx: tuple[int, ...]) -> list[Placement]:
    """Placements of the receive ports, each with an observation channel first."""
    wiring = bench.wiring
    placements = wiring.placements_to(rx)
    for observer in wiring.receivers if wiring.has_reference else ():
        groups = [{observer: REFERENCE, **placement} for placement in placements]
        if all(group[observer] == REFERENCE and wiring.router.can_join(group) for group in groups):
            return list(groups)
    raise InputError(
        "digital cancellation needs an ADC that sees the reference path while the others hear "
        'the receivers; wire one to it alone, as ADC_D = "ref" under [receive]'
    )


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
    before = _record(bench, group, scales)[1] / backoff
    bench.apply(tx, *star)
    observed, after, quiet = _record(bench, group, scales)
    # The observation path may be the longer one, so some taps look ahead.
    half, lead = len(observed) // 2, taps // 3
    canceller = Canceller.estimate(observed[:half], after[:, :half], taps, lead)
    stages = np.array([before, after, canceller.apply(observed, after), quiet])
    return stages[..., half : len(observed) - lead]


def _record(
    bench: Bench, group: Placement, scales: dict[int, complex]
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The observation channel, the waves at the ports, and the same with RF off."""
    recorder, (observer, *adcs) = _recorder(bench), group
    ports = [group[adc] for adc in adcs]
    reading = bench.measure(ports)  # finds each ADC's attenuation, and the reference there
    ranges_db = dict(zip(adcs, reading.dsa_db.tolist(), strict=True))
    bench.rig.place(group)
    with bench.transmitting():
        heard = recorder.record({observer: recorder.adcs[observer].least_db} | ranges_db)
    quiet = recorder.record(ranges_db)
    to_port = np.abs([scales[port] for port in ports]) / np.abs(reading.reference).mean(axis=1)
    waves = (np.array([each[adc] for adc in adcs]) * to_port[:, None] for each in (heard, quiet))
    return heard[observer], next(waves), next(waves)


def _spectra(stages: ComplexArray) -> tuple[FloatArray, FloatArray]:
    offset_hz, density = signal.welch(
        stages, DATA_RATE_HZ, "blackmanharris", _SEGMENT, detrend=False, return_onesided=False
    )
    return np.fft.fftshift(offset_hz), np.fft.fftshift(density.sum(axis=1), axes=-1)
