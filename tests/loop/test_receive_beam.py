"""The objective "beam", on hardware models that share no code with the loop."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from real_parts import LINE, PANEL, array_of, closed_loop, parts
from support import db

import rfsoc_star as rs
from rfsoc_star.algorithms.feedback.model import Reading
from rfsoc_star.algorithms.feedback.recombine import recombined

BEAM = replace(PANEL, objective="beam")
STEERED = replace(BEAM, theta_deg=20, phi_deg=40)
CIRCUIT = parts.MODELS["circuit"]


class WithDrive(parts.TwoSided, parts.BeamformerWithDrive):
    pass


def two_sided(spec=BEAM, faults=CIRCUIT, kind=parts.TwoSided, **options):
    return closed_loop(spec, faults, kind, **options)


def assert_true(result, hardware, least_db, beam_deg=None):
    true_db, *losses_db = hardware.isolation(beam_deg)
    assert true_db > least_db
    assert result.isolation_db == result.closed_loop_db
    # A null that falls far under the noise by chance can only be reported as a bound.
    assert min(true_db - 2, result.floor_db + 9) < result.isolation_db < true_db + 2
    assert max(losses_db) < 3.3
    assert [result.gain_loss_db, result.rx_gain_loss_db] == pytest.approx(losses_db, abs=0.6)


@pytest.mark.whole
@pytest.mark.parametrize(
    ("spec", "faults", "least_db"),
    [
        (BEAM, CIRCUIT, 112),
        (STEERED, parts.MODELS["foreign"], 108),
        (BEAM, replace(CIRCUIT, noise=0.0), 115),
        (BEAM, replace(CIRCUIT, loss_per_bit_db=0.2), 108),
        (replace(BEAM, bandwidth_hz=40e6), replace(CIRCUIT, slope=0.3), 100),
    ],
    ids=["circuit", "steered", "no noise", "lossy bits", "a band"],
)
def test_it_isolates_the_receive_beam_and_says_how_well(spec, faults, least_db):
    loop, hardware = two_sided(spec, faults)
    result = loop.converge(100)
    assert_true(result, hardware, least_db)
    assert result.open_loop_db < 100
    assert len(result.steps) <= 100
    np.testing.assert_array_equal(
        hardware.codes, [result.weights.phase_codes, result.weights.atten_codes]
    )
    np.testing.assert_array_equal(
        hardware.receive.codes, [result.rx.phase_codes, result.rx.atten_codes]
    )
    assert max(hardware.peaks_dbm) < spec.saturation_dbm
    assert result.highest_dbm == pytest.approx(max(hardware.peaks_dbm), abs=2)


def test_a_null_is_no_deeper_than_can_be_verified():
    loop, hardware = two_sided(faults=replace(CIRCUIT, noise=1e-4))
    result = loop.converge(100)
    assert_true(result, hardware, result.floor_db - 8)
    assert result.stopped == "it reached the measurement floor"


def test_the_drive_is_lowered_for_amplifiers_that_no_reading_shows():
    loop, hardware = two_sided(replace(BEAM, saturation_dbm=-40), kind=WithDrive)
    result = loop.converge(60)
    assert max(hardware.peaks_dbm) < -40
    assert result.backoff_db == hardware.backoff_db > 0
    assert result.after_dbm.max() == pytest.approx(hardware.peaks_dbm[-1], abs=2)


def test_it_says_when_the_amplifiers_cannot_be_spared():
    with pytest.warns(UserWarning, match="over the saturation level of -45 dBm"):
        two_sided(replace(BEAM, saturation_dbm=-45))[0].converge(60)


@pytest.mark.parametrize("steps", [1, 4, 60])
def test_digital_receivers_are_combined_in_software(steps):
    loop, hardware = closed_loop(BEAM, CIRCUIT)
    result = loop.converge(steps)
    true_db = hardware.isolation_db(lambda _: result.rx.values)
    assert result.rx.phase_codes is None
    assert result.rx_gain_loss_db == pytest.approx(-db(result.rx.values.mean()))
    assert result.rx_gain_loss_db < 3.001
    assert result.isolation_db < true_db + 2
    if steps == 60:
        assert true_db == pytest.approx(result.isolation_db, abs=2)
        assert true_db > max(103, result.open_loop_db + 15)


def test_a_later_beam_does_not_take_its_first_reading_for_a_null():
    results = closed_loop(BEAM, CIRCUIT)[0].scan([(0, 0), (10, 0)], 30)
    assert all(result.open_loop_db < 100 for result in results)


class Reversed(parts.TwoSided):
    def apply_receive(self, phase_codes, atten_codes):
        super().apply_receive(-phase_codes % 64, atten_codes)


class Misordered(parts.TwoSided):
    def apply_receive(self, phase_codes, atten_codes):
        super().apply_receive(phase_codes[::-1], atten_codes[::-1])


class Normalised(parts.TwoSided):
    def measure(self, freq_hz):
        return super().measure(freq_hz) / np.sqrt(10)


@pytest.mark.parametrize("kind", [Reversed, Misordered, Normalised])
@pytest.mark.filterwarnings("ignore")
def test_a_receive_beamformer_that_is_not_as_described_is_refused(kind):
    with pytest.raises(rs.HardwareError, match=r"coupling predicts|no longer answer"):
        two_sided(STEERED, kind=kind)[0].converge(100)


def test_measure_must_give_the_one_output():
    class Uncombined(parts.Beamformer):
        def apply_receive(self, phase_codes, atten_codes):
            pass

    with pytest.raises(rs.InputError, match="gave 2 numbers"):
        two_sided(replace(LINE, objective="beam"), kind=Uncombined)[0].converge(5)


def test_hardware_that_cannot_serve_the_job_is_refused_at_once():
    class Unread(rs.StarHardware):
        def apply(self, phase_codes, atten_codes):
            pass

    with pytest.raises(rs.InputError, match=r'apply_receive.*objective="beam"'):
        two_sided(LINE)
    for hardware in (Unread(), object()):
        with pytest.raises(rs.InputError, match=r"measure\(freq_hz\).*measure_power"):
            rs.ClosedLoop(hardware, *array_of(LINE), LINE)


def failing(side, element, after):
    def on_step(_):
        if len(hardware.peaks_dbm) == after:
            (hardware.receive if side == "receive" else hardware).tx_paths[element] *= 1e-9

    loop, hardware = two_sided(on_step=on_step)
    return loop, hardware


def test_silence_is_not_taken_for_a_null():
    with pytest.raises(rs.HardwareError, match="no longer answer"):
        failing("transmit", slice(None), 40)[0].converge(100)


@pytest.mark.whole
@pytest.mark.parametrize(("side", "element", "port"), [("transmit", 10, 13), ("receive", 4, 23)])
@pytest.mark.filterwarnings("ignore:.*saturation")
def test_an_element_that_dies_on_either_side_is_done_without(side, element, port):
    loop, hardware = failing(side, element, 5)
    with pytest.warns(UserWarning, match=f"{side} port {port} no longer answers"):
        result = loop.converge(150)
    assert result.dead_ports == (port,)
    assert_true(result, hardware, 105)


@pytest.mark.filterwarnings("ignore")
def test_a_null_that_is_lost_while_it_is_verified_is_not_averaged_away():
    loop, hardware = failing("transmit", 11, 90)
    result = loop.converge(100)
    assert result.closed_loop_db == pytest.approx(hardware.isolation()[0], abs=2)


@pytest.mark.whole
def test_a_scan_a_later_start_and_tracking():
    loop, hardware = two_sided()
    beams_deg = [(-15, 0), (0, 0)]
    for beam_deg, result in zip(beams_deg, loop.scan(beams_deg, 200), strict=True):
        assert_true(result, hardware, 108, beam_deg)
    again = rs.ClosedLoop(hardware, *array_of(BEAM), BEAM, start=result)
    assert again.converge(60).open_loop_db > 108
    rng = np.random.default_rng(0)
    while (lost_db := hardware.isolation()[0]) > 97:  # one draw may happen to spare one number
        hardware.tx_paths *= np.exp(rs.StateError(0.05, 0.5).draw(rng, 30))
    assert len(list(islice(again.track(), 8))) == 8
    assert hardware.isolation()[0] > lost_db + 8
    with pytest.raises(rs.InputError, match="through a receive beamformer"):
        closed_loop(PANEL, CIRCUIT, start=result)


@pytest.mark.whole
def test_a_short_run_keeps_the_deep_null_that_it_began_from():
    loop, hardware = two_sided()
    start = loop.converge(100)
    began_db = hardware.isolation()[0]
    for again in (loop, rs.ClosedLoop(hardware, *array_of(BEAM), BEAM, start=start)):
        assert_true(again.converge(20), hardware, began_db - 1)


def test_changes_that_were_read_apart_are_foreseen_together():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3))
    read = [[0, 0, 0, 0, 0], [1, 0, 0, 0, 0], [0, 2, 1, 0, 0], [2, 0, 0, 0, 1]]

    def output(states):
        return table[np.arange(5), states].sum(axis=-1)

    readings = [Reading(np.array(each), output([each]), 1.0, 0.0, 0.0, np.ones(5)) for each in read]
    states, outputs, variances = recombined(readings, 0.0, 1.0)
    assert sorted(states.tolist()) == [[1, 2, 1, 0, 0], [2, 2, 1, 0, 1]]
    np.testing.assert_allclose(outputs, output(states))
    np.testing.assert_allclose(variances, 3)
