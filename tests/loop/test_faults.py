"""Hardware that fails while a loop runs. Each fault is planted, and its truth is the judge."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from real_parts import LINE, PANEL, array_of, closed_loop, parts
from support import FREQ_HZ, open_twin, rms_miss

import rfsoc_star as rs
from rfsoc_star.loop.hardware import BenchHardware

CIRCUIT = parts.MODELS["circuit"]


class Failing(parts.Beamformer):
    """`faults` maps a reading's number to what happens just before it."""

    readings = stops = 0
    rf_is_on = False

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.faults = {}

    def measure(self, freq_hz):
        self.readings, self.rf_is_on = self.readings + 1, True
        instead = self.faults.get(self.readings, lambda _: None)(self)
        fields = super().measure(freq_hz) if instead is None else instead
        self.rf_is_on = False
        return fields

    def rf_off(self):
        self.rf_is_on = False


def failing(spec, faults=CIRCUIT, **options):
    return closed_loop(spec, faults, Failing, **options)


def scale(paths, where, gain):
    def fault(hardware):
        getattr(hardware, paths)[where] *= gain

    return fault


def freeze(hardware):
    hardware.apply = lambda *_: None


def time_out(_):
    raise TimeoutError("the receiver did not reply")


SILENCES = {
    "dead": scale("tx_paths", slice(None), 0),
    "20 dB down": scale("tx_paths", slice(None), 0.1),
    "codes not latched": freeze,
}


@pytest.mark.parametrize("spec", [LINE, PANEL], ids=["line", "panel"])
@pytest.mark.parametrize("silence", SILENCES)
@pytest.mark.parametrize("reading", [1, 2, 20, 30])
def test_readings_that_no_longer_answer_raise_and_leave_no_false_null(spec, silence, reading):
    loop, hardware = failing(spec)
    hardware.faults[reading] = SILENCES[silence]
    with pytest.raises(rs.HardwareError, match="no longer answer the codes"):
        loop.converge(40)
    left = loop.summary()
    assert bool(left) == (reading > 2)
    if left:
        healthy = failing(spec)[1]
        healthy.apply(left.weights.phase_codes, left.weights.atten_codes)
        assert left.closed_loop_db == pytest.approx(healthy.score()[0], abs=2)
        assert "no longer answer" in left.log[-1]


@pytest.mark.parametrize("max_steps", [1, 2, 3, 4, 5])
def test_no_step_limit_is_too_small_to_notice_dead_transmitters(max_steps):
    loop, hardware = failing(LINE)
    hardware.tx_paths *= 0
    with pytest.raises(rs.HardwareError, match="no longer answer the codes"):
        loop.converge(max_steps)
    assert loop.summary() is None


@pytest.mark.parametrize("noise", [1e-5, 3e-3], ids=["over the floor", "at the floor"])
def test_tracking_does_not_take_a_dead_transmitter_for_a_deep_null(noise):
    loop, hardware = failing(LINE, replace(CIRCUIT, noise=noise))
    converged = loop.converge(60)
    hardware.faults[hardware.readings + 3] = SILENCES["dead"]
    with pytest.raises(rs.HardwareError, match="no longer answer the codes"):
        list(itertools.islice(loop.track(), 15))
    assert loop.summary().closed_loop_db < converged.closed_loop_db + 8


def test_a_receiver_that_dies_is_named():
    loop, hardware = failing(PANEL)
    hardware.faults[20] = scale("rx_paths", 2, 0)
    with pytest.raises(rs.HardwareError, match="receiver on port 15 no longer answers"):
        loop.converge(60)


@pytest.mark.parametrize("port", [1, 12, 21, 30])
@pytest.mark.parametrize("reading", [1, 20, 70])
@pytest.mark.whole
def test_an_element_that_dies_is_named_counted_in_the_gain_and_done_without(port, reading):
    spec = replace(PANEL, max_gain_loss_db=3.5)
    loop, hardware = failing(spec)
    hardware.faults[reading] = scale("tx_paths", loop.design.tx.ports.index(port), 0)
    with pytest.warns(UserWarning, match=f"transmit port {port} no longer answers"):
        result = loop.converge(160)
    suppression, loss = hardware.score()
    assert result.dead_ports == (port,)
    assert abs(result.weights.values[result.weights.ports.index(port)]) < 0.1
    assert result.gain_loss_db == pytest.approx(loss, abs=0.1)
    assert result.closed_loop_db == pytest.approx(suppression, abs=1)
    assert (loss < 3.6, suppression > 48, hardware.readings <= 160) == (True, True, True)


