import numpy as np
import pytest
from support import FREQ_HZ, db, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.drivers.beamformers.chain import Chain, ChainBeamformer, WordBit
from rfsoc_star.drivers.rfsoc.stock import StockBoard

ZERO = np.zeros(1, int)


def column_error_db(bench, twin, port=1):
    bench.tune(FREQ_HZ)
    bench.apply([port], ZERO, ZERO)
    reading = bench.measure("1-8", 4)
    truth = true_bench_plane(bench, twin)[:, port - 1]
    return db(np.abs(reading.value - truth).max() / np.abs(truth).max()), reading


def test_the_serial_chain_sends_the_farthest_word_first_and_then_latches():
    class Recorder:
        write_s = 0

        def write(self, mask, *levels):
            self.mask, self.levels = mask, levels

    word = (
        WordBit("enable", inverted=True),
        WordBit("phase", 1),
        WordBit("phase", 0),
        WordBit("atten", 0),
    )
    lines = Recorder()
    parts = {"quantizer": rs.Quantizer(2, 1, 1), "error": rs.StateError()}
    chain = Chain(data=0, clock=1, latch=2, ports=(5, 9), word=word, **parts)
    ChainBeamformer(chain, lines).set({5: (2, 0)})
    assert [level & 1 for level in lines.levels if level & 2] == [1, 0, 0, 1, 0, 1, 0, 0]
    assert lines.levels[-3:] == (0, 4, 0)
    assert lines.mask == 0b111


def test_nothing_switches_under_rf_and_each_setting_serves_all_four_adcs(monkeypatch):
    bench, twin = open_twin()
    assert column_error_db(bench, twin)[0] < -60
    assert twin.logic.hot_switches == 0
    assert [len(batch) for batch in bench.rig.visit(bench.wiring.placements_to(range(1, 9)))] == [
        4,
        4,
    ]
    with bench.transmitting():
        assert twin.overlay.rf_is_on()
        with pytest.raises(rs.HardwareError, match="RF is on"):
            bench.apply([2], ZERO, ZERO)
        with pytest.raises(rs.HardwareError, match="RF is on"):
            list(bench.rig.visit(bench.wiring.reference_placements("DAC_A")))
    assert not twin.overlay.rf_is_on()


def test_a_switch_word_is_one_write_to_its_header(monkeypatch):
    bench, twin = open_twin("panel-5x8")
    writes, drive = [], twin.logic.drive
    monkeypatch.setattr(twin.logic, "drive", lambda *write: (writes.append(write), drive(*write)))
    list(bench.rig.visit(bench.wiring.placements_to([35])))
    # Input 4 of a1_2 is "100" on A0 A1 A2, and input 2 of a2_1 is "010" on A3 A4 A5.
    assert writes == [(0, 0b010_001)]


def test_a_strong_port_is_ranged_and_still_reads_true():
    bench, twin = open_twin(twin="receive_loss_db = -8\n")
    error_db, reading = column_error_db(bench, twin)
    assert reading.dsa_db.max() > reading.dsa_db.min()
    assert error_db < -55


def test_without_ranging_that_port_clips(monkeypatch):
    monkeypatch.setattr("rfsoc_star.drivers.rfsoc.ranging.CLIP_LEVEL", 1.0)
    assert column_error_db(*open_twin(twin="receive_loss_db = -8\n"))[0] > -30


def test_without_the_calibration_freeze_weak_ports_wander(monkeypatch):
    weak = {
        "twin": "receive_loss_db = 45\nnoise_dbfs_hz = -190\n",
        "replace": [("isolation_db = 90", "isolation_db = 200")],
    }
    assert column_error_db(*open_twin(**weak))[0] < -40
    monkeypatch.setattr(StockBoard, "freeze_calibration", lambda *_: None)
    assert column_error_db(*open_twin(**weak))[0] > -40


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        ("receive_loss_db = -40", "clips ADC_. even behind"),
        ("reference_loss_db = -40", "reference path clips"),
        ("reference_loss_db = 120", "no steady reference"),
    ],
)
def test_levels_out_of_range_stop_with_rf_off(fault, phrase):
    bench, twin = open_twin(twin=fault)
    with pytest.raises(rs.HardwareError, match=phrase):
        column_error_db(bench, twin)
    assert not twin.overlay.rf_is_on()


@pytest.mark.parametrize("freq_hz", [2.41e9, 2.3456789e9, 2.5e9])
def test_the_two_ncos_make_the_same_frequency(freq_hz):
    bench, twin = open_twin()
    bench.tune(freq_hz)  # not a whole NCO word at either rate
    bench.apply([1], ZERO, ZERO)
    first = bench.measure([1], 4)
    twin.clock.sleep(36_000)
    assert bench.measure([1], 4).raw[0] / first.raw[0] == pytest.approx(1, abs=0.002)


def test_a_lower_drive_reads_on_the_same_scale_with_more_noise():
    bench, twin = open_twin()
    bench.tune(FREQ_HZ)
    readings, peaks_dbm = [], []
    for backoff_db in (20, 0):
        bench.apply([1], ZERO, ZERO, backoff_db)
        readings.append(bench.measure([2], 16))
        peaks_dbm.append(twin.network.peak_received_dbm[1])
    low, full = readings
    assert low.value[0] / full.value[0] == pytest.approx(1, abs=0.01)
    assert low.sigma[0] > 3 * full.sigma[0]
    assert peaks_dbm[1] - peaks_dbm[0] == pytest.approx(20, abs=0.2)


def test_the_reference_is_renewed_as_it_drifts_and_a_jump_is_refused():
    bench, twin = open_twin()
    bench.tune(FREQ_HZ)
    bench.apply([1], ZERO, ZERO)
    first = bench.measure("1-8", 4)
    twin.clock.sleep(300)
    for adc in twin.overlay.adcs.values():
        adc.adc_block.turn *= np.exp(0.03j)
    later = bench.measure("1-8", 4)
    assert abs(later.raw[0] / first.raw[0] - 1) > 0.005
    assert later.value[0] / first.value[0] == pytest.approx(1, abs=0.002)
    twin.overlay.adcs["ADC_C"].adc_block.turn *= 1j
    twin.clock.sleep(10)
    with pytest.raises(rs.HardwareError, match="reference at ADC_C jumped"):
        bench.measure("1-8")


def test_two_dacs_keep_their_relative_phase_across_retunes():
    bench, _ = open_twin(direct=True, tx="1,2", rx="3")
    bench.apply([1, 2], [0, 4000], [0, 500])
    readings = []
    for _ in range(3):
        bench.tune(FREQ_HZ)
        readings.append(bench.measure("3", 4).value[0])
    assert readings == pytest.approx([readings[0]] * 3, rel=0.003)


def test_a_closed_bench_refuses_to_transmit():
    bench, _ = open_twin()
    bench.close()
    with pytest.raises(rs.HardwareError, match="closed"):
        bench.tune(FREQ_HZ)
