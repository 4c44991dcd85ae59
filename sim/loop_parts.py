"""Beamformers with the faults of real parts, behind the methods that `ClosedLoop` calls.

They are written from the circuits, and share no code with the loop or with the twin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rfsoc_star as rs

NEPERS_PER_DB = np.log(10) / 20


@dataclass(frozen=True)
class Faults:
    """What is wrong with the hardware. Each part is off by 0.25 dB and 2° rms in any case.

    Attributes
    ----------
    per_code : the share of that error that no bit explains.
    loss_per_bit_db : what every bit that is set loses, in every element alike.
    interaction : the size of the reflections between shifter and attenuator.
    output_match : the size of the reflection that the antenna sees, which the attenuator turns.
    slope : by what share of itself each error changes over 100 MHz.
    foreign : add faults that the loop has no term for. Pairs of elements share a divider, so
        each one's phase code pulls the other. The amplifiers compress, the output match follows
        the phase code, and every entry of the coupling is 3% from the file's.
    stage_match : build each element as a circuit, a cascade of one switched two-port for each
        bit, whose two sides reflect this much. It replaces `interaction` and `output_match`.
    shuffled : put those stages in a random order, the same in every element.
    noise : the rms of one receiver's reading at full drive.
    tx_drift_deg, rx_drift_deg : each path's random walk in a √minute, with 0.05 dB a degree.
    step_s : how long a reading takes.
    """

    per_code: float = 0.1
    loss_per_bit_db: float = 0.0
    interaction: float = 0.0
    output_match: float = 0.0
    slope: float = 0.0
    foreign: bool = False
    stage_match: float = 0.0
    shuffled: bool = False
    noise: float = 1e-5
    tx_drift_deg: float = 0.0
    rx_drift_deg: float = 0.0
    step_s: float = 0.02


MATCH_15_DB, MATCH_26_DB = 10 ** (-15 / 20), 10 ** (-26 / 20)
MODELS = {
    "bits": Faults(),
    "interaction": Faults(interaction=MATCH_15_DB),
    "match": Faults(output_match=MATCH_15_DB),
    "both": Faults(interaction=MATCH_15_DB, output_match=MATCH_15_DB, per_code=0.5),
    "foreign": Faults(interaction=MATCH_15_DB, foreign=True),
    "circuit": Faults(stage_match=MATCH_26_DB, per_code=0.0),
    "shuffled": Faults(stage_match=MATCH_26_DB, per_code=0.0, shuffled=True),
}


class Beamformer:
    """`peaks_dbm` lists the worst receiver's true level at every reading."""

    def __init__(
        self,
        coupling: rs.Coupling,
        geometry: rs.Geometry,
        spec: rs.StarSpec,
        faults: Faults,
        seed: int = 0,
    ) -> None:
        self._coupling, self._spec, self._faults = coupling, spec, faults
        self._rng = rng = np.random.default_rng(seed)
        self._rx = np.array(spec.rx) - 1
        self._tx = np.setdiff1d(np.arange(coupling.n_ports), self._rx)
        if spec.tx is not None:
            self._tx = np.array(spec.tx) - 1
        self._centre_hz = spec.freq_hz or coupling.centre_hz
        self._geometry = geometry
        counts = spec.quantizer.n_phase, spec.quantizer.n_atten
        self._errors = [self._part_errors(count) for count in counts]
        self._slopes = [self._part_errors(count) for count in counts]
        self._facing = [self._reflections(count) for count in counts]
        self._outward = [self._reflections(count) for count in counts]
        self._inward = self._reflections(counts[0])
        self._stale = 1 + 0.03 * faults.foreign * self._normal((len(self._rx), len(self._tx)))
        self._noise_rng = np.random.default_rng(rng.integers(2**32))
        stages = spec.quantizer.phase_bits + spec.quantizer.atten_bits
        self._order = np.arange(stages)
        if faults.stage_match:
            turns = rng.random((2, stages, len(self._tx), 2))
            self._stage_reflections = faults.stage_match * np.exp(2j * np.pi * turns)
            self._order = rng.permutation(stages) if faults.shuffled else self._order
        self.tx_paths = np.ones(len(self._tx), complex)
        self.rx_paths = np.ones(len(self._rx), complex)
        self.now_s = self.backoff_db = 0.0
        self.peaks_dbm: list[float] = []

    def apply(self, phase_codes: Any, atten_codes: Any) -> None:
        self.codes = np.array(phase_codes), np.array(atten_codes)

    def measure(self, freq_hz: float) -> Any:
        self.wait(self._faults.step_s)
        fields = self._fields(freq_hz)
        level_db = 20 * np.log10(np.abs(fields).max() + 1e-30)
        self.peaks_dbm.append(self._spec.element_dbm - self.backoff_db + level_db)
        read = self._read(self.rx_paths * fields, freq_hz)
        noise = self._noise_rng.normal(size=(len(read), 2)) @ [1, 1j] / np.sqrt(2)
        return read + self._faults.noise * 10 ** (self.backoff_db / 20) * noise

    def wait(self, seconds: float) -> None:
        self.now_s += seconds
        for paths, rate_deg in (
            (self.tx_paths, self._faults.tx_drift_deg),
            (self.rx_paths, self._faults.rx_drift_deg),
        ):
            walk = self._rng.normal(size=(len(paths), 2)) @ [0.05 * NEPERS_PER_DB, 1j * np.pi / 180]
            paths *= np.exp(rate_deg * np.sqrt(seconds / 60) * walk)

    def waves(self, freq_hz: float | None = None) -> Any:
        """What is really on the transmit antennas."""
        freq_hz = freq_hz or self._centre_hz
        faults, quantizer, (phase, atten) = self._faults, self._spec.quantizer, self.codes
        each = np.arange(len(phase))

        def of_both(parts: list[Any]) -> tuple[Any, Any]:
            return parts[0][each, phase], parts[1][each, atten]

        detuning = faults.slope * (freq_hz - self._centre_hz) / 100e6
        waves = self.tx_paths * np.exp(
            2j * np.pi * phase / quantizer.n_phase
            - NEPERS_PER_DB * quantizer.atten_step_db * atten
            + sum(of_both(self._errors))
            + detuning * sum(of_both(self._slopes))
        )
        waves /= 1 - faults.interaction**2 * np.prod(of_both(self._facing), axis=0)
        by_phase, by_atten = of_both(self._outward)
        match = faults.output_match * by_atten
        if faults.stage_match:
            through, match = self._cascade(phase, atten)
            waves *= through / self._cascade(0 * phase, 0 * atten)[0]
        if faults.foreign:
            partner = np.minimum(each ^ 1, len(each) - 1)
            waves *= 1 + 0.1 * 0.1 * self._inward[each, phase][partner]
            waves *= np.exp((-0.03 + 0.06j) * (np.abs(waves) ** 2 - 1))
            match = match + 0.1 * by_phase
        s = self._coupling.at(freq_hz).s[0][np.ix_(self._tx, self._tx)]
        return np.linalg.solve(np.eye(len(s)) - match[:, None] * s, waves)

    def score(self, beam_deg: tuple[float, float] | None = None) -> tuple[float, float]:
        """The true suppression over the job's band, and the true gain loss, in dB."""
        beam_deg = beam_deg or (self._spec.theta_deg, self._spec.phi_deg)
        plain = self._geometry.conventional_beam(self._centre_hz, *beam_deg)
        band = self._coupling.band(self._centre_hz, self._spec.bandwidth_hz)
        before = np.linalg.norm(band.s[:, self._rx][:, :, self._tx] @ plain[self._tx])
        after = np.linalg.norm([self._fields(freq_hz) for freq_hz in band.freq_hz])
        gain = abs(np.vdot(plain[self._tx], self.waves())) / len(self._tx)
        return float(20 * np.log10(before / after)), float(-20 * np.log10(gain))

    def isolation_db(self, weights: Any) -> float:
        """The true one over the job's band, through the receive weights ``weights(freq_hz)``."""
        band_hz = self._coupling.band(self._centre_hz, self._spec.bandwidth_hz).freq_hz
        outputs = [weights(each) @ (self.rx_paths * self._fields(each)) for each in band_hz]
        norms = np.linalg.norm(weights(self._centre_hz)) * np.linalg.norm(self.waves())
        return float(-10 * np.log10(np.mean(np.abs(outputs) ** 2) / norms**2))

    def _read(self, waves: Any, freq_hz: float) -> Any:
        return waves

    def _cascade(self, phase: Any, atten: Any) -> tuple[Any, Any]:
        """What the echoes between the stages do to S21, and the S22 of the whole chain."""
        quantizer, each = self._spec.quantizer, np.arange(len(phase))
        echoes, s22 = np.ones(len(phase), complex), np.zeros(len(phase), complex)
        for stage in self._order:
            if (bit := stage - quantizer.phase_bits) < 0:
                own = phase & 1 << stage
                s21 = np.exp(2j * np.pi * own / quantizer.n_phase + self._errors[0][each, own])
            else:
                own = atten & 1 << bit
                loss = NEPERS_PER_DB * quantizer.atten_step_db * own
                s21 = np.exp(self._errors[1][each, own] - loss)
            inward, outward = self._stage_reflections[:, stage, each, np.sign(own)]
            bounces = 1 / (1 - s22 * inward)
            echoes, s22 = echoes * bounces, outward + s21**2 * s22 * bounces
        return echoes, s22

    def _fields(self, freq_hz: float) -> Any:
        h = self._coupling.at(freq_hz).s[0][np.ix_(self._rx, self._tx)]
        return (h * self._stale) @ self.waves(freq_hz)

    def _normal(self, shape: tuple[int, ...]) -> Any:
        return self._rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    def _part_errors(self, count: int) -> Any:
        """ln(real / nominal) of each element's codes, against code 0."""
        bits, share = _bits(count), self._faults.per_code
        spread = [0.25 * NEPERS_PER_DB, 1j * np.radians(2)]
        per_bit = self._rng.normal(size=(len(self._tx), len(bits), 2)) @ spread
        per_bit *= np.sqrt(2 / max(len(bits), 1))
        per_code = self._rng.normal(size=(len(self._tx), count, 2)) @ spread
        per_code[:, 0] = 0
        return (per_bit - self._faults.loss_per_bit_db * NEPERS_PER_DB) @ bits + share * per_code

    def _reflections(self, count: int) -> Any:
        """Unit reflections at a random phase, which every bit turns by about a radian."""
        bits = _bits(count)
        start = self._rng.uniform(0, 2 * np.pi, (len(self._tx), 1))
        return np.exp(1j * (start + self._rng.normal(size=(len(self._tx), len(bits))) @ bits))