@pytest.mark.parametrize("reading", [1, 3, 6, 9, 46])
@pytest.mark.parametrize("port", [2, 6])
@pytest.mark.filterwarnings("ignore:a reading put")
def test_a_death_is_named_however_early_or_late_and_with_only_two_receivers(port, reading):
    loop, hardware = failing(replace(LINE, max_gain_loss_db=6))
    hardware.faults[reading] = scale("tx_paths", port - 1, 0)
    with pytest.warns(UserWarning, match=f"transmit port {port} no longer answers"):
        result = loop.converge(54)
    assert result.dead_ports == (port,)
    assert result.gain_loss_db == pytest.approx(hardware.score()[1], abs=0.3)
    assert result.floor_db > 70


@pytest.mark.parametrize("port", [1, 5, 6])
@pytest.mark.filterwarnings("ignore:a reading put", "ignore:transmit port")
def test_a_death_between_two_beams_is_not_taken_for_drift_nor_forgotten_by_a_new_loop(port):
    loop, hardware = failing(spec := replace(LINE, max_gain_loss_db=6))
    beams = loop.scan([(0, 0), (15, 0)], 120)
    assert next(beams).dead_ports == ()
    hardware.tx_paths[port - 1] = 0
    second = next(beams)
    assert second.dead_ports == (port,)
    assert second.gain_loss_db == pytest.approx(hardware.score((15, 0))[1], abs=0.3)
    for gain, dead in ((0, (port,)), (1, ())):
        hardware.tx_paths[port - 1] = gain
        again = rs.ClosedLoop(hardware, *array_of(spec), spec, start=second)
        assert again.converge(5).dead_ports == dead


def test_channels_that_are_ten_degrees_out_are_not_taken_for_wrong_wiring():
    for seed in range(8):
        loop, hardware = failing(LINE, parts_seed=seed)
        hardware.tx_paths *= np.exp(rs.StateError(0.5, 10).draw(np.random.default_rng(seed), 6))
        result = loop.converge(30)
        assert (result.dead_ports, result.closed_loop_db > result.open_loop_db + 10) == ((), True)


@pytest.mark.parametrize(("spec", "ports"), [(LINE, (5,)), (PANEL, (11,)), (PANEL, (4, 27))])
def test_tracking_goes_on_without_elements_that_die(spec, ports):
    loop, hardware = failing(spec := replace(spec, max_gain_loss_db=spec.max_gain_loss_db + 1))
    dying = np.isin(loop.converge(70).weights.ports, ports)
    hardware.faults[hardware.readings + 2] = scale("tx_paths", dying, 0)
    with pytest.warns(UserWarning, match="no longer answers"):
        list(itertools.islice(loop.track(), 8))
    result, (suppression, loss) = loop.result(), hardware.score()
    assert result.dead_ports == ports
    assert result.gain_loss_db == pytest.approx(loss, abs=0.25)
    assert (loss < spec.max_gain_loss_db + 0.1, suppression > 40) == (True, True)


@pytest.mark.parametrize(
    ("fault", "logged"),
    [
        (time_out, "retry 1 of 3: the receiver did not reply"),
        (lambda _: np.full(2, np.nan), "finite number"),
        (lambda _: np.full(2, 0.3 + 0j), "did not repeat"),
        (lambda _: np.zeros(2, complex), "did not repeat"),
    ],
    ids=["an error", "NaN", "a spike", "a drop-out"],
)
@pytest.mark.filterwarnings("ignore:retry", "ignore:a reading put")
def test_a_passing_fault_is_tried_again_and_logged_and_tracking_goes_on(fault, logged):
    loop, hardware = failing(LINE)
    hardware.faults[25] = fault
    loop.converge(80)
    hardware.faults[hardware.readings + 3] = fault
    tracked_db = [step.suppression_db for step in itertools.islice(loop.track(), 6)]
    result = loop.result()
    assert [logged in line for line in result.log] == [True, True]
    assert min(tracked_db) > 45
    assert result.closed_loop_db == pytest.approx(hardware.score()[0], abs=2)


