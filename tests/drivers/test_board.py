"""The real driver against the twin's stand-ins for AMD's software."""

import sys
from types import ModuleType

import numpy as np
import pytest
from support import FREQ_HZ, bench_text, db, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.drivers.rfsoc.converters import weight_word
from rfsoc_star.drivers.rfsoc.phasor import estimate_phasor
from rfsoc_star.drivers.rfsoc.settings import BoardSettings
from rfsoc_star.drivers.rfsoc.stock import StockBoard
from rfsoc_star.drivers.rfsoc.tuning import plan_tuning
from rfsoc_star.measure.dry_run import plan_campaign
from rfsoc_star.twin.rfsoc.rfdc import Tile


@pytest.fixture
def rig():
    """A board on the reference path."""
    bench, twin = open_twin()
    with bench:
        next(bench.rig.visit(bench.wiring.reference_placements("DAC_A")))
        board = StockBoard(twin.vendor, twin.config.board)
        board.tune(FREQ_HZ)
        board.set_attenuation("ADC_A", 0)
        yield board, twin


def phasor(board, weight=0.5):
    with board.transmitting({"DAC_A": weight}):
        return board.capture("ADC_A").value


def test_the_nco_values_are_folded_by_the_driver():
    tuning = plan_tuning(2400e6, BoardSettings())
    assert (tuning.dac_nco_hz, tuning.dac_zone) == (pytest.approx(2400e6), 1)
    assert (tuning.adc_nco_hz, tuning.adc_zone) == (pytest.approx(1532.16e6), 2)


@pytest.mark.parametrize(
    ("freq_hz", "adc_rate_hz"),
    [(1966.08e6, 3932.16e6), (491.52e6, 3932.16e6), (2400e6, 4915.2e6)],
)
def test_a_tone_that_an_image_would_land_on_is_read_at_another_adc_rate(freq_hz, adc_rate_hz):
    assert plan_tuning(freq_hz, BoardSettings(adc_rate_hz=adc_rate_hz)).adc_rate_hz != adc_rate_hz


def test_a_tone_on_the_dacs_own_image_is_refused():
    with pytest.raises(rs.InputError, match="image"):
        plan_tuning(2457.6e6, BoardSettings())


@pytest.mark.parametrize("freq_hz", [150e6, 491.52e6, 1.2e9, 1966.08e6, 2.4e9, 2.6e9, 4.1e9, 5.5e9])
def test_the_phasor_is_steady_and_not_conjugated_in_any_zone(rig, freq_hz):
    board, twin = rig
    board.tune(freq_hz)
    first = phasor(board)
    twin.clock.sleep(0.123)
    assert abs(first) > 0.01
    assert phasor(board) / first == pytest.approx(1, abs=0.01)
    assert phasor(board, 0.25j) / first == pytest.approx(0.5j, abs=0.01)


def test_each_retune_scrambles_the_phase(rig):
    board, _ = rig
    before = phasor(board)
    board.tune(FREQ_HZ)
    assert abs(phasor(board) / before - 1) > 0.1


def test_the_weight_register_holds_i_low_and_q_high():
    assert weight_word(1 + 0j) == 0x0000_7FFE
    assert weight_word(-1j) == 0x8002_0000
    with pytest.raises(rs.HardwareError, match="overdrive"):
        weight_word(0.8 + 0.8j)


def test_a_phasor_ignores_a_strong_spur_and_knows_its_noise():
    rng = np.random.default_rng(0)
    spur = 8000 * np.exp(2j * np.pi * 7.3 / 8192 * np.arange(8192))
    estimates = []
    for _ in range(200):
        samples = 33 + spur + 20 * (rng.normal(size=8192) + 1j * rng.normal(size=8192))
        estimates.append(estimate_phasor(samples.real, samples.imag))
    values = np.array([estimate.value for estimate in estimates])
    assert values.mean() * 32768 == pytest.approx(33, abs=0.3)
    assert np.mean([estimate.sigma for estimate in estimates]) == pytest.approx(
        values.std(), rel=0.15
    )


def test_a_stalled_dma_times_out_with_rf_off(rig):
    board, twin = rig
    twin.overlay.adcs["ADC_A"].axi_dma_imag.recvchannel.stalled = True
    with pytest.raises(rs.HardwareError, match="DMA of ADC_A"):
        phasor(board)
    assert not twin.overlay.rf_is_on()
    with pytest.raises(rs.HardwareError, match="stalled"):
        board.capture("ADC_B")


@pytest.mark.parametrize(
    ("fault", "value", "message"),
    [("loses", 8, "delivered 16368 bytes of 16384"), ("fails", True, "reports an error")],
)
def test_a_short_or_failed_transfer_is_named_and_never_read(rig, fault, value, message):
    board, twin = rig
    phasor(board)
    setattr(twin.overlay.adcs["ADC_A"].axi_dma_real.recvchannel, fault, value)
    with pytest.raises(rs.HardwareError, match=f"DMA of ADC_A {message}"):
        phasor(board)
    assert not twin.rf_is_on()


@pytest.mark.parametrize("tile", range(4))
def test_nothing_on_a_stopped_tiles_clock_is_touched(rig, tile):
    """The twin raises `BusHang` where a board would freeze."""
    board, twin = rig
    twin.overlay.rfdc.tiles[tile].lose_lock()
    for verb in (lambda: phasor(board), lambda: board.capture("ADC_A"), lambda: board.tune(1e9)):
        with pytest.raises(rs.HardwareError, match=r"tile has stopped \(states ADC \[\d+, 0"):
            verb()
    board.rf_off()
    board.close()


