"""Full duplex itself: send OFDM, and receive a distant transmitter in the same band meanwhile."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rfsoc_star.algorithms.cancellation.canceller import Canceller
from rfsoc_star.algorithms.ofdm import Frame
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.errors import InputError
from rfsoc_star.loop.baseline import conventional_beam
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.loop.recording import Listener, band_tones, observed_groups, recorder_of
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.kinds.link import DuplexLink
from rfsoc_star.units import format_ports, power_db

_CAPTURES = 4
_TAPS, _LEAD = 32, 10  # the observation path may be the longer one, so some taps look ahead
_PEAK = 0.9  # as the tones' that the ADCs are ranged on

Record = tuple[ComplexArray, ComplexArray]
"""The observation channel, and the wave at the port."""


def measure_link(bench: Bench, run: RunLike, *, port: int | None = None) -> DuplexLink:
    """Send OFDM over the job's band, and receive a distant radio's at each stage of isolation.

    The distant transmitter loops the result's `distant_waveform` on the same carrier. On the twin,
    ``distant_power`` under ``[twin]`` switches it on. The receiver finds its timing, its carrier
    offset and the channel from the pilots. Every stage is at the STAR weights' drive, so the
    first, a conventional beam, may pass the receivers' saturation level, with a warning. The STAR
    codes are left latched, with RF off.

    Parameters
    ----------
    bench
        With the wideband overlay, one DAC, and an ADC that observes the reference path.
    run
        From `run_star` on this bench, with a bandwidth of 6.2 MHz or more; or its file.
    port
        The receive port to listen on; by default the job's first.

    Returns
    -------
    The isolation of each stage, and the distant signal's symbols and EVM there. To store it, write
    ``run.with_results(link=link)``.
    """
    recorder, run = recorder_of(bench), as_run(run)
    if not (run.loop and run.design and run.design.spec.bandwidth_hz):
        raise InputError(
            "the link needs a closed loop over a band; set bandwidth under [star], and pass what "
            "run_star returns"
        )
    if len(bench.wiring.sources) > 1:
        raise InputError("the link needs a bench that feeds its beamformer from one DAC")
    spec, star, rx = run.design.spec, run.loop.weights, run.design.rx.ports
    port = rx[0] if port is None else port
    if port not in rx:
        raise InputError(f"port {port} does not receive; choose one of {format_ports(rx)}")
    tones_hz = band_tones(bench, spec.bandwidth_hz, run.coupling.freq_hz)
    distant, training, own = (
        Frame(spec.bandwidth_hz, DATA_RATE_HZ, recorder.board.length, seed) for seed in range(3)
    )
    freq_hz, (group,) = tones_hz[len(tones_hz) // 2], observed_groups(bench, (port,))
    scales = dict(zip(rx, BenchHardware(bench, run, rx, star.ports).scale(freq_hz), strict=True))
    plain, amplitude = conventional_beam(
        bench, Link(run.coupling, bench.geometry, spec), star.backoff_db
    )

    bench.tune(*tones_hz)
    bench.send(plain)
    listener = Listener(bench, group, scales)
    with _sending(bench, own):
        before = _records(listener)
    bench.send(star)
    listener = Listener(bench, group, scales)
    with _sending(bench, training):
        canceller = Canceller.estimate(*listener.record(), _TAPS, _LEAD)
    with _sending(bench, own):
        after = _records(listener)
    stages = np.array(
        [
            [wave for _, wave in before],
            [wave for _, wave in after],
            [_cancelled(canceller, record) for record in after],
            [wave for _, wave in _records(listener)],
        ]
    )

    heard = [[distant.receive(wave) for wave in stage[1:]] for stage in stages]
    sent = len(star.ports) * amplitude**2 * _power(_playable(own), own)
    link = DuplexLink(
        origin=bench.origin,
        freq_hz=freq_hz,
        bandwidth_hz=spec.bandwidth_hz,
        port=port,
        sent_dbm=spec.element_dbm + float(power_db(sent)),
        echo_dbm=spec.element_dbm + power_db(np.array([_power(s[0], own) for s in stages])),
        wanted_dbm=spec.element_dbm + float(power_db(np.mean([each.power for each in heard[3]]))),
        offset_hz=float(np.mean([each.offset_hz for each in heard[3]])),
        symbols=np.array([[each.symbols for each in stage] for stage in heard]),
        sent_symbols=distant.data,
        distant_waveform=distant.waveform(),
    )
    if link.evm_db[3] > 0:
        warnings.warn(
            "no distant transmitter could be received, even with the array silent, so only the "
            "isolation means anything; on the twin, set distant_power under [twin]",
            stacklevel=2,
        )
    return link


@contextmanager
def _sending(bench: Bench, frame: Frame) -> Iterator[None]:
    with recorder_of(bench).playing(_playable(frame)), bench.transmitting():
        yield


def _records(listener: Listener) -> list[Record]:
    """A mean of many loops for the echo, then single loops for the receiver.

    The echo repeats exactly and so survives the mean, while the noise and the distant signal, whose
    carrier is offset, fall away. The canceller is trained on such a mean for the same reason.
    """
    records = (listener.record(average) for average in (True, *[False] * _CAPTURES))
    return [(observed, waves[0]) for observed, waves in records]


def _cancelled(canceller: Canceller, record: Record) -> ComplexArray:
    """What was sent repeats, so the samples beyond each end are those at the other."""
    observed, wave = (np.pad(each, _TAPS, "wrap") for each in record)
    return canceller.apply(observed, wave)[_TAPS:-_TAPS]


def _playable(frame: Frame) -> ComplexArray:
    """Filtered to the band, outside which the weights hold no null."""
    wave = _in_band(frame.waveform(), frame)
    return _PEAK * wave / np.abs(wave).max()


def _power(wave: ComplexArray, frame: Frame) -> float:
    return float(np.var(_in_band(wave, frame)))


def _in_band(wave: ComplexArray, frame: Frame) -> ComplexArray:
    offsets_hz = np.fft.fftfreq(frame.length, 1 / frame.rate_hz)
    return np.fft.ifft(np.fft.fft(wave) * (np.abs(offsets_hz) <= frame.bandwidth_hz / 2))
