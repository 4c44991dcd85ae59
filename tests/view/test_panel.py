import os
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from support import bench_text, open_twin

import rfsoc_star as rs
from rfsoc_star.drivers.rfsoc.stock import StockBoard
from rfsoc_star.view.watchdog import Heartbeat


def until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.005)
    pytest.fail("it never happened")


def press(panel, label):
    next(each for each in panel.widget.children[1].children if each.description == label).click()


def status(panel):
    return panel.widget.children[3].value


@pytest.fixture
def live(small_run):
    bench, twin = open_twin(max_gain_loss_db=4.0)
    with bench:
        panel = rs.LivePanel(bench, small_run, max_steps=40)
        yield panel, bench, twin
        panel.rf_off()
        until(lambda: panel._job.ended)


def test_sliders_predict_without_touching_the_bench(live):
    panel, _, twin = live
    panel.wait()
    before, captures = bytes(panel.widget.children[4].value), twin.overlay.captures
    panel.theta.value, panel.gain_loss.value = 20, 2.5
    panel.wait()
    assert (panel.design.spec.theta_deg, panel.design.spec.max_gain_loss_db) == (20, 2.5)
    assert f"RF off.</b> Predicted: {panel.design.suppression_db:.1f} dB" in status(panel)
    assert bytes(panel.widget.children[4].value) != before
    assert twin.overlay.captures == captures


@pytest.mark.whole
def test_it_closes_the_loop_and_transmits_until_rf_off_is_pressed(live, small_run):
    _, bench, twin = live
    panel = rs.LivePanel(bench, replace(small_run, loop=None), max_steps=40)  # nothing is learned
    press(panel, "Transmit")
    panel.wait()
    assert panel.loop.closed_loop_db > panel.loop.open_loop_db + 10
    assert "RF on" in status(panel)
    assert "(simulated)" in status(panel)
    until(lambda: twin.rf_is_on())
    press(panel, "RF off")
    assert not twin.rf_is_on()
    assert "RF off" in status(panel)


def test_rf_off_in_mid_loop_is_final(live):
    panel, _, twin = live
    panel.transmit()
    until(lambda: panel.loop)
    panel.rf_off()
    captures = twin.overlay.captures
    panel.wait()
    assert (twin.overlay.captures, twin.rf_is_on()) == (captures, False)


@pytest.mark.whole
def test_a_slider_moves_the_beam_that_is_on_the_air(live, small_run):
    panel = rs.LivePanel(live[1], small_run, max_steps=15)
    panel.transmit()
    panel.theta.value = -15
    panel.wait()
    assert panel.transmitting
    assert panel.design.spec.theta_deg == -15
    assert rs.Pattern(live[1].geometry, panel.loop.weights, 2.4e9, -15).gain_loss_db < 4.01
    panel.rf_off()


def test_a_failure_is_shown_as_text_and_leaves_rf_off(live, monkeypatch):
    panel, _, twin = live

    def fail(*_):
        raise rs.HardwareError("<lost>")

    monkeypatch.setattr(StockBoard, "capture", fail)
    panel.transmit()
    with pytest.raises(rs.HardwareError):
        panel.wait()
    assert "RF off.</b> &lt;lost&gt;" in status(panel)
    assert not twin.rf_is_on()


def answer_pings(panel):
    """As a browser does: copy the ping, and send the copy to the kernel."""
    heartbeat = panel._watchdog._current
    heartbeat._answer.set_state({"value": heartbeat._ping.value})


@pytest.fixture
def clock(monkeypatch):
    """The watchdog's time, which moves only when a test moves it."""
    clock = SimpleNamespace(now=0.0, sleep=time.sleep)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr("rfsoc_star.view.watchdog.time", clock)
    return clock


def test_rf_stays_on_only_while_the_browser_answers(clock, live):
    panel, _, twin = live
    assert "within 15 s of closing this page" in panel.widget.children[2].value
    panel.transmit()
    for clock.now in (10, 20, 30):
        until(lambda: panel._watchdog._current.pinged_at == clock.now)
        answer_pings(panel)
    assert panel.transmitting
    clock.now = 44
    until(lambda: panel._watchdog._current.pinged_at == 44)
    panel.theta.value = 5  # code that steers is no sign of a browser
    clock.now = 46
    until(lambda: "RF off: the browser did not answer for 15 s" in status(panel))
    assert (panel.transmitting, twin.rf_is_on()) == (False, False)


def test_an_answer_that_was_held_up_counts_from_when_it_was_asked_for(clock):
    heartbeat = Heartbeat()
    clock.now = 2
    heartbeat.ping()
    clock.now = 60
    heartbeat.ping()
    heartbeat._answer.set_state({"value": 2})
    assert heartbeat.answered_at == 2


def test_the_time_spent_waiting_for_the_loop_is_not_held_against_the_browser(clock, live):
    panel = live[0]

    def wait(_):
        clock.now += 10
        time.sleep(0.1)
        return clock.now > 30

    panel.transmit()
    panel._job.settled.wait = wait
    panel.wait()
    assert panel.transmitting
    clock.now += 10
    until(lambda: not panel.transmitting)


def test_rf_goes_off_when_the_server_dies(live, monkeypatch):
    panel = live[0]
    panel.transmit()
    monkeypatch.setattr(os, "getppid", lambda: -1)
    until(lambda: "RF off: the Jupyter server has gone" in status(panel))


