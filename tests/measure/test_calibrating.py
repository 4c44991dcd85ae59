"""Tiers, standards, scans and stored calibrations, on the twin."""

from dataclasses import replace

import numpy as np
import pytest
from support import FREQ_HZ, example, open_twin, rms_miss, true_score

import rfsoc_star as rs
from rfsoc_star.loop.hardware import BenchHardware
from rfsoc_star.store.formats.paths import read_paths

PERFECT_SURVEY = "vna_gain_db = 0\nvna_phase_deg = 0\n"
TRUTH = example("line-8")[0].at(FREQ_HZ).s[0]
APART = np.abs(np.arange(8)[:, None] - np.arange(8))


def test_a_tier_reads_only_neighbours_and_reciprocity_nearly_halves_the_rest():
    near = rs.measure_coupling(open_twin(replace=[("# tier", "tier")])[0])
    assert np.array_equal(near.coupling.mask[0], APART <= 2)
    halved = rs.measure_coupling(
        open_twin(twin=PERFECT_SURVEY, replace=[("# reciprocal", "reciprocal")])[0]
    )
    assert halved.campaign.coupling.mask.sum() == 8 + 28 + 7
    assert halved.coupling.s[0][APART > 0] == pytest.approx(TRUTH[APART > 0], abs=1e-3)


def test_run_reads_the_pairs_it_needs_whatever_the_tier():
    run = rs.run_star(open_twin(replace=[("# tier = 2", "tier = 1")])[0], max_steps=3)
    assert run.loop.closed_loop_db > 20
    assert not run.coupling.mask.all()


def test_standards_remove_leakage_and_mismatch_and_the_solver_still_sees_the_leakage():
    bench, _ = open_twin(twin=PERFECT_SURVEY + "source_match_db = 18\n")
    assert np.abs(rs.measure_coupling(bench).coupling.s[0] - TRUTH)[APART > 0].max() > 0.01
    coupling = rs.measure_coupling(bench, standards=3).coupling
    assert coupling.s[0] == pytest.approx(TRUTH, abs=1e-3)
    assert np.abs(coupling.leakage) == pytest.approx(0.1, abs=1e-3)
    spec = rs.StarSpec(rx="1", tx="1", max_gain_loss_db=0, element_dbm=0)
    seen_db = rs.solve_star(replace(coupling, channels=None), bench.geometry, spec).before_dbm[0]
    assert 10 ** (seen_db / 20) == pytest.approx(
        abs(TRUTH[0, 0] + coupling.leakage[0, 0]), abs=2e-3
    )


def test_a_standard_left_unchanged_is_caught(monkeypatch):
    bench, twin = open_twin()
    terminate = twin.network.terminate
    monkeypatch.setattr(
        twin.network, "terminate", lambda ports, value: terminate(ports, value and abs(value))
    )
    with pytest.raises(rs.InputError, match="open and the short read alike"):
        rs.measure_coupling(bench, standards=8)


def test_scan_reflections_are_the_active_reflections_of_each_beam(tmp_path):
    ideal_parts = PERFECT_SURVEY + "state_gain_db = 0\nstate_phase_deg = 0\n"
    bench, _ = open_twin(twin=ideal_parts, replace=[("# beams", "beams")])
    rs.measure_coupling(bench, tmp_path / "run.h5", standards=8)
    scan = rs.read_run(tmp_path / "run.h5").scan
    for (theta, phi), reflection in zip(scan.beams_deg, scan.reflection[0], strict=True):
        beam = bench.geometry.conventional_beam(FREQ_HZ, theta, phi)
        assert reflection == pytest.approx(TRUTH @ beam / beam, abs=0.03)


@pytest.mark.whole
def test_a_reference_lets_a_bench_with_no_survey_run(tmp_path):
    bench, twin = open_twin(max_gain_loss_db=4.0)
    bench.paths = None
    calibrated = rs.calibrate_run(rs.measure_coupling(bench), reference=example("line-8")[0])
    rs.write_run(tmp_path / "run.h5", calibrated)
    stored = rs.read_run(tmp_path / "run.h5")
    assert rms_miss(stored.calibration.tx, twin.network.chains(FREQ_HZ))[1] < 0.1
    rs.run_star(bench, measured=stored, max_steps=80)
    suppression, loss = true_score(twin, "line-8", (7, 8))
    assert suppression > 38
    assert loss < 4.05


def test_a_surveyed_campaign_calibrates_by_its_paths(small_run):
    again = rs.calibrate_run(small_run)
    assert again.calibration.route == "paths"
    assert again.loop is None
    assert again.coupling.s == pytest.approx(small_run.coupling.s, abs=1e-3)


def test_cables_and_switches_cascade_from_touchstone_files(tmp_path):
    for name, through in (("rx7.cable.s2p", 0.5j), ("RX7.switch.s2p", 0.8), ("notes.s2p", 1)):
        rs.write_coupling(tmp_path / name, rs.Coupling([1e9, 3e9], [[[0, 0], [through, 0]]] * 2))
    assert read_paths(tmp_path).at("rx7", np.array([2e9])) == pytest.approx(0.4j)


