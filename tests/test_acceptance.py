"""A check is worth having only if it fails on the bench that it is meant to catch."""

import json

import pytest
from support import LAB, open_twin

from rfsoc_star.acceptance.runner import checks_for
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


def test_every_check_has_a_fault_here():
    assert checks_for(open_twin()[0]).keys() - {"reciprocity"} == FAULT_FOR.keys()


@pytest.mark.parametrize("name", FAULT_FOR)
def test_each_check_passes_a_good_bench_and_fails_a_bad_one(name, monkeypatch):
    bench, twin = open_twin(overlay="wideband" if name in ON_THE_WIDEBAND_OVERLAY else "base")
    twin.bench = bench
    bench.tune(2.4e9)
    checks_for(bench)[name]()
    FAULT_FOR[name](twin, monkeypatch.setattr)
    with pytest.raises(HardwareError):
        checks_for(bench)[name]()


def test_check_writes_one_file_to_send_in_and_fails_with_the_first_cause(cli, tmp_path):
    (tmp_path / "lab.toml").write_text(LAB.read_text() + 'swapped = "1,3"\n')
    cli("check lab.toml --out check.json").refused("switch paths", "1,3 seem swapped")
    sent = json.loads((tmp_path / "check.json").read_text("utf-8"))
    assert next(c["name"] for c in sent["checks"] if c["status"] == "FAILED") == "switch paths"
    assert "swapped" in sent["bench"]
