"""Whatever sends weights keeps the receivers from saturating, by the twin's own account."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import FREQ_HZ, db, open_twin, true_score

import rfsoc_star as rs

SATURATION_DBM = -62.0
FILTERED = "image_filter_db = 90\n"  # the DAC's images are neither read nor nulled


def tight_bench(twin="", **job):
    return open_twin(**{"saturation_dbm": SATURATION_DBM} | job, twin=FILTERED + twin)


def loudest_dbm(twin):
    """At a receive port, since the last call."""
    peak_dbm = twin.network.peak_received_dbm[6:].max()
    twin.network.peak_received_dbm[:] = -np.inf
    return peak_dbm


@pytest.fixture(scope="module")
def lowered():
    bench, _ = tight_bench()
    with bench, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a probe near the noise may pass the level by a little
        run = rs.run_star(bench, max_steps=30)
    assert run.loop.backoff_db > 6
    return run


@pytest.fixture
def ready(lowered):
    bench, twin = tight_bench()
    with bench:
        bench.tune(FREQ_HZ)
        loudest_dbm(twin)
        yield bench, twin


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", ["run.h5", "w.csv", "w.mat", "bare.csv", "design"])
def test_applied_weights_are_held_under_saturation(source, lowered, ready, tmp_path):
    (bench, twin), weights = ready, lowered.loop.weights
    rs.write_run(tmp_path / "run.h5", lowered)
    for name in ("w.csv", "w.mat"):
        rs.write_weights(tmp_path / name, weights)
    rs.write_weights(tmp_path / "bare.csv", replace(weights, backoff_db=0))
    given = lowered.design if source == "design" else tmp_path / source
    applied = rs.apply_weights(bench, given, measured=lowered)
    assert loudest_dbm(twin) < SATURATION_DBM + 1
    with bench.transmitting():
        held = twin.network.drive_of("DAC_A")
    assert db(held) == pytest.approx(-applied.weights.backoff_db, abs=0.1)
    assert SATURATION_DBM - 3 < applied.after_dbm.max() <= SATURATION_DBM
    assert applied.suppression_db == pytest.approx(true_score(twin, "line-8", (7, 8))[0], abs=1.5)


def test_the_stored_drive_goes_with_the_weights_even_where_more_would_be_safe(lowered):
    bench, _ = tight_bench(saturation_dbm=0.0)
    applied = rs.apply_weights(bench, lowered.loop.weights, measured=lowered)
    assert applied.weights.backoff_db == lowered.loop.backoff_db


def test_hardware_that_cannot_lower_its_drive_is_warned_of_before_rf(lowered, ready, monkeypatch):
    bench, twin = ready
    monkeypatch.setattr(rs.Bench, "can_back_off", False)
    for weights in (lowered, rs.Weights("1-6", np.ones(6))):
        for send in (rs.apply_weights, lambda b, w, measured: rs.OnlineCalibration(b, measured, w)):
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                with pytest.raises(UserWarning, match="cannot lower its drive"):
                    send(bench, weights, measured=lowered)
    assert loudest_dbm(twin) == -np.inf


@pytest.mark.filterwarnings("ignore:drift under")
def test_online_mode_stays_under_saturation_and_takes_no_noise_for_drift(lowered, ready):
    bench, twin = ready
    (follower := rs.OnlineCalibration(bench, lowered, lowered)).follow(20, 1, lambda _: None)
    assert loudest_dbm(twin) < SATURATION_DBM + 1
    steps = follower.result().steps
    assert max(step.peak_dbm for step in steps) <= SATURATION_DBM
    assert min(step.weights.backoff_db for step in steps) >= lowered.loop.backoff_db
    assert sum(step.codes_changed for step in steps) == 0
    assert true_score(twin, "line-8", (7, 8))[0] == pytest.approx(
        lowered.loop.closed_loop_db, abs=2
    )


def test_a_wideband_run_lowers_its_conventional_beam_and_still_compares_like_with_like():
    bench, twin = tight_bench(overlay="wideband", bandwidth_hz=10e6, saturation_dbm=-50.0)
    with bench:
        measured = rs.measure_coupling(bench)
        loudest_dbm(twin)
        run = rs.run_wideband(bench, measured=measured, bandwidths_hz=[10e6], max_steps=3)
    assert loudest_dbm(twin) < -49
    assert run.loop.backoff_db > 0
    assert run.wideband.suppression_db[0] == pytest.approx(run.loop.closed_loop_db, abs=1.5)


def test_a_campaign_says_how_far_its_readings_passed_the_level(cli):
    for saturation, is_said in (("-30dBm", True), ("5dBm", False)):
        cli(f"init --coupling line-8 --saturation {saturation} --force")
        printed = cli("measure bench.toml --out run.h5 --force").out
        assert ("over the saturation level" in printed) == is_said


@pytest.mark.whole
def test_the_figure_for_tracking_is_what_was_held_between_corrections(cli):
    bench, twin = open_twin(twin="drift_deg = 3\n", max_gain_loss_db=4.0)
    sleep, before, after = bench.sleep, [], []

    def watch(seconds):
        after.append(true_score(twin, "line-8", (7, 8))[0])
        sleep(seconds)
        bench.measure([7])  # the twin drifts only when it is read
        before.append(true_score(twin, "line-8", (7, 8))[0])

    bench.sleep = watch
    with bench:
        rs.run_star(bench, "run.h5", max_steps=100, track_s=400, interval_s=10)
    shown = cli("info run.h5 --json").json["loop"]
    held_db, corrected_db = (
        -10 * np.log10(np.mean(0.1 ** (np.array(s) / 10))) for s in (before, after)
    )
    assert held_db < corrected_db - 2
    assert shown["closed_loop_db"] == pytest.approx(held_db, abs=1)
    assert shown["corrected_db"] == rs.read_run("run.h5").loop.closed_loop_db
    assert f"held while tracking      {shown['closed_loop_db']:.1f} dB" in cli("info run.h5").out