def test_a_dac_that_stops_under_rf_is_shut_down_and_its_reading_refused(rig):
    board, twin = rig
    with (
        pytest.raises(rs.HardwareError, match="PLL of DAC_A"),
        board.transmitting({"DAC_A": 0.5, "DAC_B": 0.5}),
    ):
        twin.overlay.dacs["DAC_A"].dac_tile.lose_lock()
    assert not twin.rf_is_on()
    board = StockBoard(twin.vendor, twin.config.board)
    board.tune(FREQ_HZ)
    assert abs(phasor(board)) > 1e-3


def test_rf_goes_off_even_if_the_tiles_status_cannot_be_read(rig, monkeypatch):
    board, twin = rig

    def fail(_):
        raise RuntimeError("Function XRFdc_GetIPStatus call failed")

    with pytest.raises(rs.HardwareError, match="GetIPStatus"), board.transmitting({"DAC_A": 0.5}):
        monkeypatch.setattr(type(twin.overlay.rfdc), "IPStatus", property(fail))
    assert not twin.rf_is_on()


@pytest.mark.parametrize("tile", range(4))
def test_a_board_with_a_dead_clock_does_not_open(tile):
    bench, twin = open_twin()
    twin.overlay.rfdc.tiles[tile].has_clock = False
    with pytest.raises(rs.HardwareError, match="tile has stopped"):
        bench.restart()


@pytest.mark.parametrize("overlay", ["base", "wideband"])
def test_no_tile_is_started_before_the_clock_chips_have_locked(overlay, monkeypatch):
    steady = []
    for name in ("DynamicPLLConfig", "boot"):

        def noting(tile, *args, start=getattr(Tile, name)):  # noqa: B008
            steady.append(tile.has_reference)
            start(tile, *args)

        monkeypatch.setattr(Tile, name, noting)
    open_twin(overlay=overlay)
    assert set(steady) == {True}


@pytest.mark.parametrize(
    ("asked", "made_hz"),
    [("5GHz", 4915.2e6), ("4GHz", 3932.16e6), ("4.5GHz", 4423.68e6), ("3.3GHz", 3276.8e6)],
)
def test_a_rate_that_the_pll_rounds_is_read_back_and_measures_right(asked, made_hz):
    bench, twin = open_twin(replace=[("[board]", f'[board]\nadc_rate = "{asked}"')])
    assert bench.parts.board.settings.adc_rate_hz == pytest.approx(made_hz, abs=1e-3)
    measured, truth = rs.measure_coupling(bench).campaign.coupling.s, true_bench_plane(bench, twin)
    assert db(np.abs(measured - truth).max() / np.abs(truth).max()) < -55


def test_a_change_of_rate_in_mid_sweep_is_waited_for_and_read_back(rig, monkeypatch):
    (board, twin), configure = rig, Tile.DynamicPLLConfig
    tile = twin.overlay.adcs["ADC_A"].adc_tile

    def never_restart(tile, *args):
        configure(tile, *args)
        tile.lose_lock()

    for fault, message in (
        (lambda *_: None, r"run at 3932\.16 MS/s, not the 4096"),
        (lambda each, *args: each is tile and configure(each, *args), "tiles run at"),
        (never_restart, "PLL of ADC_A, ADC_B, ADC_C, ADC_D"),
    ):
        monkeypatch.setattr(Tile, "DynamicPLLConfig", fault)
        with pytest.raises(rs.HardwareError, match=message):
            board.tune(1966.08e6)


def test_the_dry_run_allows_for_what_pynqs_calls_cost():
    bench, _ = open_twin("panel-5x8")
    assert 15 < plan_campaign(bench.config, bench.parts, bench.geometry).duration_s < 25


def test_an_unlocked_pll_is_named_though_its_status_is_truthy(rig):
    board, twin = rig
    twin.overlay.dacs["DAC_B"].dac_tile.lose_lock()
    with pytest.raises(rs.HardwareError, match="PLL of DAC_B"):
        board.tune(FREQ_HZ)


def test_a_real_bench_goes_through_pynqs_own_imports(tmp_path, monkeypatch):
    path = tmp_path / "bench.toml"
    path.write_text(bench_text(replace=[('backend = "twin"  #', 'backend = "rfsoc4x2"  #')]))
    monkeypatch.setitem(sys.modules, "pynq", None)
    with pytest.raises(rs.HardwareError, match="Run this on the RFSoC 4x2"):
        rs.open_bench(path)

    quick = [('settle = "25ms"', 'settle = "0s"')]
    vendor = open_twin(replace=quick)[1].vendor
    modules = {
        name: ModuleType(name)
        for name in ("pynq", "pynq.lib", "pynq.overlays", "pynq.overlays.base")
    }
    vars(modules["pynq"]).update(
        __version__="3.0.1", allocate=vendor.allocate, lib=modules["pynq.lib"]
    )
    modules["pynq.lib"].pmod = vendor.pmod
    modules["pynq.overlays.base"].BaseOverlay = vendor.BaseOverlay
    for name, module in (modules | {"pynq.lib.pmod": vendor.pmod, "xrfdc": vendor.xrfdc}).items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr("time.sleep", vendor.sleep)
    with rs.open_bench(path) as bench:
        run = rs.measure_coupling(bench)
        with pytest.raises(rs.InputError, match=r"paths\.file is missing"):
            rs.run_star(bench)
    assert run.instruments["board"].endswith("pynq 3.0.1")
    assert run.coupling.plane == "bench"
    assert run.coupling.mask.all()
