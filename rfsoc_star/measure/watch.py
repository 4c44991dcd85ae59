"""Look over a campaign's readings as they come: stop on wrong wiring, and flag what is bad."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rfsoc_star.array.grid import Cells, nothing
from rfsoc_star.array.types import BoolArray, ComplexArray, FloatArray
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.reading import Reading
from rfsoc_star.bench.wiring import Step
from rfsoc_star.measure.dead_paths import GONE, DeadPaths
from rfsoc_star.measure.diagnosis import Miswired, MoveWatch, find_miswiring, find_stuck_switch
from rfsoc_star.measure.plan import Point
from rfsoc_star.measure.recorder import Recorder
from rfsoc_star.store.runs.campaign import BAD, DEAD, IMPOSSIBLE, LOW_SNR, RANGED, Campaign
from rfsoc_star.units import format_frequency, from_db

_LEAST_SNR_DB = 10.0
_SPARE_GAIN = 2.0  # over what is possible, for a survey's error or a loose declaration
_SEARCH_EVERY_S = 1.0


def level_flags(bench: Bench, reading: Reading, backoff_db: float) -> np.ndarray:
    """(frequency, port). No receiver can read more than it can take."""
    able, size = bench.parts.reader.abilities, np.abs(reading.value.T)
    least = from_db(bench.config.campaign.snr_db or _LEAST_SNR_DB) * reading.sigma.T
    most = _SPARE_GAIN * able.through * from_db(able.max_input_dbm - able.power_dbm + backoff_db)
    impossible = np.abs(reading.raw.T) > most
    if bench.wiring.two_way:  # and where nothing amplifies, no more can come back than was sent
        impossible |= size > _SPARE_GAIN + 5 * reading.sigma.T
    return LOW_SNR * (size < least) | RANGED * (reading.dsa_db > 0) | IMPOSSIBLE * impossible


def went_silent(reading: Reading, expected: ComplexArray) -> np.ndarray:
    """As flags, where the campaign itself heard far more. `expected` is (frequency, port)."""
    size, noise = np.abs(expected).reshape(reading.sigma.T.shape), reading.sigma.T
    is_gone = np.abs(reading.value.T) < GONE * size + 3 * noise
    return DEAD * (is_gone & (GONE * size > noise))


def name_bad_ports(recorder: Recorder, plan: str, axis: str, points: Sequence[Point]) -> None:
    """For the plans that follow the campaign. `axis` is that of the ports that are read."""
    for point in points:
        flags = Cells(recorder.run.grids[plan], point.at)["flags"] & BAD
        if flags.any():
            port = point.at[axis][flags.ravel().argmax() % len(point.at[axis])] + 1
            recorder.warn_once(
                f"in the {plan} sweep, port {port} reads nothing like what the campaign did; check "
                "the source and the cables",
                plan,
            )


class Watch:
    """The wiring is judged at each tuning's first frequency, and dead paths over all of them."""

    def __init__(self, bench: Bench, pairs: BoolArray, steps: list[Step]) -> None:
        self._bench, self._pairs = bench, pairs
        self._moves = MoveWatch(bench.wiring)
        self._dead = DeadPaths(bench.geometry, bench.wiring.sources, steps)
        self._powers: dict[int, FloatArray] = {}  # of each pair and its noise, by unfinished tuning
        self._wiring_checked, self._searched_s = False, bench.monotonic()

    def review(self, recorder: Recorder, points: Sequence[Point]) -> None:
        """`points` are the latest, all of one tuning."""
        campaign, band = recorder.run.campaign, points[0].at["freq_hz"]
        assert campaign
        is_whole = not np.isnan(campaign.raw[band[0]][self._pairs]).any()
        try:
            self._check_wiring(recorder, campaign, points, is_whole)
        except Miswired as error:
            self._retract(recorder, campaign, band, error.ports)
            raise
        if band[0] in self._powers:
            blocks = [(point.at["rx_port"], point.at["tx_port"][0]) for point in points]
        else:
            self._powers[band[0]] = np.full((2, *self._pairs.shape), np.nan)
            sources = np.flatnonzero(~np.isnan(campaign.raw[band[0]]).all(axis=0)).tolist()
            blocks = [(range(len(self._pairs)), source) for source in sources]
        for to, source in blocks:
            self._add_up(recorder, campaign, band, to, source)
        if is_whole or self._bench.monotonic() - self._searched_s > _SEARCH_EVERY_S:
            self._searched_s = self._bench.monotonic()
            for why, pairs in self._dead.find(*self._powers[band[0]]):
                _flag_dead(recorder, campaign, band, pairs)
                recorder.warn_once(why)
        if is_whole:
            del self._powers[band[0]]
            self._find_zeros(recorder, campaign, band)

    def _check_wiring(
        self, recorder: Recorder, campaign: Campaign, points: Sequence[Point], is_whole: bool
    ) -> None:
        bench, first = self._bench, points[0].at["freq_hz"][0]
        backgrounds: dict[int, complex] = {}
        raw, reference, sigma = (
            campaign.raw[first],
            campaign.reference[first],
            campaign.sigma[first],
        )
        raw = np.where(campaign.flags[first] & IMPOSSIBLE, np.nan, raw)
        for point in points:
            step, at = point.where["step"], (point.at["rx_port"], point.at["tx_port"][0])
            backgrounds |= dict(zip(step.ports, campaign.background[first][at], strict=True))
            noise = sigma[at] * np.abs(reference[at])
            self._moves.check(campaign.freq_hz[first], step, raw[at], noise)
        with np.errstate(invalid="ignore"):
            values = raw / reference - campaign.background[first]
        find_stuck_switch(bench.wiring, values, sigma, backgrounds)
        if is_whole and not self._wiring_checked:
            self._wiring_checked = True
            for finding in find_miswiring(bench.wiring, values, sigma, bench.geometry):
                recorder.warn_once(finding)

    def _add_up(
        self,
        recorder: Recorder,
        campaign: Campaign,
        band: Sequence[int],
        to: Sequence[int],
        source: int,
    ) -> None:
        cells = Cells(campaign.grid, {"freq_hz": band, "rx_port": to, "tx_port": [source]})
        with np.errstate(invalid="ignore"):
            size = np.abs(cells["raw"] / cells["reference"] - cells["background"])[..., 0]
        if (impossible := cells["flags"][..., 0] & IMPOSSIBLE > 0).any():
            index, row = np.argwhere(impossible)[0]
            recorder.warn_once(
                f"port {source + 1} to {to[row] + 1} reads {size[index, row]:.3g} at "
                f"{format_frequency(campaign.freq_hz[band[index]])}, which cannot be real; check "
                "the reader's calibration and scale",
                "impossible",
            )
            size[impossible] = np.nan
        powers = self._powers[band[0]][:, :, source]
        powers[:, to] = (size**2).sum(axis=0), (cells["sigma"][..., 0] ** 2).sum(axis=0)

    def _find_zeros(self, recorder: Recorder, campaign: Campaign, band: Sequence[int]) -> None:
        """A reader may fill the part of a sweep that it could not make with them."""
        zeros = [index for index in band if not campaign.raw[index][self._pairs].any()]
        if zeros and _flag_dead(recorder, campaign, zeros, self._pairs):
            at = format_frequency(campaign.freq_hz[zeros[0]])
            recorder.warn_once(f"every reading at {at} is zero; check the reader's sweep", "zeros")

    def _retract(
        self, recorder: Recorder, campaign: Campaign, band: Sequence[int], ports: list[int]
    ) -> None:
        """Readings through the faulty wiring go back to unmeasured, in every unfinished tuning."""
        read = ~np.isnan(campaign.raw[:, self._pairs])
        indices = sorted({*band, *np.flatnonzero(read.any(axis=1) & ~read.all(axis=1)).tolist()})
        for axis in ("rx_port", "tx_port"):
            cells = Cells(campaign.grid, {"freq_hz": indices, axis: [port - 1 for port in ports]})
            emptied = {name: nothing(each.values.dtype) for name, each in campaign.grid.items()}
            recorder.put("campaign", cells, emptied)


def _flag_dead(
    recorder: Recorder, campaign: Campaign, indices: Sequence[int], pairs: BoolArray
) -> bool:
    """Whether any of these had no such flag yet."""
    cells = Cells(campaign.grid, {"freq_hz": indices})
    flags = cells["flags"]
    if is_news := bool((pairs & (flags & DEAD == 0)).any()):
        recorder.put("campaign", cells, {"flags": flags | np.uint8(DEAD) * pairs})
    return is_news
