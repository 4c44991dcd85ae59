"""A job laid on its data: the coupling between the two apertures, and the figures of merit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.calibration.channels import of_unit_mean
from rfsoc_star.algorithms.optimise.problem import Beam, NullProblem
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.star.measured import channel_beam, pattern_beam
from rfsoc_star.array.checks import dead_ports
from rfsoc_star.array.codes import (
    CodeTable,
    MeasuredTable,
    NominalTable,
    Quantizer,
    StateError,
    StateTable,
)
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry, direction
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights, assign_roles
from rfsoc_star.errors import InputError
from rfsoc_star.units import format_frequency, format_ports, port_index, power_db

# A level is planned for at this many standard deviations over its prediction.
_SIGMAS = 2.5
_LEAST_ERROR = 0.02  # of a weight, however good its parts: the channels are no better known


class Link:
    """H = S[rx, tx] over the job's band (Zhang's eq. 2), for weights at the antenna ports."""

    def __init__(self, coupling: Coupling, geometry: Geometry | None, spec: StarSpec) -> None:
        if geometry is not None and geometry.n_ports != coupling.n_ports:
            raise InputError(
                f"there are {geometry.n_ports} positions but the coupling has "
                f"{coupling.n_ports} ports"
            )
        if coupling.plane == "bench" and spec.channel is None:
            raise InputError(
                "this coupling still includes the bench's cables, so a beam cannot be steered "
                "with it; give the bench its receive paths ([paths]), or calibrate it if every "
                "port was read in both directions"
            )
        self.rx, self.tx = assign_roles(coupling.n_ports, spec.rx, spec.tx)
        self.freq_hz = spec.freq_hz or coupling.centre_hz
        self.spec = replace(spec, tx=self.tx, freq_hz=self.freq_hz)
        self.geometry = geometry
        self.centre = coupling.at(self.freq_hz)
        if not self.centre.mask.any() and coupling.mask.any():
            raise InputError(
                f"nothing was measured at {format_frequency(self.freq_hz)}, or on one side of it; "
                "choose a frequency that was (--freq)"
            )
        band = coupling.band(self.freq_hz, spec.bandwidth_hz).with_leakage()
        rx_index, tx_index = port_index(self.rx), port_index(self.tx)

        self.band_hz = band.freq_hz
        self.channels, turns = np.ones(len(self.tx), complex), np.ones((1, 1))
        if band.channels is not None and self.centre.channels is not None:
            if (unknown := ~(np.abs(band.channels[:, tx_index]) > 0).all(axis=0)).any():
                ports = format_ports(np.array(self.tx)[unknown])
                raise InputError(
                    f"the transmit channel of port {ports} is dead or was not measured. Leave it "
                    "out of the transmit ports (--tx)"
                )
            self.channels = self.centre.channels[0, tx_index]
            # One code serves the whole band, while each cable turns at its own rate.
            turns = band.channels[:, tx_index] / self.channels
        self.h = band.between(self.rx, self.tx) * turns[:, None, :]
        self.rx_channels = receive_channels(self.centre, self.rx)[0]
        self._rx_turns = (receive_channels(band, self.rx) / self.rx_channels)[:, :, None]

        self.variance: Any = 0.0
        if spec.robust:
            if band.sigma is None:
                raise InputError(
                    "robust weights need the coupling's uncertainty, which only a measured run "
                    "file holds"
                )
            self.variance = band.sigma[:, rx_index[:, None], tx_index] ** 2

        self.dead = dead_ports(self.centre, self.tx)
        # A measured channel or pattern already says what each port radiates.
        measured = spec.channel is not None or spec.patterns is not None
        self.live = np.isin(self.tx, self.dead, invert=True) | measured
        rx_loss_db = spec.rx_max_gain_loss_db
        rx_loss_db = spec.max_gain_loss_db if rx_loss_db is None else rx_loss_db
        self.tx_beam = self._beam("transmit", self.tx, spec.max_gain_loss_db, spec.max_sidelobe_db)
        self.rx_beam = self._beam("receive", self.rx, rx_loss_db, None)
        self.tx_conventional = self.tx_beam.conventional * self.live
        self.rx_conventional = self.rx_beam.conventional

    def _beam(
        self, role: str, ports: tuple[int, ...], loss_db: float, cap_db: float | None
    ) -> Beam:
        spec, n_ports = self.spec, self.centre.n_ports
        if spec.channel is not None:
            return channel_beam(np.array(spec.channel, complex), n_ports, role, ports, loss_db)
        if spec.patterns is not None:
            return pattern_beam(spec, self.geometry, n_ports, ports, loss_db, cap_db)
        if self.geometry is None:
            raise InputError("a beam needs the elements' positions, a channel or embedded patterns")
        look, live = direction(spec.theta_deg, spec.phi_deg), role == "receive" or self.live
        return Beam(self.geometry.select(ports), self.freq_hz, look, loss_db, cap_db, live)

    @property
    def centre_point(self) -> int:
        """The index in `band_hz` that is nearest the centre frequency."""
        return int(np.argmin(np.abs(self.band_hz - self.freq_hz)))

    @property
    def h_to_output(self) -> ComplexArray:
        """`h`, with each receive path as it turns across the band."""
        return self.h * self._rx_turns

    @property
    def quantizer(self) -> Quantizer:
        """The hardware's codes, or for continuous weights the finest with the same freedom."""
        quantizer = self.spec.quantizer
        if not self.spec.continuous:
            return quantizer
        return Quantizer(16, 0.1, 120.0 if quantizer.n_atten > 1 else 0.0)

    def tx_table(self, states: StateTable | None = None) -> CodeTable:
        if states is None:
            return NominalTable(self.quantizer, self.channels)
        if self.spec.continuous:
            raise InputError("a state table lists codes, so it cannot give continuous weights")
        table = states.for_ports(self.tx, self.quantizer)
        if states.ports:
            return table
        return MeasuredTable(self.quantizer, table.weights * self.channels[:, None])

    def rx_table(self) -> CodeTable:
        return NominalTable(self.quantizer, self.rx_channels)

    def tx_problem(self, h: ComplexArray | None = None) -> NullProblem:
        """The leakage into the receivers, through this coupling or a corrected one."""
        peak = self.spec.objective == "peak"
        h = self.h if h is None else h
        return NullProblem.build(h, self.tx_beam, peak=peak, variance=self.variance)

    def beam_problem(self, rx_weights: ComplexArray) -> NullProblem:
        """The leakage into the receive beam, as a problem in the transmit weights."""
        variance = np.abs(rx_weights) ** 2 @ np.broadcast_to(self.variance, self.h.shape)
        rows = self._beam_rows(self.h_to_output, rx_weights)
        return NullProblem.build(
            rows, self.tx_beam, variance=variance.sum(0) / np.prod(rows.shape[:2])
        )

    def rx_problem(self, tx_weights: ComplexArray) -> NullProblem:
        """Zhang's eq. 7: the transmit beam's leakage into the receive beam."""
        h = self.h_to_output.transpose(0, 2, 1)
        return NullProblem.build(self._beam_rows(h, tx_weights), self.rx_beam)

    def _beam_rows(self, h: ComplexArray, other: ComplexArray) -> ComplexArray:
        """The field through the other aperture's beam, then what that beam's own errors leak.

        Without the second part the answer would cancel a residual far smaller than the
        hardware can hold.
        """
        leaks = np.sqrt(self.spec.state_error.variance) * other[:, None] * h
        return np.concatenate([(other @ h)[:, None], leaks], axis=1)

    def receiver_power(self, weights: ComplexArray) -> FloatArray:
        """Relative to one element's, averaged over the band. Shape (..., receivers)."""
        return (np.abs(np.einsum("fmn,...n->...fm", self.h, weights)) ** 2).mean(axis=-2)

    def loudest(self, weights: ComplexArray) -> tuple[float, float]:
        """The amplitude at the worst receiver on perfect parts, and one that real parts are
        unlikely to pass."""
        return loudest(self.h, weights, self.spec.state_error)

    def suppression_db(self, weights: ComplexArray, error_variance: float = 0.0) -> Any:
        """With `error_variance`, of the power expected under that relative error."""
        leaked = (np.abs(self.h) ** 2).mean(axis=0).sum(axis=0) @ np.abs(weights.T) ** 2
        after = self.receiver_power(weights).sum(axis=-1) + error_variance * leaked
        return power_db(self.receiver_power(self.tx_conventional).sum()) - power_db(after)

    def isolation_db(
        self, tx: ComplexArray, rx: ComplexArray, error_variance: float = 0.0
    ) -> float:
        """Beam to beam, with each beam scaled to unit norm and errors in both apertures."""
        paths = rx[:, None] * self.h_to_output * tx
        power = (
            _energy(paths.sum(axis=(1, 2)))
            + error_variance * (_energy(paths.sum(axis=1)) + _energy(paths.sum(axis=2)))
            + error_variance**2 * _energy(paths)
        )
        return float(-power_db(power / (len(paths) * _energy(tx) * _energy(rx))))

    def active_reflection(self, tx: ComplexArray) -> ComplexArray:
        """Γ_m = Σ S_mk·w_k / w_m. NaN where a pair is unmeasured or an element is off."""
        index = port_index(self.tx)
        returned = self.centre.s[0][np.ix_(index, index)] @ tx
        return np.divide(returned, tx, out=np.full(len(tx), np.nan, complex), where=tx != 0)

    def weights(self, role: str, values: ComplexArray, states: IntArray | None) -> Weights:
        phase, atten = (None, None) if states is None else self.quantizer.codes(states)
        ports = self.tx if role == "tx" else self.rx
        return Weights(ports, values, role=role, phase_codes=phase, atten_codes=atten)


def loudest(h: ComplexArray, weights: ComplexArray, error: StateError) -> tuple[float, float]:
    fields = h @ weights
    variance = 2 * max(error.variance, _LEAST_ERROR**2) * np.abs(weights) ** 2
    bound = level_bound(fields, np.abs(h) ** 2 @ variance).max()
    return float(np.abs(fields).max()), float(bound)


def level_bound(fields: ComplexArray, variances: FloatArray) -> FloatArray:
    """The amplitude that the worst of the receivers, on the last axis, is unlikely to pass."""
    return (np.abs(fields) + _SIGMAS * np.sqrt(variances)).max(axis=-1)


def receive_channels(coupling: Coupling, rx: tuple[int, ...]) -> ComplexArray:
    """(frequencies, receivers), of a mean amplitude of 1. An unknown one is taken as ideal."""
    if coupling.receive_channels is None:
        return np.ones((len(coupling.freq_hz), len(rx)), complex)
    channels = of_unit_mean(coupling.receive_channels[:, port_index(rx)])
    return np.where(np.abs(channels) > 0, channels, 1)


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
