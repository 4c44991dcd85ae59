"""The wideband overlay's driver on the twin. overlays/tests runs the same driver on the RTL."""

import ctypes
import runpy
import threading

import numpy as np
import pytest
from support import FREQ_HZ, ROOT, SWEEP, bench_text, db, example, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.drivers.rfsoc.vendor import repeat_in_a_thread
from rfsoc_star.drivers.rfsoc.wideband import registers as reg
from rfsoc_star.drivers.rfsoc.wideband.multitone import Multitone, group_tones, loop_length
from rfsoc_star.drivers.rfsoc.wideband.sync import SyncConfig
from rfsoc_star.twin.rfsoc.wideband.core import Core
from rfsoc_star.twin.rfsoc.wideband.overlay import WidebandOverlay

STEPPED = ("# snr_db = 40", "sounding = false")


def open_wideband(*args, **kwargs):
    return open_twin(*args, overlay="wideband", **kwargs)


def error_db(bench, twin):
    measured = rs.measure_coupling(bench).campaign.coupling
    truth = np.array([true_bench_plane(bench, twin, freq_hz) for freq_hz in measured.freq_hz])
    assert (twin.logic.hot_switches, twin.rf_is_on()) == (0, False)
    return db(np.abs(measured.s - truth).max() / np.abs(truth).max())


def test_what_is_generated_from_the_register_map_is_up_to_date():
    for path, text in runpy.run_path(str(ROOT / "overlays/generate.py"))["generated"]().items():
        assert path.read_text("utf-8") == text, f"{path} is stale; run overlays/generate.py"


@pytest.mark.whole
def test_the_sequencer_measures_the_panel_in_a_few_tables(monkeypatch):
    tables, sequence = [], Core._sequence
    monkeypatch.setattr(Core, "_sequence", lambda core: tables.append(sequence(core)))
    assert (
        error_db(*open_wideband("panel-5x8", replace=[("samples = 8192", "samples = 2048")])) < -62
    )
    assert 1 < len(tables) < 6


def test_steps_that_clip_in_a_table_are_read_again_with_ranging():
    assert error_db(*open_wideband(twin="receive_loss_db = -6")) < -55


@pytest.mark.whole
def test_sounding_a_band_takes_far_fewer_captures_than_stepped_tones_and_agrees():
    changes = [*SWEEP[:2], ("# points = 11", "points = 101"), ("samples = 8192", "samples = 2048")]
    changes.append(('DAC_A = "1-8"', 'DAC_A = "1-2"'))
    runs = []
    for how in ([], [STEPPED]):
        bench, twin = open_wideband(replace=changes + how, tx="1,2")
        runs.append(
            (rs.measure_coupling(bench).campaign.coupling.s[:, :, :2], twin.overlay.captures)
        )
    (sounded, few), (stepped, many) = runs
    assert sounded.shape == (101, 8, 2)
    assert many > 20 * few
    assert np.abs(db(sounded / stepped)).max() < 0.1
    assert np.abs(np.angle(sounded / stepped, deg=True)).max() < 1


def test_two_dacs_are_in_phase_at_every_tone():
    sounded, stepped = (
        rs.measure_coupling(open_wideband(replace=SWEEP + how, direct=True, tx="1,2", rx="5")[0])
        for how in ([], [STEPPED])
    )
    assert sounded.campaign.coupling.s[..., :2] == pytest.approx(
        stepped.campaign.coupling.s[..., :2], rel=5e-3
    )


def test_a_plain_weight_undoes_the_turns_of_one_that_differed_by_tone():
    bench, _ = open_wideband(direct=True, tx="1,2", rx="5")
    bench.tune(2.39e9, 2.4e9, 2.41e9)
    bench.rig.place(bench.wiring.reference_placements("DAC_B", ())[0])
    reader, adcs = bench.parts.reader, bench.wiring.receivers[:1]
    plain, turns = reader.read({"DAC_B": 1}, adcs), np.array([1, 1j, -1])
    assert reader.read({"DAC_B": turns}, adcs) == pytest.approx(plain * turns, rel=0.02)
    assert reader.read({"DAC_B": 1}, adcs) == pytest.approx(plain, rel=0.02)


