"""Each fault ends in right data, or in a stop with RF off that names the cause."""

import numpy as np
import pytest
from support import SWEEP, db, open_lab, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.acceptance.runner import run_checks
from rfsoc_star.store.runs.campaign import LOW_SNR, RANGED, RETRIED
from rfsoc_star.twin.scpi.server import Fault

pytestmark = pytest.mark.filterwarnings("ignore:retry")
QUICK = ("ports = {", 'timeout = "0.25s"\nports = {')
FAULTS = {
    "late": ("failed 3 times", 0.5),
    "drop": ("failed 3 times", 0),
    "short": ("failed 3 times", 0),
    "error": ("-240", 0),
}


def assert_right(run, bench, twin):
    truth = np.array([true_bench_plane(bench, twin, f) for f in run.campaign.freq_hz])
    assert db(np.abs(run.campaign.coupling.s - truth).max() / np.abs(truth).max()) < -55


def failures(bench):
    return "; ".join(f"{f.name}: {f.detail}" for f in run_checks(bench) if f.status == "FAILED")


def during_the_campaign(twin, monkeypatch, fault, lasting):
    """Call `fault` before the 60th capture, and if it is lasting before every later one."""
    capture = twin.overlay.capture

    def spoiled(*args):
        samples = capture(*args)
        if twin.overlay.captures == 60 or (lasting and twin.overlay.captures > 60):
            fault(twin.overlay.adcs["ADC_B"])
        return samples

    monkeypatch.setattr(twin.overlay, "capture", spoiled)


def hang_dma(adc):
    adc.axi_dma_imag.recvchannel.stalled = True


def unlock_pll(adc):
    adc.adc_tile.lose_lock()


@pytest.mark.parametrize("kind", FAULTS)
def test_one_bad_reply_is_recovered_from(kind):
    bench, twin = open_lab(QUICK, vna=True)
    twin.servers["vna"].faults.append(Fault(kind, "DATA?", seconds=FAULTS[kind][1]))
    with bench:
        assert_right(rs.measure_coupling(bench), bench, twin)
    assert twin.servers["vna"].faults[0].count == 0


@pytest.mark.parametrize("kind", FAULTS)
def test_an_instrument_that_stays_bad_stops_the_campaign_and_fails_the_check(kind):
    bench, twin = open_lab(QUICK, ("[star]", "[campaign]\nretries = 0\n[star]"), vna=True)
    cause, seconds = FAULTS[kind]
    twin.servers["vna"].faults.append(Fault(kind, "DATA?", count=1000, seconds=seconds))
    with bench:
        with pytest.raises(rs.HardwareError, match=f"instrument vna .*{cause}"):
            rs.measure_coupling(bench)
        assert not twin.rf_is_on()
        assert "instrument vna" in failures(bench)


@pytest.mark.parametrize("fault", [hang_dma, unlock_pll])
def test_a_passing_board_fault_is_retried_flagged_and_logged(fault, monkeypatch):
    bench, twin = open_twin(replace=SWEEP)
    during_the_campaign(twin, monkeypatch, fault, lasting=False)
    with pytest.warns(UserWarning, match="retry 1 of 2"):
        run = rs.measure_coupling(bench)
    assert_right(run, bench, twin)
    assert (run.campaign.flags & RETRIED > 0).all(axis=(1, 2)).tolist() == [True, False, False]
    assert any("retry 1" in line for line in run.log)


@pytest.mark.parametrize(("fault", "cause"), [(hang_dma, "DMA of ADC_B"), (unlock_pll, "PLL")])
def test_a_lasting_board_fault_is_named(fault, cause, monkeypatch):
    bench, twin = open_twin()
    during_the_campaign(twin, monkeypatch, fault, lasting=True)
    with pytest.raises(rs.HardwareError, match=cause):
        rs.measure_coupling(bench)
    assert not twin.rf_is_on()
    bench.restart()
    assert cause in failures(bench)


@pytest.mark.parametrize(
    ("twin_keys", "cause"),
    [
        ('stuck = "b1_1"', "ADC_B sees no steady reference"),
        ('swapped = "2,5"', "ports 2,5 seem swapped"),
        ("receive_loss_db = -45", "clips ADC"),
    ],
)
@pytest.mark.whole
def test_bad_wiring_stops_the_campaign_and_fails_the_check(twin_keys, cause, tmp_path):
    bench, twin = open_twin(twin=twin_keys)
    with pytest.raises(rs.HardwareError, match=cause):
        rs.measure_coupling(bench, tmp_path / "run.h5")
    assert not twin.rf_is_on()
    assert not rs.read_run(tmp_path / "run.h5").coupling.mask.any()
    assert cause in failures(bench)


@pytest.mark.whole
def test_a_switch_that_sticks_below_the_reference_is_named_and_its_readings_are_not_kept(tmp_path):
    bench, twin = open_twin("panel-5x8", twin='stuck = "c1_1"')
    with pytest.raises(rs.HardwareError, match="switch c1_1 seems stuck"):
        rs.measure_coupling(bench, tmp_path / "run.h5")
    kept = rs.read_run(tmp_path / "run.h5").campaign.coupling
    assert np.abs(kept.s[0] - true_bench_plane(bench, twin))[kept.mask[0]].max(initial=0) < 2e-3
    assert "switch c1_1 seems stuck" in failures(bench)


def test_a_switch_box_that_does_not_move_is_named():
    bench, twin = open_lab(("[twin]", '[twin]\nstuck = "right"'))
    with bench, pytest.raises(rs.HardwareError, match="switch SP6TA stuck"):
        rs.measure_coupling(bench)
    assert not twin.rf_is_on()


def test_clipping_that_the_attenuator_can_cure_is_flagged():
    bench, twin = open_twin(twin="receive_loss_db = -12\nreference_loss_db = 12")
    run = rs.measure_coupling(bench)
    assert_right(run, bench, twin)
    assert 0 < np.mean(run.campaign.flags & RANGED > 0) < 1


@pytest.mark.whole
def test_faint_pairs_are_averaged_to_the_target_or_flagged():
    faint = "noise_dbfs_hz = -128"
    plain = rs.measure_coupling(open_twin(twin=faint)[0]).campaign.coupling
    with pytest.warns(UserWarning, match="flagged for low SNR"):
        run = rs.measure_coupling(open_twin(twin=faint, replace=[("# snr_db", "snr_db")])[0])
    reached = db(run.campaign.coupling.s / run.campaign.sigma) >= 40
    assert np.array_equal(reached, run.campaign.flags & LOW_SNR == 0)
    assert reached.sum() > (db(plain.s / plain.sigma) >= 40).sum() + 10


def test_a_wrong_survey_shows_as_gain(tmp_path):
    bench, _ = open_twin()
    freq_hz, path = bench.paths.measured["tx1"]
    bench.paths.measured["tx1"] = freq_hz, path / 10
    with pytest.warns(UserWarning, match="not passive"):
        rs.measure_coupling(bench)
