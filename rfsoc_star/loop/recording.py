"""Records of the receive ports' samples through the wideband overlay, beside what was sent."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.drivers.rfsoc.wideband.reader import WidebandReader
from rfsoc_star.drivers.rfsoc.wideband.registers import DATA_RATE_HZ
from rfsoc_star.drivers.roles import REFERENCE, Placement
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, require_number


def recorder_of(bench: Bench) -> WidebandReader:
    if bench.parts.recorder is None:
        raise InputError(
            'wideband signals need the board as reader, with overlay = "wideband" under [board]'
        )
    return bench.parts.recorder


def band_tones(bench: Bench, bandwidth_hz: float, sweep_hz: FloatArray) -> list[float]:
    """Every bin of the band, checked before any RF."""
    recorder, centre_hz = recorder_of(bench), bench.spec.freq_hz or 0
    require_number("a bandwidth (Hz)", bandwidth_hz, 1e6, DATA_RATE_HZ)
    if max(sweep_hz[0] - centre_hz, centre_hz - sweep_hz[-1]) > 1 - bandwidth_hz / 2:
        raise InputError(
            f"the campaign does not cover {format_frequency(bandwidth_hz)} about "
            f"{format_frequency(centre_hz)}; set bandwidth under [star] to that or more"
        )
    return recorder.every_bin(centre_hz, bandwidth_hz)


def observed_groups(bench: Bench, rx: tuple[int, ...]) -> list[Placement]:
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


class Listener:
    """One of `observed_groups`, switched in and ranged for the codes that are applied now.

    `scales` take each port's reading to its antenna, so a wave of 1 has an element's power.
    """

    def __init__(self, bench: Bench, group: Placement, scales: dict[int, complex]) -> None:
        self._recorder, (self._observer, *self._adcs) = recorder_of(bench), group
        ports = [group[adc] for adc in self._adcs]
        reading = bench.measure(ports)  # finds each ADC's attenuation, and the reference there
        self._ranges_db = dict(zip(self._adcs, reading.dsa_db.tolist(), strict=True))
        self._ranges_db[self._observer] = self._recorder.adcs[self._observer].least_db
        self._to_port = np.abs([scales[p] for p in ports]) / np.abs(reading.reference).mean(axis=1)
        bench.rig.place(group)

    def record(self, average: bool = True) -> tuple[ComplexArray, ComplexArray]:
        """The observation channel, and the waves at the ports as (port, sample)."""
        heard = self._recorder.record(self._ranges_db, average)
        waves = np.array([heard[adc] for adc in self._adcs])
        return heard[self._observer], waves * self._to_port[:, None]