class BeamformerWithDrive(Beamformer):
    """Its drive can be lowered, which raises the noise on the coupling's scale."""

    def back_off(self, backoff_db: float) -> None:
        self.backoff_db = backoff_db


class TwoSided(Beamformer):
    """With a second beamformer of the same parts behind the receivers, whose output is all that is
    read. `peaks_dbm` is still of the worst element."""

    def __init__(
        self,
        coupling: rs.Coupling,
        geometry: rs.Geometry,
        spec: rs.StarSpec,
        faults: Faults,
        seed: int = 0,
    ) -> None:
        super().__init__(coupling, geometry, spec, faults, seed)
        # By reciprocity, its weights are the waves that it would send.
        turned = replace(spec, rx=(self._tx + 1).tolist(), tx=spec.rx)
        self.receive = Beamformer(coupling, geometry, turned, faults, seed + 10_000)

    def apply_receive(self, phase_codes: Any, atten_codes: Any) -> None:
        self.receive.apply(phase_codes, atten_codes)

    def _read(self, waves: Any, freq_hz: float) -> Any:
        return np.array([self.receive.waves(freq_hz) @ waves])

    def isolation(self, beam_deg: tuple[float, float] | None = None) -> tuple[float, float, float]:
        """The true isolation over the job's band, and each side's true gain loss, in dB."""
        losses_db = self.score(beam_deg)[1], self.receive.score(beam_deg)[1]
        return self.isolation_db(self.receive.waves), *losses_db