def test_a_tone_whose_image_is_in_the_band_is_read_through_a_window():
    bench, twin = open_wideband(freq_hz=2.3e9)
    assert error_db(bench, twin) < -62
    assert not bench.parts.recorder.board.accumulates


def test_a_sweep_is_split_where_it_is_too_wide_too_dense_or_near_an_image():
    board, length = open_wideband()[0].config.board, loop_length()
    sweep_hz = np.arange(2.0e9, 2.9e9, 10e6)
    groups = group_tones(sweep_hz, board, length)
    assert [index for group in groups for index in group] == list(range(len(sweep_hz)))
    assert max(map(len, groups)) == 29
    assert [21] in groups  # 2.21 GHz, at the ADC's Nyquist edge
    assert group_tones([2.4e9, 2.40001e9], board, length) == [[0], [1]]
    wave = Multitone.plan(np.linspace(2.3e9, 2.5e9, 101), board, length).waveform()
    assert db(np.abs(wave).max() / np.sqrt(np.mean(np.abs(wave) ** 2))) < 3


def test_the_watchdog_is_fed_while_the_process_lives_and_mutes_when_it_does_not():
    bench, twin = open_wideband()
    bench.tune(FREQ_HZ)
    with bench.transmitting():
        bench.sleep(10)
        assert twin.rf_is_on()

    def stall():
        with bench.transmitting():
            twin.clock.now_s += 1.1
            assert not twin.rf_is_on()

    with pytest.raises(rs.HardwareError, match="watchdog"):
        stall()
    assert abs(bench.measure([1]).reference[0]) > 0.01


def test_the_real_feeder_repeats_until_it_is_stopped():
    fed, before = threading.Semaphore(0), threading.active_count()
    stop = repeat_in_a_thread(1e-3, fed.release)
    assert all(fed.acquire(timeout=30) for _ in range(3))
    stop()
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    ("register", "value", "message"),
    [
        (reg.IDENTITY, 0x1234, "not the wideband overlay"),
        (reg.VERSION, 2, "version 2.*make bitstream"),
        (reg.IDENTITY, reg.NO_CLOCK, "data clock has stopped"),
    ],
)
def test_the_wrong_design_is_refused(monkeypatch, register, value, message):
    read = Core.read
    monkeypatch.setattr(
        Core, "read", lambda c, at: value if at == register.address else read(c, at)
    )
    with pytest.raises(rs.HardwareError, match=message):
        open_wideband()


def test_a_missing_bitstream_says_how_to_build_it(tmp_path):
    text = bench_text(overlay="star", replace=[('backend = "twin"  #', 'backend = "rfsoc4x2"  #')])
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(rs.InputError, match=r"star\.bit does not exist.*make bitstream"):
        rs.open_bench(tmp_path / "bench.toml")


def test_the_tiles_are_synchronised_and_a_failure_is_named(monkeypatch, capsys):
    assert ctypes.sizeof(SyncConfig) == 4 * (13 + 2 * 27)  # counted in AMD's header
    assert {block.tile.skew_s for block in open_wideband()[1].overlay.blocks.values()} == {0}
    monkeypatch.setattr(
        WidebandOverlay, "XRFdc_MultiConverter_Sync", lambda twin, *_: twin.fail(4096, "no SYSREF")
    )
    with pytest.raises(rs.HardwareError, match=r"DACs failed: SYSREF is missing.*error: no SYSREF"):
        open_wideband()
    assert capsys.readouterr().out == ""  # which belongs to --json


def test_a_sync_that_fails_once_is_tried_again_from_the_wizards_reset(monkeypatch):
    sync = WidebandOverlay.XRFdc_MultiConverter_Sync
    statuses = [0, 2, 0, 0]  # the ADCs' first try times out
    monkeypatch.setattr(
        WidebandOverlay, "XRFdc_MultiConverter_Sync", lambda *a: sync(*a) or statuses.pop(0)
    )
    bench, twin = open_wideband()
    assert statuses == []
    assert {block.tile.skew_s for block in twin.overlay.blocks.values()} == {0}
    assert error_db(bench, twin) < -62


