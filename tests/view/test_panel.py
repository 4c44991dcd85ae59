import time

import pytest
from support import open_twin

import rfsoc_star as rs


def until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.005)
    pytest.fail("it never happened")


def press(panel, label):
    next(each for each in panel.widget.children[1].children if each.description == label).click()


def status(panel):
    return panel.widget.children[2].value


@pytest.fixture
def live(small_run):
    bench, twin = open_twin(max_gain_loss_db=4.0)
    with bench:
        panel = rs.LivePanel(bench, small_run, max_steps=100)
        yield panel, bench, twin
        panel.rf_off()
        until(lambda: panel._job.ended)


def test_sliders_predict_without_touching_the_bench(live):
    panel, _, twin = live
    panel.wait()
    before, captures = bytes(panel.widget.children[3].value), twin.overlay.captures
    panel.theta.value, panel.gain_loss.value = 20, 2.5
    panel.wait()
    assert (panel.design.spec.theta_deg, panel.design.spec.max_gain_loss_db) == (20, 2.5)
    assert f"RF off.</b> Predicted: {panel.design.suppression_db:.1f} dB" in status(panel)
    assert bytes(panel.widget.children[3].value) != before
    assert twin.overlay.captures == captures


def test_it_closes_the_loop_and_transmits_until_rf_off_is_pressed(live):
    panel, _, twin = live
    press(panel, "Transmit")
    panel.wait()
    assert panel.loop.closed_loop_db > panel.loop.open_loop_db + 10
    assert "RF on" in status(panel)
    assert "measured on the twin" in status(panel)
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


def test_a_slider_moves_the_beam_that_is_on_the_air(live):
    panel = live[0]
    panel.transmit()
    panel.theta.value = -15
    panel.wait()
    assert panel.transmitting
    assert panel.design.spec.theta_deg == -15
    assert rs.Pattern(live[1].geometry, panel.loop.weights, 2.4e9, -15).gain_loss_db < 4.01


def test_a_failure_is_shown_as_text_and_leaves_rf_off(live, monkeypatch):
    panel, bench, twin = live

    def fail(*_):
        raise rs.HardwareError("<lost>")

    monkeypatch.setattr(bench.parts.reader.board, "capture", fail)
    panel.transmit()
    with pytest.raises(rs.HardwareError):
        panel.wait()
    assert "RF off.</b> &lt;lost&gt;" in status(panel)
    assert not twin.rf_is_on()
