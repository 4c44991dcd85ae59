"""The full-duplex link, against a link budget worked out from the array and the bench file."""

import math

import numpy as np
import pytest
from support import FREQ_HZ, db, example, open_twin

import rfsoc_star as rs

TX = (1, 2, 3, 4, 5, 6)
BAND_HZ = FREQ_HZ + np.linspace(-10e6, 10e6, 21)
DISTANT = 'distant_power = "-42dBm"\n'


def closed(twin=DISTANT, steps=12, **spec):
    bench, twin = open_twin(overlay="wideband", twin=twin, **{"bandwidth_hz": 20e6} | spec)
    return bench, twin, rs.run_star(bench, max_steps=steps)


@pytest.fixture(scope="module")
def linked():
    # A tight limit keeps the null shallow, which leaves the canceller an echo well over the noise.
    bench, twin, run = closed(max_gain_loss_db=2.5)
    with bench:
        yield bench, twin, run, rs.measure_link(bench, run)


def coupled_db(weights_at):
    """The mean power at port 7 over the band, against one element's."""
    waves = [example("line-8")[0].at(f).s[0, 6, :6] @ weights_at(f) for f in BAND_HZ]
    return db(np.linalg.norm(waves) / np.sqrt(len(waves)))


def wanted_dbm():
    """The direct ray from broadside, and one 12 dB weaker and 60 ns later from 35°."""
    coupling, geometry = example("line-8")
    waves = []
    for freq_hz in BAND_HZ:
        path_s = geometry.positions_m[:, 0] * np.sin(np.radians(35)) / 299_792_458
        wall = np.exp(2j * np.pi * (freq_hz * path_s - (freq_hz - FREQ_HZ) * 60e-9))
        waves.append((np.eye(8) - coupling.at(freq_hz).s[0])[6] @ (1 + 10 ** (-12 / 20) * wall))
    return -42 + db(np.linalg.norm(waves) / np.sqrt(len(waves)))


def test_the_isolation_is_that_of_the_array_and_its_true_weights(linked):
    _, twin, _, link = linked
    plain_db = coupled_db(lambda _: np.ones(6))
    star_db = coupled_db(lambda freq_hz: twin.true_weights(TX, freq_hz))
    assert link.isolation_db[0] == pytest.approx(db(np.sqrt(6)) - plain_db, abs=1)
    # The conventional beam is held down to its weakest channel, by up to 2.3 dB.
    assert -2.5 < link.isolation_db[1] - (plain_db - star_db) < 0.5
    assert link.isolation_db[2] > 15
    assert link.echo_dbm[2] < link.echo_dbm[3] + 2


def test_the_evm_is_the_link_budgets_sinr(linked):
    _, twin, _, link = linked
    # −150 dBFS/Hz at an ADC whose full scale is 1 dBm, taken back to the antenna.
    path = twin.network.from_port(7, "ADC_A", FREQ_HZ)
    noise_dbm = -150 + 1 + 10 * np.log10(20e6) - db(path)
    # A DAC's hold droops, which a bench with no power sensor cannot know.
    droop_db = db(np.sinc(FREQ_HZ / 5898.24e6))
    echo_dbm = np.array([link.echo_dbm[1] + droop_db, -np.inf, -np.inf])
    left_mw = 10 ** (echo_dbm / 10) + 10 ** (noise_dbm / 10)
    assert link.wanted_dbm + droop_db == pytest.approx(wanted_dbm(), abs=0.7)
    assert link.evm_db[1:] == pytest.approx(10 * np.log10(left_mw) - wanted_dbm(), abs=1)
    assert link.offset_hz == pytest.approx(4e-6 * FREQ_HZ, abs=200)
    assert link.evm_db[0] > 0
    assert link.symbol_error_rate[0] > 0.8 > link.symbol_error_rate[1]
    # 16-QAM in Gaussian noise of that EVM. The echo is uneven across the band, which adds errors.
    each_axis = 0.75 * math.erfc(10 ** (-link.evm_db[1] / 20) / 10**0.5)
    assert 0.8 < link.symbol_error_rate[1] / (1 - (1 - each_axis) ** 2) < 3
    assert link.symbol_error_rate[2] < 0.002


def test_the_bench_is_left_silent_with_its_star_codes_and_its_tones(linked):
    bench, twin, run, _ = linked
    assert (twin.rf_is_on(), twin.logic.hot_switches) == (False, 0)
    assert np.array_equal(twin.logic.codes["phase"][:6], run.loop.weights.phase_codes)
    (tones,) = bench.measure([7]).value
    assert np.abs(np.diff(tones)).max() < 0.3 * np.abs(tones).max()  # the coupling is smooth


def test_rf_is_off_after_a_failure_while_sending(linked, monkeypatch):
    bench, twin, run, _ = linked

    def fail(*_):
        assert twin.rf_is_on()
        raise rs.HardwareError("no samples")

    monkeypatch.setattr(bench.parts.recorder, "record", fail)
    with pytest.raises(rs.HardwareError, match="no samples"):
        rs.measure_link(bench, run)
    assert not twin.rf_is_on()


def test_a_link_shows_its_budget_and_constellations(linked):
    link = linked[-1]
    page = link._repr_html_()
    assert page.count("<figure") == 2
    assert f"{link.isolation_db[1]:.1f} beam" in page
    assert "link lost" in page


def test_with_no_distant_transmitter_there_is_a_budget_and_a_warning():
    bench, _, run = closed(twin="", steps=1)
    with bench, pytest.warns(UserWarning, match="no distant transmitter"):
        link = rs.measure_link(bench, run, port=8)
    assert link.port == 8
    assert link.isolation_db.min() > 10


def test_a_link_that_cannot_work_is_refused_before_any_rf(linked):
    bench, twin, run, _ = linked
    captures = twin.overlay.captures
    with pytest.raises(rs.InputError, match="port 3 does not receive"):
        rs.measure_link(bench, run, port=3)
    with pytest.raises(rs.InputError, match="closed loop over a band"):
        rs.measure_link(bench, rs.Run(coupling=run.coupling, geometry=run.geometry))
    with pytest.raises(rs.InputError, match='overlay = "wideband"'):
        rs.measure_link(open_twin()[0], run)
    assert twin.overlay.captures == captures


@pytest.mark.parametrize("bench", [{"bandwidth_hz": 20e6}, {"overlay": "wideband"}])
def test_a_distant_radio_needs_the_overlay_and_a_band(bench):
    with pytest.raises(rs.InputError, match="distant_power needs"):
        open_twin(twin=DISTANT, **bench)
