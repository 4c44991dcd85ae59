"""Read the array's field at a probe antenna: coherently on a receiver, or by power on a meter."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.probe import ProbeReadings, probe_settings
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import ProbeSettings
from rfsoc_star.drivers.switches.operator import Request
from rfsoc_star.measure.plan import usable_bands
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import port_index


def measure_probe(bench: Bench, probe: ProbeSettings, progress: bool) -> ProbeReadings:
    """At each of the campaign's frequencies. The operator connects the probe, and takes it off."""
    wanted = probe_settings(bench.geometry.n_ports, not probe.meter, bench.wiring.transmit_ports)
    turns = np.angle(wanted) / (2 * np.pi)
    count = bench.spec.quantizer.n_phase
    codes = np.where(wanted == 0, -1, np.round(turns * count).astype(int) % count)
    read = _read_by_meter if probe.meter else _read_coherently
    return ProbeReadings(
        freq_hz=np.array(bench.config.campaign.sweep_hz),
        position_m=np.array(probe.position_m),
        position_sigma_m=probe.position_sigma_m,
        weights=_weights_of(bench, codes),
        values=read(bench, probe, codes, progress),
    )


def _read_coherently(
    bench: Bench, probe: ProbeSettings, codes: IntArray, progress: bool
) -> ComplexArray:
    """The probe is faint beside what the other ports leak through the switches, so every setting
    is also read with a load in its place, and that is subtracted."""
    campaign, port, passes = bench.config.campaign, probe.port, []
    bands = usable_bands(bench.parts.reader, campaign.sweep_hz)[0]
    requests = {
        "probe load": f"Unplug port {port} from its receiver, and put a load on both open ends.",
        "probe": f"Connect the probe antenna to the receiver of port {port}, in place of its load.",
    }
    with progress_bar(2 * len(bands) * len(codes), "probing", "reading", progress) as bar:
        for what, text in requests.items():
            bench.ask(Request(text, what, (port,)))
            passes.append(values := np.full((len(campaign.sweep_hz), len(codes)), np.nan, complex))
            for band in bands:
                bench.ensure_tuned(*(campaign.sweep_hz[point] for point in band))
                for index, setting in enumerate(codes):
                    _apply(bench, setting)
                    values[band, index] = bench.measure([port], campaign.averages).value[0]
                    bar.update()
    bench.ask(Request(f"Put port {port} back as it was.", "antenna", (port,)))
    return passes[1] - passes[0]


def _read_by_meter(
    bench: Bench, probe: ProbeSettings, codes: IntArray, progress: bool
) -> FloatArray:
    """In milliwatts."""
    assert probe.meter
    meter, sweep_hz = bench.instrument(probe.meter), bench.config.campaign.sweep_hz
    points = [point for band in usable_bands(bench.parts.reader, sweep_hz)[0] for point in band]
    values = np.full((len(sweep_hz), len(codes)), np.nan)
    bench.ask(Request(f"Connect {probe.meter} to the probe antenna.", "probe", name=probe.meter))
    meter.zero()
    with progress_bar(len(points) * len(codes), "probing", "reading", progress) as bar:
        for point in points:
            bench.ensure_tuned(sweep_hz[point])
            for index, setting in enumerate(codes):
                _apply(bench, setting)
                with bench.transmitting():
                    values[point, index] = 10 ** (meter.power_dbm(sweep_hz[point]) / 10)
                bar.update()
    bench.ask(Request(f"Take {probe.meter} off the probe antenna.", "antenna"))
    return values


def _apply(bench: Bench, phase_codes: IntArray) -> None:
    """A code of −1 is a port that is off."""
    (on,) = np.nonzero(phase_codes >= 0)
    bench.apply((on + 1).tolist(), phase_codes[on], np.zeros(len(on), int))


def _weights_of(bench: Bench, codes: IntArray) -> ComplexArray:
    weights = bench.spec.quantizer.nominal(codes, 0 * codes)
    if bench.states:
        index = port_index(bench.states.ports)
        weights[:, index] = bench.states.weights[np.arange(len(index)), codes[:, index], 0]
    return np.where(codes >= 0, weights, 0)