@pytest.mark.parametrize("timeout_s", [0, float("inf"), float("nan")])
def test_the_timeout_cannot_be_switched_off(timeout_s):
    with pytest.raises(rs.InputError, match="the browser's timeout"):
        rs.LivePanel(None, browser_timeout_s=timeout_s)


def test_given_a_file_it_holds_the_bench_only_while_it_transmits(small_run, tmp_path):
    (file := tmp_path / "bench.toml").write_text(bench_text(max_gain_loss_db=4.0))
    panel = rs.LivePanel(file, small_run, max_steps=3)
    with rs.open_bench(file), pytest.raises(rs.HardwareError, match="already open"):
        panel.transmit()
    assert "already open" in status(panel)
    panel.transmit()
    panel.wait()
    assert len(panel.loop.steps) >= 3
    with pytest.raises(rs.HardwareError, match="already open"):
        rs.open_bench(file)
    panel.rf_off()
    rs.open_bench(file).close()


def test_it_sends_a_runs_nulls_as_they_are_and_names_them(live, small_run, tmp_path):
    _, bench, twin = live
    spec = rs.NullSpec(nulls=[50], theta_deg=5, tx="1-6")
    with pytest.warns(UserWarning, match="circulators"):
        nulls = rs.solve_nulls(small_run.coupling, small_run.geometry, spec, effort=0.1)
    rs.write_run(tmp_path / "n.h5", small_run.with_results(nulls=nulls))
    panel = rs.LivePanel(bench, tmp_path / "n.h5")
    panel.transmit()
    panel.wait()
    assert (panel.theta.value, panel.loop) == (5, None)
    assert "Weights: the nulls" in status(panel)
    assert f"{panel.applied.weights.backoff_db:g} dB lower" in status(panel)
    until(lambda: twin.rf_is_on())
    assert twin.logic.codes["phase"][:6].tolist() == nulls.weights.phase_codes.tolist()
    panel.rf_off()
    assert not twin.rf_is_on()
    panel.theta.value = 20
    panel.wait()
    assert (panel.design.spec.theta_deg, "Weights:" in status(panel)) == (20, False)


@pytest.mark.parametrize("result", [None, "design"])
def test_its_loop_goes_on_from_the_stored_star_weights(result, live, small_run):
    panel = rs.LivePanel(live[1], small_run, result=result, max_steps=6)
    panel.transmit()
    panel.wait()
    panel.rf_off()
    stored = small_run.design.tx if result else small_run.loop.weights
    assert panel.loop.steps[3].phase_codes.tolist() == stored.phase_codes.tolist()
    assert result or panel.loop.weights.phase_codes.tolist() == stored.phase_codes.tolist()
    assert f"Weights: the {'STAR weights' if result else 'closed loop'}" in status(panel)


def test_it_closes_the_loop_on_receivers_that_read_only_power(cli):
    cli("init --recipe power-only")
    panel = rs.LivePanel("bench.toml", max_steps=15)
    panel.transmit()
    try:
        panel.wait()
    finally:
        panel.rf_off()
        until(lambda: panel._job.ended)
    assert panel.loop.power_only
    assert panel.loop.closed_loop_db > 20


def test_it_opens_on_a_scans_beam_and_each_loop_starts_from_the_last(live, small_run):
    bench = live[1]
    scan = rs.run_star(bench, beams_deg=[(-10, 0), (10, 0)], measured=small_run, max_steps=60)
    panel = rs.LivePanel(bench, scan, result="codebook", max_steps=8)
    readings = len(scan.measured_codebook.at(10).learned.states)
    assert panel.theta.value == -10
    for theta_deg in (10, 3):
        panel.theta.value = theta_deg
        assert ("measured codebook" in status(panel)) == (theta_deg == 10)
        panel.transmit()
        panel.wait()
        panel.rf_off()
        until(lambda: panel._job.ended)
        assert readings < (readings := len(panel.loop.learned.states))


def test_its_loop_starts_afresh_if_the_runs_was_for_other_ports(small_run):
    with open_twin(rx="6,7,8", max_gain_loss_db=6.0)[0] as bench:
        other = rs.run_star(bench, measured=small_run, max_steps=3)
    with open_twin(max_gain_loss_db=4.0)[0] as bench:
        panel = rs.LivePanel(bench, other, max_steps=3)
        panel.theta.value = 5
        panel.transmit()
        panel.wait()
        panel.rf_off()
        until(lambda: panel._job.ended)
    assert panel.loop.weights.ports == (1, 2, 3, 4, 5, 6)


def test_its_loop_keeps_the_limits_that_the_stored_weights_were_made_for(live, small_run):
    spec = replace(live[1].spec, max_sidelobe_db=-18, max_gain_loss_db=5)
    design = rs.solve_star(small_run.coupling, small_run.geometry, spec, effort=0.1)
    panel = rs.LivePanel(live[1], small_run.with_results(design=design), max_steps=12)
    panel.transmit()
    panel.wait()
    panel.rf_off()
    assert rs.Pattern(live[1].geometry, panel.loop.weights, 2.4e9).sidelobe_db < -16


def test_it_does_not_say_rf_off_when_that_failed(live, monkeypatch):
    panel = live[0]
    with monkeypatch.context() as patch:
        patch.setattr(StockBoard, "_mute", lambda _: 1 / 0)
        with pytest.raises(rs.HardwareError, match="RF may still be on"):
            panel.rf_off()
        assert ("RF may still be on" in status(panel), "RF off" in status(panel)) == (True, False)
    panel.rf_off()
    assert "RF off" in status(panel)
