"""The loop on hardware of the user's own: a planted truth behind two methods."""

import itertools

import numpy as np
import pytest
from support import FREQ_HZ, PANEL_RX, example, index, judge

import rfsoc_star as rs
from rfsoc_star.view.results.loop import describe_loop

PANEL = example("panel-5x8")
SPEC = rs.StarSpec(rx=PANEL_RX)
TX = tuple(port for port in range(1, 41) if port not in PANEL_RX)


class OwnHardware:
    def __init__(self, noise=3e-5, loss_db_per_bit=0.0, seed=0):
        self.rng, self.noise = np.random.default_rng(seed), noise
        self.per_bit = rs.StateError().draw(self.rng, (30, 12)) / 6**0.5
        self.per_bit -= loss_db_per_bit / 8.686
        self.channels = np.ones(30, complex)

    def apply(self, phase_codes, atten_codes):
        self.codes = phase_codes, atten_codes

    @property
    def weights(self):
        phase, atten = self.codes
        bits = (phase * 64 + atten)[:, None] >> np.arange(12) & 1
        ideal = 10 ** (-atten / 40) * np.exp(2j * np.pi * phase / 64)
        return rs.Weights(TX, self.channels * ideal * np.exp((bits * self.per_bit).sum(axis=1)))

    def measure(self, freq_hz):
        noise = self.noise * (self.rng.normal(size=10) + 1j * self.rng.normal(size=10))
        h = PANEL[0].at(freq_hz).s[0][np.ix_(index(PANEL_RX), index(TX))]
        return h @ self.weights.values + noise

    def score(self, **options):
        return judge(*PANEL, self.weights, PANEL_RX, **options)


@pytest.mark.whole
def test_it_holds_the_true_gain_when_every_bit_loses_a_little():
    hardware, logged = OwnHardware(loss_db_per_bit=0.08), []
    loop = rs.ClosedLoop(hardware, *PANEL, SPEC, on_step=logged.append)
    hardware.apply(loop.design.tx.phase_codes, loop.design.tx.atten_codes)
    assert hardware.score()[1] > 3.1
    result = loop.converge(120)
    suppression, loss = hardware.score()
    assert loss <= 3.0
    assert suppression > 45
    assert result.gain_loss_db == pytest.approx(loss, abs=0.05)
    assert result.closed_loop_db == pytest.approx(suppression, abs=1)
    assert len(logged) == len(result.steps) <= 120
    assert np.array_equal(hardware.codes[0], result.weights.phase_codes)


def test_it_ends_on_the_best_codes_that_it_measured():
    result = rs.ClosedLoop(OwnHardware(noise=0), *PANEL, SPEC).converge(40)
    tried = [step.suppression_db for step in result.steps if step.kind == "solve"]
    assert len(tried) > 2
    assert result.closed_loop_db == pytest.approx(max(tried))
    assert result.floor_db == np.inf
    assert "no noise" in str(describe_loop(result, rs.Run(coupling=example("line-8")[0])).facts)


@pytest.mark.whole
def test_it_stops_at_the_measurement_floor():
    result = rs.ClosedLoop(
        OwnHardware(noise=1e-3), *PANEL, rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=4)
    ).converge()
    assert "floor" in result.stopped
    assert len(result.steps) < 300
    assert result.floor_db == pytest.approx(-13.1 - 10 * np.log10(20e-6), abs=2.5)


@pytest.mark.parametrize("max_steps", [1, 4, 30])
def test_a_small_budget_is_kept(max_steps):
    result = rs.ClosedLoop(OwnHardware(), *PANEL, SPEC).converge(max_steps)
    assert len(result.steps) <= max_steps
    assert result.closed_loop_db > 20


@pytest.mark.whole
def test_a_band_is_verified_at_every_frequency():
    hardware = OwnHardware()
    result = rs.ClosedLoop(hardware, *PANEL, rs.StarSpec(rx=PANEL_RX, bandwidth_hz=200e6)).converge(
        70
    )
    assert hardware.score(band=True)[0] == pytest.approx(result.closed_loop_db, abs=0.3)
    assert result.closed_loop_db > 44


@pytest.mark.whole
def test_tracking_follows_a_drift_that_ruins_fixed_codes():
    hardware = OwnHardware()
    loop = rs.ClosedLoop(hardware, *PANEL, rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=3.5))
    settled = loop.converge(80).weights
    rate = np.radians(0.6) * hardware.rng.normal(size=30)
    for _ in itertools.islice(loop.track(), 12):
        suppression, loss = hardware.score()
        assert suppression > 42
        assert loss < 3.55
        hardware.channels *= np.exp(1j * rate)
    hardware.apply(settled.phase_codes, settled.atten_codes)
    assert hardware.score()[0] < 25


def test_readings_that_do_not_follow_the_coupling_are_refused():
    hardware = OwnHardware()
    apply = hardware.apply
    hardware.apply = lambda phase, atten: apply(-phase % 64, atten)  # a shifter that lags
    with pytest.raises(rs.HardwareError, match="whether a higher phase code leads"):
        rs.ClosedLoop(hardware, *PANEL, rs.StarSpec(rx=PANEL_RX, theta_deg=20)).converge()
    hardware.measure = lambda freq_hz: np.full(10, np.nan)
    with pytest.raises(rs.HardwareError, match="finite number"):
        rs.ClosedLoop(hardware, *PANEL, rs.StarSpec(rx=PANEL_RX, freq_hz=FREQ_HZ)).converge()
