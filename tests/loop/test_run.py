"""The loop and `apply` on the twin, through the real drivers."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import example, open_twin, true_score

import rfsoc_star as rs

JOB = {"max_gain_loss_db": 4.0}
RX = (7, 8)


@pytest.mark.whole
def test_the_loop_reports_what_is_really_on_the_antennas():
    bench, twin = open_twin(**JOB)
    loop = rs.run_star(bench, max_steps=150).loop
    suppression, loss = true_score(twin, "line-8", RX)
    assert suppression > loop.open_loop_db + 10
    assert loop.closed_loop_db == pytest.approx(suppression, abs=2)
    assert loop.gain_loss_db == pytest.approx(loss, abs=0.1)
    assert not twin.overlay.rf_is_on()
    assert twin.logic.hot_switches == 0


@pytest.mark.whole
def test_poor_switches_lower_the_floor_to_about_the_true_null():
    bench, twin = open_twin(replace=[("isolation_db = 90", "isolation_db = 40")], **JOB)
    with pytest.warns(UserWarning, match="cannot be verified"):
        loop = rs.run_star(bench, max_steps=150).loop
    suppression, _ = true_score(twin, "line-8", RX)
    assert loop.closed_loop_db > suppression + 6
    assert loop.floor_db == pytest.approx(suppression, abs=4)


def test_two_elements_on_the_dacs_null_one_receiver_digitally():
    bench, twin = open_twin(direct=True, tx="1,2", rx="5", max_gain_loss_db=25.0)
    loop = rs.run_star(bench).loop
    assert true_score(twin, "line-8", (5,))[0] > 45
    assert len(loop.steps) < 60  # digital weights need no probes


@pytest.mark.whole
def test_tracking_holds_a_null_on_a_drifting_twin_and_ends_normally_on_ctrl_c(tmp_path):
    bench, twin = open_twin(twin="drift_deg = 2\n", **JOB)
    sleep, scores = bench.sleep, []

    def watch(seconds):
        if seconds == 20:
            scores.append(true_score(twin, "line-8", RX)[0])
            if len(scores) == 25:
                raise KeyboardInterrupt
        sleep(seconds)

    bench.sleep = watch
    loop = rs.run_star(
        bench, tmp_path / "run.h5", max_steps=120, track_s=math.inf, interval_s=20
    ).loop
    first = next(step for step in loop.steps if step.kind == "track")
    assert len(rs.read_run(tmp_path / "run.h5").loop.steps) == len(loop.steps)
    assert np.median(scores) > 38
    bench.apply(bench.spec.tx, first.phase_codes, first.atten_codes)
    assert true_score(twin, "line-8", RX)[0] < np.median(scores) - 10


@pytest.mark.whole
def test_a_failure_in_the_loop_saves_its_steps_with_rf_off(tmp_path, monkeypatch):
    bench, twin = open_twin(**JOB)
    capture = twin.overlay.capture

    def stall_later(*args):
        twin.overlay.adcs["ADC_A"].axi_dma_real.recvchannel.stalled = twin.overlay.captures > 500
        return capture(*args)

    monkeypatch.setattr(twin.overlay, "capture", stall_later)
    with pytest.raises(rs.HardwareError, match="DMA"):
        rs.run_star(bench, tmp_path / "run.h5")
    saved = rs.read_run(tmp_path / "run.h5")
    assert saved.campaign.coupling.mask.all()
    assert "interrupted" in saved.loop.stopped
    assert not twin.overlay.rf_is_on()


def test_stored_codes_give_the_same_null_after_a_restart(small_run):
    applied = rs.apply_weights(open_twin(**JOB)[0], small_run.loop.weights, measured=small_run)
    assert not applied.translated
    assert applied.suppression_db == pytest.approx(small_run.loop.closed_loop_db, abs=2)


@pytest.mark.parametrize("hardware", [{}, {"continuous": True}, {"quantizer": rs.Quantizer(8)}])
def test_weights_that_know_nothing_of_the_bench_are_translated(small_run, hardware):
    bench, twin = open_twin(**JOB)
    design = rs.solve_star(*example("line-8"), replace(bench.spec, **hardware))
    applied = rs.apply_weights(bench, design.tx, measured=small_run)
    assert applied.translated
    assert true_score(twin, "line-8", RX)[0] == pytest.approx(applied.suppression_db, abs=0.5)
    assert applied.suppression_db > 20


def test_a_run_from_another_bench_is_refused(small_run):
    with pytest.raises(rs.InputError, match="another bench"):
        rs.apply_weights(open_twin(seed=9)[0], small_run.loop.weights, measured=small_run)


def test_an_analysers_campaign_is_refused_by_the_board_and_leaves_no_file(cli):
    for line in (
        "init board.toml --coupling line-8",
        "init vna.toml --recipe vna-multiport --coupling line-8",
        "measure vna.toml --out vna.h5",
        "calibrate vna.h5 --reference line-8 --out calibrated.h5",
    ):
        assert cli(line).code == 0
    for measured in ("vna.h5", "calibrated.h5"):
        cli(f"run board.toml --measured {measured} --out new.h5").refused("another bench")
        assert not Path("new.h5").exists()


def test_a_bench_lowers_its_drive_to_keep_the_receivers_under_saturation():
    filtered = "image_filter_db = 60"  # the DAC's images are neither read nor nulled
    bench, twin = open_twin(saturation_dbm=-30.0, real_parts=True, twin=filtered, **JOB)
    with bench:
        measured = rs.measure_coupling(bench)
        twin.network.peak_received_dbm[:] = -np.inf
        loop = rs.run_star(bench, measured=measured, max_steps=80).loop
    assert twin.network.peak_received_dbm[6:].max() < -29
    assert loop.closed_loop_db > 45  # the first codes give 23 to 41 dB, by luck
    assert loop.backoff_db == 0