def test_a_tile_with_no_pll_of_its_own_is_watched_too():
    bench, twin = open_wideband()
    tile = twin.overlay.blocks["DAC_B"].tile
    tile.has_clock = False
    assert tile.PLLLockStatus == 2
    for verb in (lambda: bench.tune(FREQ_HZ), bench.restart):
        with pytest.raises(rs.HardwareError, match=r"DAC_B .*DAC \[7, 0, 15, 0\]"):
            verb()


def test_a_missing_pl_clock_is_named_and_a_bitstream_with_no_wizard_control_opens():
    bench, twin = open_wideband()
    twin.overlay.clock_control.has_pl_clock = False
    with pytest.raises(rs.HardwareError, match="PL clock is missing"):
        bench.restart()
    del twin.overlay.ip_dict["clock_control"]
    bench.restart()
    assert error_db(bench, twin) < -62


def test_rf_goes_off_with_the_data_clock_stopped():
    bench, twin = open_wideband()
    bench.tune(FREQ_HZ)
    with pytest.raises(rs.HardwareError, match="data clock has stopped"), bench.transmitting():
        twin.overlay.core.clock_runs = False
    assert twin.overlay.core.unmuted
    assert not twin.rf_is_on()


def test_a_data_clock_that_drops_out_and_returns_is_noticed():
    bench, twin = open_wideband()
    bench.tune(FREQ_HZ)
    twin.overlay.lose_data_clock()
    twin.overlay.core.clock_runs = True
    with pytest.raises(rs.HardwareError, match="dropped out"):
        bench.check_reference()


@pytest.mark.filterwarnings("ignore:retry")
def test_a_stream_that_stops_in_mid_table_is_retried(monkeypatch):
    bench, twin = open_wideband()
    hear = twin.overlay.hear

    def fail_once(*args):
        if twin.overlay.captures == 40:
            twin.overlay.blocks["ADC_B"].tile.lose_lock()
        return hear(*args)

    monkeypatch.setattr(twin.overlay, "hear", fail_once)
    with pytest.warns(UserWarning, match="retry 1 .*stream has probably stopped"):
        assert error_db(bench, twin) < -62


@pytest.mark.whole
def test_a_wideband_run_shows_the_true_suppression_and_cancels_to_the_noise(tmp_path):
    bench, twin = open_wideband(bandwidth_hz=200e6, max_gain_loss_db=4.0)
    found = rs.run_wideband(bench, tmp_path / "run.h5", max_steps=25).wideband
    powers = np.zeros(2)
    for freq_hz in np.linspace(2.3e9, 2.5e9, 101):
        h = example("line-8")[0].at(freq_hz).s[0, 6:, :6]
        chains = twin.network.chains(freq_hz)[:6]
        plain = chains / twin.network.chains(FREQ_HZ)[:6]
        powers += [
            np.linalg.norm(h @ w) ** 2
            for w in (plain, twin.true_weights((1, 2, 3, 4, 5, 6), freq_hz))
        ]
    assert found.suppression_db[1] == pytest.approx(10 * np.log10(powers[0] / powers[1]), abs=1)
    assert found.suppression_db[0] > found.suppression_db[1] > 10
    assert found.cancellation_db.min() > 15
    assert (found.power_dbm[:, 2] < found.power_dbm[:, 3] + 2).all()
    stored = rs.read_run(tmp_path / "run.h5")
    assert np.array_equal(stored.wideband.density_db, found.density_db)
    rs.write_report(tmp_path / "run.html", stored)
    assert "Wideband signals" in (tmp_path / "run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("bench", "message"),
    [
        ({"overlay": "base"}, 'overlay = "wideband"'),
        ({"overlay": "star"}, "does not cover 10 MHz"),
        ({"overlay": "star", "bandwidth_hz": 200e6, "replace": [('ADC_D = "ref"', "#")]}, "ADC_D"),
    ],
)
def test_a_wideband_run_that_cannot_work_is_refused_before_any_rf(bench, message):
    bench, twin = open_twin(**bench)
    with pytest.raises(rs.InputError, match=message):
        rs.run_wideband(bench)
    assert twin.overlay.captures == 0