def test_a_fault_that_lasts_is_raised_as_it_came_with_rf_off():
    loop, hardware = failing(LINE)
    hardware.faults = dict.fromkeys(range(20, 99), time_out)
    with pytest.warns(UserWarning, match="retry"), pytest.raises(TimeoutError):
        loop.converge(40)
    assert (hardware.readings, hardware.rf_is_on) == (23, False)
    assert len(loop.summary().steps) == 19


@pytest.mark.parametrize("error", [rs.HardwareError, KeyboardInterrupt])
def test_a_failure_between_two_readings_turns_rf_off(error):
    def on_step(step):
        hardware.rf_is_on = True
        if error is KeyboardInterrupt and step.kind == "probe":
            raise error

    loop, hardware = failing(LINE, on_step=on_step)
    hardware.rx_paths *= -1 if error is rs.HardwareError else 1
    with pytest.raises(error):
        loop.converge(40)
    assert not hardware.rf_is_on


def test_ctrl_c_is_not_tried_again():
    def interrupt(_):
        raise KeyboardInterrupt

    loop, hardware = failing(LINE)
    hardware.faults[10] = interrupt
    with pytest.raises(KeyboardInterrupt):
        loop.converge(40)
    assert (hardware.readings, hardware.rf_is_on) == (10, False)


@pytest.mark.parametrize("model", ["both", "foreign", "shuffled"])
@pytest.mark.parametrize("spec", [LINE, PANEL], ids=["line", "panel"])
@pytest.mark.whole
def test_poor_noisy_drifting_parts_raise_no_false_alarm(spec, model):
    faults = replace(parts.MODELS[model], noise=3e-4, tx_drift_deg=3, rx_drift_deg=3)
    for seed in range(3):
        loop, hardware = failing(spec, faults, parts_seed=seed)
        loop.converge(80)
        assert hardware.readings <= 80
        for _ in itertools.islice(loop.track(), 6):
            hardware.wait(30)
        assert (loop.result().dead_ports, loop.result().log) == ((), ())


def online(**twin):
    bench, twin = open_twin(**twin)
    wanted = rs.Weights(range(1, 9), np.full(8, 0.8))
    return rs.OnlineCalibration(bench, rs.measure_coupling(bench), wanted), twin, wanted


def test_online_calibration_names_a_dead_element_and_holds_the_others():
    follower, twin, wanted = online(twin="drift_deg = 1\n")
    follower.step()
    twin.network.fail([3])
    with pytest.warns(UserWarning, match="transmit port 3 no longer answers"):
        follower.follow(600, 100, lambda _: None)
    log, live = follower.result(), np.arange(8) != 2
    assert log.dead_ports == (3,)
    assert np.abs(log.steps[-1].weights.values) == pytest.approx(0.8 * live, abs=0.06)
    assert rms_miss(twin.true_weights(wanted.ports, FREQ_HZ)[live], wanted.values[live])[1] < 3


def test_online_calibration_raises_once_every_transmitter_is_dead():
    follower, twin, _ = online()
    twin.network.fail(range(1, 9))
    with pytest.raises(rs.HardwareError, match="no longer answer the codes"):
        follower.step()
    assert not twin.rf_is_on()


@pytest.mark.filterwarnings("ignore:retry")
def test_a_bench_that_fails_twice_is_opened_again_and_the_loop_goes_on(small_run, monkeypatch):
    bench, twin = open_twin(max_gain_loss_db=4.0)
    measure, calls = bench.measure, itertools.count(1)

    def flaky(*arguments):
        if next(calls) in (30, 31):
            raise rs.HardwareError("the capture timed out")
        return measure(*arguments)

    monkeypatch.setattr(bench, "measure", flaky)
    loop = rs.run_star(bench, measured=small_run, max_steps=70).loop
    assert [line.count("timed out") for line in loop.log] == [1, 1]
    assert loop.closed_loop_db > 45
    assert not twin.rf_is_on()


@pytest.mark.filterwarnings("ignore:a reading put", "ignore:drift under")
def test_a_wild_reading_lowers_the_drive_no_further_than_any_codes_could_need(monkeypatch):
    follower, _, _ = online()
    measure, offsets = BenchHardware.measure, iter([100, 100])
    monkeypatch.setattr(BenchHardware, "measure", lambda *given: measure(*given) + next(offsets, 0))
    follower.step()
    spec = follower.result().spec
    # Eight elements of a passive array cannot put more than eight times one's power on a port.
    assert follower.step().weights.backoff_db < spec.element_dbm + 10 - spec.saturation_dbm
