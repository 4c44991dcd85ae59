"""The twin must have the board's traps, or passing on it would prove nothing."""

import numpy as np
import pytest
from support import FREQ_HZ, db, open_twin

import rfsoc_star as rs
from rfsoc_star.twin.rfsoc.rfdc import XRFDC, BusHang


def test_the_default_impairments_have_their_stated_sizes():
    bench, twin = open_twin("panel-5x8")
    chains, ports, rng = twin.network.chains(FREQ_HZ), range(1, 41), np.random.default_rng(0)
    assert 1.8 < np.ptp(db(chains)) <= 2.3
    assert abs(np.mean(chains / np.abs(chains))) < 0.4
    errors = []
    for phase, atten in rng.integers(64, size=(30, 2, 40)):
        bench.apply(ports, phase, atten)
        errors.append(twin.network.states() / rs.Quantizer().nominal(phase, atten))
    assert np.sqrt(np.mean(db(errors) ** 2)) == pytest.approx(0.25 * 2**0.5, rel=0.2)
    assert np.sqrt(np.mean(np.angle(errors, deg=True) ** 2)) == pytest.approx(2 * 2**0.5, rel=0.2)


def test_a_seed_fixes_everything():
    first, again, other = (
        rs.measure_coupling(open_twin(seed=seed)[0]).campaign.raw for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_an_adc_mixer_waits_for_its_event_and_negates_an_unfolded_nco():
    block = open_twin()[1].overlay.adcs["ADC_A"].adc_block
    settings = {"MixerMode": 3, "MixerType": 2, "Freq": -2400.0}
    with pytest.raises(RuntimeError, match="SetMixerSettings"):
        block.MixerSettings = settings | {"EventSource": XRFDC.EVNT_SRC_IMMEDIATE}
    block.NyquistZone = 2
    block.MixerSettings = settings | {"EventSource": XRFDC.EVNT_SRC_TILE}
    assert block.nco_hz == 0
    block.UpdateEvent(XRFDC.EVENT_MIXER)
    assert float(block.nco_hz) == pytest.approx(-1532.16e6)


def test_a_pll_rounds_its_rate_and_leaves_a_stopped_tile_stopped():
    adc = open_twin()[1].overlay.adcs["ADC_A"]
    for asked, made in ((4000, 3932.16), (4800, 4915.2), (5000, 4915.2), (4669.44, 4669.44)):
        adc.adc_tile.DynamicPLLConfig(1, 491.52, asked)
        assert adc.adc_block.BlockStatus["SamplingFreq"] == pytest.approx(made / 1e3)
        assert adc.adc_tile.PLLConfig["SampleRate"] == pytest.approx(asked / 1e3)
    adc.adc_tile.lose_lock()
    adc.adc_tile.DynamicPLLConfig(1, 491.52, 4096)
    with pytest.raises(BusHang):
        adc.packet_generator.transfer = 0


def test_the_adcs_offset_and_phase_noise_have_their_stated_sizes():
    bench, twin = open_twin()
    bench.tune(FREQ_HZ)
    converters, board = twin.probes._converters, bench.parts.board.board
    converters.dc_counts = 2
    offset = np.mean([board.capture("ADC_A").value for _ in range(50)])
    assert 32768 * offset == pytest.approx(2 + 2j, abs=0.3)
    converters.phase_noise_deg = 0.5
    with board.transmitting({"DAC_A": 0.5}):
        values = np.array([board.capture("ADC_A").value for _ in range(200)])
    assert np.angle(values / values[0], deg=True).std() == pytest.approx(0.5, rel=0.15)


def test_a_relay_passes_nothing_until_it_has_settled():
    bench, twin = open_twin()
    bench.tune(FREQ_HZ)
    settled = twin.network.transfer("DAC_A", "ADC_A", FREQ_HZ)
    levels = twin.logic.levels & 0xFF
    twin.logic.drive(0, 0)
    twin.logic.drive(0, levels)
    assert db(twin.network.transfer("DAC_A", "ADC_A", FREQ_HZ) / settled) < -80
    twin.clock.sleep(0.025)
    assert twin.network.transfer("DAC_A", "ADC_A", FREQ_HZ) == settled


def test_a_step_costs_the_time_that_the_bench_file_charges():
    for twin, cost_s in (("", 0), ('step_time = "1.5s"\n', 1.5)):
        bench = open_twin(twin=twin)[0]
        before_s = bench.monotonic()
        bench.charge_step()
        assert bench.monotonic() - before_s == pytest.approx(cost_s)


def test_the_next_day_has_the_same_parts_with_moved_paths():
    days = [open_twin("panel-5x8", twin=f"day = {day}\n") for day in (0, 1, 1, 2)]
    codes = np.random.default_rng(0).integers(64, size=(2, 40))
    for bench, _ in days:
        bench.apply("1-40", *codes)
    first, second, again, third = (twin.network for _, twin in days)
    assert np.array_equal(first.states(), third.states())
    assert np.array_equal(second.chains(FREQ_HZ), again.chains(FREQ_HZ))
    for before, after in ((first, second), (second, third)):
        moved = after.chains(FREQ_HZ) / before.chains(FREQ_HZ)
        assert np.angle(moved, deg=True).std() == pytest.approx(2, rel=0.3)
        assert db(moved).std() == pytest.approx(0.1, rel=0.3)


def test_the_next_day_has_fresh_noise_and_takes_yesterdays_campaign():
    still = "day = 1\novernight_db = 0\novernight_deg = 0\n"
    yesterday, today = (rs.measure_coupling(open_twin(twin=twin)[0]) for twin in ("", still))
    assert 0 < np.abs(today.coupling.s - yesterday.coupling.s).max() < 0.01
    assert rs.run_star(open_twin(twin="day = 1\n")[0], measured=yesterday, max_steps=2).loop


def test_transmitters_fail_at_their_time_and_come_back():
    bench, _ = open_twin(twin='failing = "1,2"\nfail_after = "100s"\nfail_for = "50s"\n')
    bench.tune(FREQ_HZ)
    bench.apply("1,2", [0, 0], [0, 0])
    levels = []
    for _ in range(3):
        levels.append(db(bench.measure("7").value[0]))
        bench.sleep(101 if len(levels) == 1 else 50)
    before, during, after = levels
    assert during < before - 30
    assert after == pytest.approx(before, abs=0.1)
    with pytest.raises(rs.InputError, match=r"twin\.failing: ports run from 1 to 8"):
        open_twin(twin='failing = "9"\n')
