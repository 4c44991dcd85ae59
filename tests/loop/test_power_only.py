"""The loop on receivers that give no phase. The hardware model's truth is the judge."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from real_parts import LINE, PANEL, array_of, parts

import rfsoc_star as rs
from rfsoc_star.algorithms.feedback.magnitudes import common_miss

CIRCUIT = parts.MODELS["circuit"]


def on_detectors(spec=LINE, faults=CIRCUIT, start=None, **detectors):
    hardware = parts.Beamformer(*array_of(spec), spec, faults)
    detectors = parts.Detectors(hardware, **detectors)
    return rs.ClosedLoop(detectors, *array_of(spec), spec, start=start), hardware


def assert_honest(result, hardware, least_db, spec=LINE):
    true_db, loss_db = hardware.score((result.theta_deg, result.phi_deg))
    assert true_db > least_db
    assert result.closed_loop_db == pytest.approx(true_db, abs=2)
    assert loss_db < spec.max_gain_loss_db + 0.3


def at_reading(hardware, count, fault):
    measure, readings = hardware.measure, itertools.count(1)

    def failing(freq_hz):
        if next(readings) == count:
            fault(hardware)
        return measure(freq_hz)

    hardware.measure = failing


def test_small_known_changes_give_the_wave_that_they_are_added_to():
    changes = 0.1 * np.exp(1j * np.arange(8))
    assert common_miss(np.abs(0.6 - 0.8j + changes), changes) == pytest.approx(0.6 - 0.8j)


@pytest.mark.whole
@pytest.mark.parametrize("detectors", [{}, {"scale_db": 2.0}, {"noise_db": 0.3}], ids=str)
def test_a_steered_null_is_found_under_saturation(detectors):
    spec = replace(PANEL, theta_deg=20, saturation_dbm=-24)
    loop, hardware = on_detectors(spec, **detectors)
    result = loop.converge(200)
    assert result.power_only
    assert_honest(result, hardware, 45, spec)
    assert max(hardware.peaks_dbm) < spec.saturation_dbm + 1


@pytest.mark.whole
def test_a_detectors_floor_is_found_and_taken_out():
    loop, hardware = on_detectors(PANEL, floor=1e-7)
    result, conventional = loop.converge(400), np.sum(10 ** (loop.design.before_dbm / 10))
    floor_db = 10 * np.log10(conventional / 10 ** (PANEL.element_dbm / 10) / 1e-6)
    assert result.floor_db == pytest.approx(floor_db, abs=1)
    assert "floor" in result.stopped
    assert floor_db + 2 < result.closed_loop_db < hardware.score()[0] + 2


@pytest.mark.whole
def test_each_frequency_of_a_band_gets_its_own_phases():
    loop, hardware = on_detectors(spec := replace(PANEL, bandwidth_hz=200e6))
    assert_honest(loop.converge(250), hardware, 44, spec)


@pytest.mark.whole
def test_unknown_channels_are_not_taken_for_deaths():
    loop, hardware = on_detectors(PANEL)
    hardware.rx_paths *= 2
    assert len(loop.converge(150).steps) > 135


def test_a_result_is_stored_and_starts_a_scan(tmp_path):
    first = on_detectors()[0].converge(200)
    rs.write_run(tmp_path / "a.h5", rs.Run(coupling=array_of(LINE)[0], loop=first))
    start = rs.read_run(tmp_path / "a.h5").loop
    loop, hardware = on_detectors(start=start)
    for beam in loop.scan([(0, 0), (10, 0)], 120):
        assert not beam.log
        assert_honest(beam, hardware, 45)
    with pytest.raises(rs.InputError, match="read only power"):
        rs.ClosedLoop(hardware, *array_of(LINE), LINE, start=start)


def test_a_start_with_phases_serves_too():
    hardware = parts.Beamformer(*array_of(LINE), LINE, CIRCUIT)
    start = rs.ClosedLoop(hardware, *array_of(LINE), LINE).converge(150)
    loop, hardware = on_detectors(start=start)
    assert_honest(loop.converge(30), hardware, 50)


def test_drift_is_tracked():
    loop, hardware = on_detectors(faults=replace(CIRCUIT, tx_drift_deg=3.0))
    fixed, held = loop.converge(200).weights, []
    for _ in itertools.islice(loop.track(), 60):
        hardware.wait(1.0)
        held.append(hardware.score()[0])
    hardware.apply(fixed.phase_codes, fixed.atten_codes)
    assert np.median(held[30:]) > max(hardware.score()[0] + 5, 40)


def test_digital_weights_need_only_the_phases():
    exact = {"quantizer": rs.Quantizer(14, 0.01, 60), "state_error": rs.StateError(0, 0)}
    coupling, geometry = array_of(spec := replace(LINE, **exact))
    h = coupling.at(2.4e9).between("7,8", "1-6")[0]
    h = h * np.exp(rs.StateError().draw(np.random.default_rng(0), h.shape))

    class Dacs:
        def apply(self, phase_codes, atten_codes):
            self.leakage = np.abs(h @ spec.quantizer.nominal(phase_codes, atten_codes)) ** 2

        def measure_power(self, _):
            return self.leakage

    rs.ClosedLoop(dacs := Dacs(), coupling, geometry, spec).converge(120)
    assert dacs.leakage.sum() < 1e-6 * np.sum(np.abs(h.sum(axis=1)) ** 2)


def freeze(hardware):
    waves = hardware.waves()
    hardware.waves = lambda _=None: waves


SILENCES = {
    "dead": lambda hardware: hardware.tx_paths.fill(0),
    "20 dB down": lambda hardware: hardware.tx_paths.fill(0.1),
    "deaf": lambda hardware: hardware.rx_paths[:1].fill(0),
    "not latched": freeze,
}


@pytest.mark.parametrize("spec", [LINE, PANEL], ids=["line", "panel"])
@pytest.mark.parametrize("silence", SILENCES)
@pytest.mark.parametrize("reading", [1, 30])
def test_readings_that_no_longer_answer_raise(spec, silence, reading):
    loop, hardware = on_detectors(spec)
    at_reading(hardware, reading, SILENCES[silence])
    with pytest.raises(rs.HardwareError, match=r"no longer answer|away from what the coupling"):
        loop.converge(60)


@pytest.mark.whole
@pytest.mark.filterwarnings("ignore:.*saturation")
@pytest.mark.parametrize("reading", [1, 80])
def test_an_element_that_dies_is_named_and_done_without(reading):
    loop, hardware = on_detectors(PANEL)
    at_reading(hardware, reading, lambda _: hardware.tx_paths[16:17].fill(0))
    with pytest.warns(UserWarning, match="port 21 no longer answers"):
        result = loop.converge(250)
    assert result.dead_ports == (21,)
    assert_honest(result, hardware, 45, PANEL)


@pytest.mark.parametrize("max_steps", [3, 60])
@pytest.mark.parametrize(
    "lose",
    [np.abs, lambda y: np.abs(y) ** 2, lambda y: y * np.exp(1j * 1e9 * abs(y[0]))],
    ids=["magnitudes", "powers", "unlocked"],
)
def test_a_measure_that_has_no_phases_is_found_out(lose, max_steps):
    hardware = parts.Beamformer(*array_of(LINE), LINE, CIRCUIT)
    hardware.measure = lambda freq_hz, measure=hardware.measure: lose(measure(freq_hz))
    loop = rs.ClosedLoop(hardware, *array_of(LINE), LINE)
    with pytest.raises(rs.HardwareError, match="measure_power"):
        loop.converge(max_steps + 2)
    assert loop.summary() is None


def test_powers_in_decibels_are_refused():
    hardware = parts.Detectors(parts.Beamformer(*array_of(LINE), LINE, CIRCUIT))
    hardware.measure_power = lambda _: [-43.0, -51.0]
    with pytest.raises(rs.InputError, match="not in dB"):
        rs.ClosedLoop(hardware, *array_of(LINE), LINE).converge(10)