class VectorModulators(Beamformer):
    """The two codes set an I and a Q converter, in offset binary or else in two's complement.

    Each converter has errors in its bits and its codes. The arms differ by 0.3 dB and are 2° out of
    quadrature, some carrier leaks through, and the output compresses. `table` is what the data
    sheet promises, and `corner` is its largest weight.
    """

    def __init__(self, *arguments: Any, signed: bool = False, corner: float = 2**0.5) -> None:
        super().__init__(*arguments)
        rng, size, count = self._rng, len(self._tx), self._spec.quantizer.n_phase
        codes = (np.arange(count) + signed * count // 2) % count
        levels, self._scale = (2 * codes + 1 - count) / (count - 1), corner / 2**0.5
        ports, ideal = tuple((self._tx + 1).tolist()), levels[:, None] + 1j * levels
        self.table = rs.StateTable(ports, np.tile(self._scale * ideal, (size, 1, 1)), True)
        by_bit = rng.normal(0, 0.005, (2, size, len(_bits(count)))) @ (_bits(count)[:, codes] - 0.5)
        arms = levels + by_bit + rng.normal(0, 0.002, by_bit.shape)
        skew = np.exp(rs.StateError(0.3, 2).draw(rng, (size, 1)))
        self._arms = arms[0] + 0.015 * self._normal((size, 1)), 1j * skew * arms[1]
        self._port = MATCH_15_DB * np.exp(2j * np.pi * rng.random(size))
        full = np.full(size, np.abs(levels).argmax())
        self._gains = self._modulated(full, full) / ideal[full, full]  # which the coupling includes

    def waves(self, freq_hz: float | None = None) -> Any:
        sent = self._modulated(*self.codes) / self._gains
        match = self._port * (1 + 0.2 * np.abs(sent) ** 2)
        s = self._coupling.at(freq_hz or self._centre_hz).s[0][np.ix_(self._tx, self._tx)]
        sent = self._scale * self.tx_paths * sent
        return np.linalg.solve(np.eye(len(s)) - match[:, None] * s, sent)

    def _modulated(self, i_codes: Any, q_codes: Any) -> Any:
        each = np.arange(len(i_codes))
        sent = self._arms[0][each, i_codes] + self._arms[1][each, q_codes]
        return sent * np.exp((-0.02 + 0.03j) * np.abs(sent) ** 2)


class Detectors:
    """A beamformer whose receivers give only power, with `noise_db` rms on each reading.

    Each detector's scale is off by `scale_db` rms, and it adds the power `floor` to what it reads.
    """

    def __init__(
        self, parts: Beamformer, noise_db: float = 0.05, scale_db: float = 0.0, floor: float = 0.0
    ) -> None:
        self.parts, self.apply, self._noise_db, self._floor = parts, parts.apply, noise_db, floor
        self.back_off = getattr(parts, "back_off", None)
        self._rng = np.random.default_rng(1)
        self._scales_db = self._rng.normal(0, scale_db, len(parts.rx_paths))

    def measure_power(self, freq_hz: float) -> Any:
        floor = self._floor * 10 ** (self.parts.backoff_db / 10)
        powers = np.abs(self.parts.measure(freq_hz)) ** 2 + floor
        return powers * 10 ** (self._rng.normal(self._scales_db, self._noise_db) / 10)


def _bits(count: int) -> Any:
    """Shape (bits, codes)."""
    return np.arange(count) >> np.arange((count - 1).bit_length())[:, None] & 1
