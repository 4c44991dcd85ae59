"""A check is worth having only if it fails on the bench that it is meant to catch."""

import json

import numpy as np
import pytest
from support import LAB, bench_text, open_twin

from rfsoc_star.acceptance.runner import checks_for, run_checks
from rfsoc_star.errors import HardwareError
from rfsoc_star.twin.rfsoc import rfdc, stock


def swap_i_and_q(twin, patch):
    weight = stock.AmplitudeController.weight.fget
    patch(stock.AmplitudeController, "weight", property(lambda c: 1j * weight(c).conjugate()))


def compress(twin, patch):
    weight = stock.AmplitudeController.weight.fget
    squeezed = property(lambda c: weight(c) * (1 - 0.2 * abs(weight(c)) ** 2))
    patch(stock.AmplitudeController, "weight", squeezed)


def run_off_frequency(twin, patch):
    twin.overlay.dacs["DAC_A"].dac_block._nco_word += 2**14


def keep_the_stock_rate(twin, patch):
    patch(rfdc.Block, "BlockStatus", {"SamplingFreq": 4.9152})


def ignore_the_attenuator(twin, patch):
    patch(rfdc.AdcBlock, "input_gain", 1.0)


def thaw(twin, patch):
    twin.overlay.adcs["ADC_C"].adc_block.frozen = False


def interfere(twin, patch):
    patch(twin.network, "from_port", lambda *_: 1.0)
    twin.probes._converters.outside = (1, 2.43e9, 0.5)


def feed_from_both_dacs(twin, patch):
    transfer = twin.network.transfer
    patch(twin.network, "transfer", lambda _, adc, freq_hz: transfer("DAC_A", adc, freq_hz))


def invert_the_phase_bits(twin, patch):
    states = twin.network.states
    patch(twin.network, "states", lambda *at: states(*at).conj())


def settle_slowly(twin, patch):
    sleep = twin.clock.sleep
    patch(twin.bench.rig, "_sleep", lambda seconds: sleep(seconds / 2))


def loosen_a_connector(twin, patch):
    def tune(freq_hz, tune=twin.bench.tune):
        twin.network._transmit.gains *= 1.05
        tune(freq_hz)

    patch(twin.bench, "tune", tune)


def cut_a_cable(twin, patch):
    twin.network._receive.gains[2] = 0
    twin.network.terminate((), None)


def never_trip(twin, patch):
    patch(twin.overlay.core, "_watchdog_has_tripped", lambda: False)


def sequence_without_settling(twin, patch):
    patch(twin.overlay.core, "_pass", lambda clocks: None)


def mirror_the_spectrum(twin, patch):
    transfer = twin.network.transfer

    def mirrored(dac, adc, freq_hz):
        return transfer(
            dac, adc, freq_hz if twin.bench.parts.recorder.board.accumulates else 4.8e9 - freq_hz
        )

    patch(twin.network, "transfer", mirrored)


ON_THE_WIDEBAND_OVERLAY = {
    "watchdog": never_trip,
    "sequencer": sequence_without_settling,
    "sounding": mirror_the_spectrum,
}
FAULT_FOR = ON_THE_WIDEBAND_OVERLAY | {
    "clocks": keep_the_stock_rate,
    "steady phasor": run_off_frequency,
    "weight step": swap_i_and_q,
    "image position": interfere,
    "DAC mapping": feed_from_both_dacs,
    "linearity": compress,
    "attenuator steps": ignore_the_attenuator,
    "calibration freeze": thaw,
    "switch paths": cut_a_cable,
    "switch settling": settle_slowly,
    "beamformer bits": invert_the_phase_bits,
    "repeatability": loosen_a_connector,
}


def roughen(twin, phase_noise_deg=0.5):
    """What a healthy board may have."""
    twin.probes._converters.dc_counts = 2
    twin.probes._converters.phase_noise_deg = phase_noise_deg


def test_every_check_has_a_fault_here():
    assert checks_for(open_twin()[0]).keys() - {"reciprocity", "receive bits"} == FAULT_FOR.keys()


@pytest.mark.parametrize("name", FAULT_FOR)
@pytest.mark.whole
def test_each_check_passes_a_healthy_noisy_bench_and_fails_a_bad_one(name, monkeypatch):
    bench, twin = open_twin(overlay="wideband" if name in ON_THE_WIDEBAND_OVERLAY else "base")
    twin.bench = bench
    roughen(twin)
    bench.tune(2.4e9)
    checks_for(bench)[name]()
    FAULT_FOR[name](twin, monkeypatch.setattr)
    with pytest.raises(HardwareError):
        checks_for(bench)[name]()