@pytest.mark.whole
def test_online_mode_holds_the_phase_of_drifting_channels():
    bench, twin = open_twin(
        "panel-5x8", twin="drift_deg = 3.5\n", replace=[("samples = 8192", "samples = 4096")]
    )
    quiet = replace(twin.settings, drift_deg=0)
    drifting, twin.network._settings = twin.settings, quiet
    run = rs.measure_coupling(bench)
    twin.network._settings, twin.network._drifted_to_s = drifting, twin.clock.now_s
    wanted = rs.Weights(range(1, 41), 0.8 * bench.geometry.conventional_beam(FREQ_HZ, 20))
    start, missed_deg = twin.network.chains(FREQ_HZ), []
    online = rs.OnlineCalibration(bench, run, wanted)
    online.follow(
        900,
        100,
        lambda step: missed_deg.append(rms_miss(step.channels, twin.network.chains(FREQ_HZ))[1]),
    )
    assert rms_miss(start, twin.network.chains(FREQ_HZ))[1] > 10
    assert max(missed_deg) < 1
    assert rms_miss(twin.true_weights(wanted.ports, FREQ_HZ), wanted.values)[1] < 3


def test_online_mode_also_undoes_what_drifted_before_it_started():
    bench, twin = open_twin(twin="drift_deg = 1\n")
    run = rs.measure_coupling(bench)
    start = twin.network.chains(FREQ_HZ)
    bench.sleep(6 * 3600)
    wanted = rs.Weights(range(1, 9), np.full(8, 0.8))
    rs.OnlineCalibration(bench, run, wanted).follow(5, 1, lambda _: None)
    assert rms_miss(start, twin.network.chains(FREQ_HZ))[1] > 10
    assert rms_miss(twin.true_weights(wanted.ports, FREQ_HZ), wanted.values)[1] < 3


def test_online_mode_leaves_the_beam_alone_when_only_the_receivers_drift(monkeypatch):
    bench, twin = open_twin()
    run, wanted = rs.measure_coupling(bench), rs.Weights(range(1, 9), np.full(8, 0.8))
    drifts = np.exp(rs.StateError(0.5, 12).draw(np.random.default_rng(0), (2, 8)))
    measure, receive, readings = BenchHardware.measure, drifts[0].copy(), []

    def drifted(hardware, freq_hz):
        readings.append(freq_hz)
        return measure(hardware, freq_hz) * receive

    monkeypatch.setattr(BenchHardware, "measure", drifted)
    online = rs.OnlineCalibration(bench, run, wanted)
    assert [online.step().codes_changed for _ in range(12)][-1] == 0
    held, taken = twin.true_weights(wanted.ports, FREQ_HZ), len(readings)
    assert rms_miss(held, wanted.values)[1] < 3
    online.step()
    assert len(readings) == taken + 1  # nothing moved, so the beam was not interrupted

    receive *= 1.2j * drifts[1]
    step = online.step()
    assert step.codes_changed == 0
    assert twin.true_weights(wanted.ports, FREQ_HZ) == pytest.approx(held)
    assert np.abs(step.drift_deg).max() < 0.3
    assert rms_miss(np.exp(1j * np.radians(step.receive_drift_deg)), receive)[1] < 0.3


@pytest.mark.parametrize("standards", [0, 8])
def test_scan_reflections_stand_in_for_the_pairs_that_were_not_measured(standards):
    bench, twin = open_twin(replace=[("# tier", "tier"), ("# beams", "beams")])
    bench.paths = None
    run = rs.measure_coupling(bench, standards=standards)
    scanned, plain = (
        rs.calibrate_run(each, reference=example("line-8")[0]).calibration
        for each in (run, replace(run, scan=None))
    )
    assert (scanned.scanned_beams, plain.scanned_beams) == (len(run.scan.beams_deg), 0)
    radiating = (np.eye(8) - TRUTH) * twin.network.chains(FREQ_HZ)
    # With no survey the beams were sent through unknown channels, so these are what was scanned.
    sent = bench.spec.quantizer.nominal(run.scan.phase_codes[0], run.scan.atten_codes[0]).T
    with_scan, without = (
        rms_miss((found.error_matrix @ sent).ravel(), (radiating @ sent).ravel())[1]
        for found in (scanned, plain)
    )
    assert with_scan < without / 2

    foreign = replace(run, scan=replace(run.scan, reading=-run.scan.reading))
    with pytest.warns(UserWarning, match="scan reflections do not agree"):
        found = rs.calibrate_run(foreign, reference=example("line-8")[0]).calibration
    assert found.error_matrix == pytest.approx(plain.error_matrix)


def test_scan_reflections_bring_a_scanned_beam_closer_to_what_was_wanted():
    bench, twin = open_twin(twin=PERFECT_SURVEY, replace=[("# beams", "beams")])
    run = rs.measure_coupling(bench, standards=8)
    radiating = (np.eye(8) - TRUTH) * twin.network.chains(FREQ_HZ)
    beams = np.array([bench.geometry.conventional_beam(FREQ_HZ, *b) for b in run.scan.beams_deg]).T
    with_scan, without = (
        rms_miss((radiating @ found.calibration.compensation @ beams).ravel(), beams.ravel())[1]
        for found in (rs.calibrate_run(each, tier=1) for each in (run, replace(run, scan=None)))
    )
    assert with_scan < without / 2


def test_a_bench_of_cables_scans_through_its_divider(cli, tmp_path):
    cli("init --coupling line-8 --manual")
    outputs = 0.3 * np.exp(1j * np.arange(8))
    divider = np.pad(outputs[:, None], ((1, 0), (0, 8)))
    rs.write_coupling("divider.s9p", rs.Coupling([2e9, 3e9], [divider] * 2))
    path = tmp_path / "bench.toml"
    text = path.read_text().replace("# divider", "divider")
    path.write_text(text.replace("# beams = [[0, 0], [45, 0]]", "beams = [[0, 0]]"))
    with rs.open_bench(path) as bench:
        run = rs.measure_coupling(bench)
    near, whole = (rs.calibrate_run(run, tier=tier).calibration for tier in (1, None))
    assert near.scanned_beams == 1
    assert near.error_matrix @ outputs == pytest.approx(whole.error_matrix @ outputs, abs=0.004)
