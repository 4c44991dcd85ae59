"""Beamformers whose two codes are I and Q, and not a phase and an attenuation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from real_parts import PANEL, array_of, parts
from support import FREQ_HZ, example

import rfsoc_star as rs
from rfsoc_star.array.codes import MeasuredTable
from rfsoc_star.connect import connect, read_bench

CODES = rs.Quantizer()
OFFSET = np.linspace(-1, 1, 64)
SIGNED = np.roll(np.arange(-32, 32), 32) / 32


def square(levels):
    return levels[:, None] + 1j * levels


def test_a_table_shows_what_kind_of_codes_it_has():
    def table(weights):
        return MeasuredTable(CODES, weights.reshape(1, -1))

    polar = CODES.nominal(*np.indices((64, 64)))
    assert table(polar * np.exp(0.02j * np.arange(64))).is_polar  # the attenuator turns by 72°
    assert not table(polar.T).is_polar
    offset, signed = table(square(OFFSET)), table(square(SIGNED))
    assert (offset.is_polar, offset.unit_state, signed.unit_state) == (False, 0, 32 * 64 + 32)
    assert offset.reach_toward(np.array([[1], [1 + 1j]])).ravel() == pytest.approx(
        [1, 2**0.5], 0.01
    )
    assert offset.rounding_at(np.array([0.3j])) == pytest.approx(2 / 63 / 6**0.5, rel=0.15)


@pytest.mark.parametrize("levels", [OFFSET, SIGNED], ids=["offset", "signed"])
def test_the_solver_does_as_well_on_them(levels):
    usual = rs.solve_star(*array_of(PANEL), PANEL)
    states = rs.StateTable((), square(levels)[None], is_relative=True)
    assert (
        rs.solve_star(*array_of(PANEL), PANEL, states=states).suppression_db > usual.suppression_db
    )


@pytest.mark.whole
@pytest.mark.parametrize("signed", [False, True])
def test_so_does_the_loop(signed):
    spec = replace(PANEL, theta_deg=20)
    hardware = parts.VectorModulators(*array_of(spec), spec, parts.Faults(), signed=signed)
    result = rs.ClosedLoop(hardware, *array_of(spec), spec, states=hardware.table).converge(250)
    true_db, loss_db = hardware.score()
    assert true_db > 55
    assert result.closed_loop_db == pytest.approx(true_db, abs=1)
    assert loss_db < spec.max_gain_loss_db + 0.3


class Modulators(rs.Beamformer):
    def __init__(self, signed):
        self.ideal = square(SIGNED if signed else OFFSET) / 2**0.5
        self.abilities = rs.BeamformerAbilities(ports=tuple(range(1, 7)), states=self.ideal)

    def set(self, codes):
        sent = {port: self.ideal[pair] for port, pair in codes.items()}
        self.air.set_elements({port: w + self.images[port] * w.conj() for port, w in sent.items()})


def stand_in(driver, simulation):
    driver.air, driver.images = simulation, simulation.rng.normal(0, 0.015, (7, 2)) @ [1, 1j]


BENCH = """
[array]
positions = "line-8"
freq = "2.4GHz"
rx = "7,8"
element_power = "-20dBm"
[reader]
driver = "keysight-pna"
backend = "twin"
address = "TCPIP::vna.example::5025::SOCKET"
ports = 4
[beamformer]
driver = "modulators"
signed = {}
[transmit]
P1 = "1-6"
[receive]
P2 = 7
P3 = 8
[campaign]
beams = [[20, 0]]
[star]
max_gain_loss_db = 7
[twin]
coupling = "line-8"
"""


@pytest.mark.whole
@pytest.mark.parametrize("signed", ["false", "true"])
def test_a_bench_measures_steers_and_nulls_with_them(signed, cli):
    rs.register_driver("beamformer", "modulators", Modulators, stand_in)
    Path("bench.toml").write_text(BENCH.format(signed), "utf-8")
    assert rs.check_drivers("bench.toml").failed == []
    bench, twin = connect(read_bench("bench.toml"))
    with bench:
        run = rs.run_star(bench, "run.h5", max_steps=120)
        waves, ports = twin.true_weights(tuple(range(1, 7)), FREQ_HZ), list(range(1, 7))
        bench.apply(ports, run.scan.phase_codes[0, 0, :6], run.scan.atten_codes[0, 0, :6])
        steered = twin.true_weights(tuple(ports), FREQ_HZ)
    coupling, geometry = example("line-8")
    h = coupling.at(FREQ_HZ).between("7,8", "1-6")[0]
    assert 20 * np.log10(np.linalg.norm(h.sum(axis=1)) / np.linalg.norm(h @ waves)) > 50
    assert -20 * np.log10(abs(waves.mean())) < 7.3
    wanted = geometry.conventional_beam(FREQ_HZ, 20, 0)[:6]
    assert abs(np.vdot(wanted, steered)) > 0.99 * np.linalg.norm(steered) * 6**0.5