def test_an_adcs_offset_is_not_taken_for_compression():
    bench, twin = open_twin(twin="reference_loss_db = 20")
    roughen(twin, phase_noise_deg=0)
    bench.tune(2.4e9)
    assert checks_for(bench)["linearity"]().startswith("within 0.0")


def test_phase_noise_beyond_a_healthy_boards_fails():
    bench, twin = open_twin()
    roughen(twin, phase_noise_deg=4)
    bench.tune(2.4e9)
    with pytest.raises(HardwareError, match="jitters by"):
        checks_for(bench)["steady phasor"]()


def test_the_clocks_are_checked_before_anything_is_tuned(monkeypatch):
    bench, twin = open_twin()
    twin.overlay.adcs["ADC_C"].adc_tile.lose_lock()
    monkeypatch.setattr(bench, "tune", lambda *_: pytest.fail("it tuned"))
    found = [(each.name, each.status) for each in run_checks(bench)]
    assert found == [("opening", "passed"), ("clocks", "FAILED")]


def sent_in(cli, tmp_path, text, *phrases):
    """The file, and its checks' readings by check and by kind."""
    (tmp_path / "bench.toml").write_text(text)
    cli("check bench.toml --out check.json").refused(*phrases)
    sent, readings = json.loads((tmp_path / "check.json").read_text("utf-8")), {}
    for check in sent["checks"]:
        for reading in check["readings"]:
            readings.setdefault((check["name"], reading["what"]), []).append(reading)
    assert sent["bench"].strip() == text.strip()
    assert sent["packages"]["numpy"] == np.__version__
    assert {"pynq", "xrfdc"} <= sent["packages"].keys()
    assert "twin" in sent["identities"]["board"]
    return sent, readings


@pytest.mark.whole
def test_check_writes_one_file_to_send_in_and_fails_with_the_first_cause(cli, tmp_path):
    text = LAB.read_text() + 'swapped = "1,3"\n'
    sent, readings = sent_in(cli, tmp_path, text, "switch paths", "1,3 seem swapped")
    assert next(c["name"] for c in sent["checks"] if c["status"] == "FAILED") == "switch paths"
    assert {"vna", "generator"} <= sent["identities"].keys()
    assert readings["clocks", "board"][0]["ADC_A"]["BlockStatus"]["SamplingFreq"] == 3.93216
    turned, plain = (
        complex(*each["mean"]["value"])
        for each in readings["weight step", "captures"]
        if each["adc"] == "ADC_A"
    )
    assert turned / plain == pytest.approx(1j, abs=0.01)
    ran = {c["name"] for c in sent["checks"] if c["status"] != "skipped"}
    assert {name for name in ran if "instrument" not in name} <= {name for name, _ in readings}


@pytest.mark.parametrize("overlay", ["base", "wideband"])
def test_a_board_that_does_not_open_leaves_its_state_in_the_file(
    overlay, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        rfdc.Tile, "runs", property(lambda tile: not hasattr(tile.blocks[0], "DSA"))
    )
    _, readings = sent_in(cli, tmp_path, bench_text(overlay=overlay), "opening", "PLL of ADC_A")
    tiles = readings["opening", "board"][0]["tiles"]
    assert [tiles[kind][2]["TileState"] for kind in ("ADC", "DAC")] == [7, 15]


def test_a_tuning_that_fails_leaves_the_reference_and_the_mixers_in_the_file(cli, tmp_path):
    _, readings = sent_in(cli, tmp_path, bench_text(twin='stuck = "b1_1"'), "tuning", "ADC_B")
    (reference,), (board,) = readings["tuning", "reference"], readings["tuning", "board"]
    a, b = (abs(complex(*reference[adc]["value"])) for adc in ("ADC_A", "ADC_B"))
    assert a > 100 * b
    assert board["DAC_A"]["MixerSettings"]["Freq"] == pytest.approx(2400)


def test_an_error_that_no_driver_expects_leaves_its_traceback(cli, tmp_path, monkeypatch):
    monkeypatch.delattr(rfdc.Block, "UpdateEvent")
    _, readings = sent_in(cli, tmp_path, bench_text(), "tuning", "AttributeError")
    assert any("_set_mixer" in line for line in readings["tuning", "traceback"][0]["lines"])
