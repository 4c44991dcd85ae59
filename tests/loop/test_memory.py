"""One model for many beams and many days, on parts that are a circuit."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from real_parts import LINE, PANEL, array_of, closed_loop, parts

import rfsoc_star as rs

CIRCUIT = parts.MODELS["circuit"]
BEAMS = [(theta, 0.0) for theta in range(-20, 21, 10)]


def true_scores(hardware, results):
    for result in results:
        hardware.apply(result.weights.phase_codes, result.weights.atten_codes)
        yield hardware.score((result.theta_deg, result.phi_deg))


def next_day(spec, seed=0):
    """The same parts, with every path moved by 2° and 0.1 dB rms."""
    hardware, rng = parts.Beamformer(*array_of(spec), spec, CIRCUIT, seed), np.random.default_rng(5)
    for paths in (hardware.tx_paths, hardware.rx_paths):
        paths *= np.exp(rs.StateError(0.1, 2).draw(rng, len(paths)))
    return hardware


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    """As it is read from a file."""
    path, loop = tmp_path_factory.mktemp("days") / "run.h5", closed_loop(PANEL, CIRCUIT)[0]
    rs.write_run(path, rs.Run(coupling=array_of(PANEL)[0], loop=loop.converge(200)))
    return rs.read_run(path).loop


@pytest.mark.whole
def test_a_scan_verifies_every_beam_in_order_within_its_steps():
    loop, hardware = closed_loop(PANEL, CIRCUIT)
    results = []
    for result in loop.scan(BEAMS, max_steps=400):
        assert np.array_equal(hardware.codes[0], result.weights.phase_codes)
        results.append(result)
    assert [(each.theta_deg, each.phi_deg, each.verified) for each in results] == [
        (*beam, True) for beam in BEAMS
    ]
    assert sum(len(each.steps) for each in results) <= len(hardware.peaks_dbm) <= 400
    true_db, loss_db = np.transpose(list(true_scores(hardware, results)))
    assert (np.median(true_db) > 56, true_db.min() > 52, loss_db.max() < 3.1) == (True,) * 3
    assert [each.closed_loop_db for each in results] == pytest.approx(true_db, abs=1)
    assert [each.gain_loss_db for each in results] == pytest.approx(loss_db, abs=0.1)
    assert max(hardware.peaks_dbm) < -19
    # What the earlier beams taught shows in the very first reading of the later ones.
    assert np.median([each.open_loop_db for each in results[1:]]) > results[0].open_loop_db + 8


@pytest.mark.parametrize("max_steps", [1, 3, 5, 12, 30])
def test_beams_that_no_step_is_left_for_are_predicted_and_say_so(max_steps):
    loop, hardware = closed_loop(PANEL, CIRCUIT)
    results = list(loop.scan(BEAMS, max_steps))
    assert len(hardware.peaks_dbm) <= max_steps
    assert [each.verified for each in results] == [index < max_steps for index in range(5)]
    assert [bool(each.steps) for each in results] == [each.verified for each in results]
    for result, (true_db, _) in zip(results, true_scores(hardware, results), strict=True):
        assert result.closed_loop_db == pytest.approx(true_db, abs=1 if result.verified else 6)


@pytest.mark.parametrize("beams", [[], [10, 20], [(0, 0, 0)], [("up", 0)], [(200, 0)]])
def test_a_bad_list_of_beams_is_refused_before_any_step(beams):
    loop, hardware = closed_loop(LINE, CIRCUIT)
    with pytest.raises(rs.InputError, match="theta"):
        loop.scan(beams)
    assert not hardware.peaks_dbm


@pytest.mark.parametrize("stored", ["learned", "only steps, as by earlier releases"])
@pytest.mark.whole
def test_thirty_steps_bring_back_yesterdays_null(yesterday, stored):
    start = yesterday if stored == "learned" else replace(yesterday, learned=None, theta_deg=None)
    hardware = next_day(PANEL)
    assert next(true_scores(hardware, [yesterday]))[0] < 38
    result = rs.ClosedLoop(hardware, *array_of(PANEL), PANEL, start=start).converge(30)
    suppression, loss = hardware.score()
    assert suppression > 56
    assert (loss < 3.1, result.log, len(hardware.peaks_dbm) <= 30) == (True, (), True)
    assert result.closed_loop_db == pytest.approx(suppression, abs=1)
    assert len(result.learned.states) > len(yesterday.steps) > len(result.steps)


@pytest.mark.whole
def test_a_start_also_serves_a_new_beam(yesterday):
    reached = []
    for theta_deg, start in itertools.product((-5, 3, 8, 15), (None, yesterday)):
        hardware = next_day(spec := replace(PANEL, theta_deg=theta_deg))
        rs.ClosedLoop(hardware, *array_of(spec), spec, start=start).converge(30)
        reached.append(hardware.score())
    (fresh_db, _), (started_db, _) = np.mean(np.reshape(reached, (4, 2, 2)), axis=0)
    assert started_db > fresh_db + 2
    assert max(loss_db for _, loss_db in reached[1::2]) < 3.1


@pytest.mark.whole
def test_a_start_from_other_parts_is_found_out_and_discarded(yesterday):
    hardware = next_day(PANEL, seed=1)
    with pytest.warns(UserWarning, match="discarded"):
        result = rs.ClosedLoop(hardware, *array_of(PANEL), PANEL, start=yesterday).converge(80)
    suppression, loss = hardware.score()
    assert (suppression > 50, loss < 3.1, max(hardware.peaks_dbm) < -19) == (True,) * 3
    assert len(result.learned.states) <= 80


def test_a_start_from_another_job_or_array_is_refused():
    coupling, geometry = array_of(LINE)
    start = closed_loop(LINE, CIRCUIT)[0].converge(10)
    others = {
        "transmitted on port 1-6": (coupling, replace(LINE, tx="1-5")),
        "other receive ports": (coupling, replace(LINE, rx="8", tx="1-6")),
        "learned at 2.4 GHz": (coupling, replace(LINE, freq_hz=2.3e9)),
        "other codes": (coupling, replace(LINE, quantizer=rs.Quantizer(7))),
        "another array": (rs.Coupling(coupling.freq_hz, coupling.s[:, :, ::-1]), LINE),
    }
    for reason, (other, spec) in others.items():
        with pytest.raises(rs.InputError, match=reason):
            rs.ClosedLoop(None, other, geometry, spec, start=start)
    with pytest.raises(rs.InputError, match="must be a LoopResult"):
        rs.ClosedLoop(None, coupling, geometry, LINE, start=start.weights)


def test_what_is_learned_is_stored_in_less_than_its_table_of_states(tmp_path):
    result, sizes = closed_loop(LINE, CIRCUIT)[0].converge(100), []
    for each in (result, replace(result, learned=None), replace(result, states=None)):
        rs.write_run(
            tmp_path / "a.h5", rs.Run(coupling=array_of(LINE)[0], loop=each), overwrite=True
        )
        sizes.append((tmp_path / "a.h5").stat().st_size)
    assert 0 < sizes[0] - sizes[1] < (sizes[0] - sizes[2]) / 2


def test_tracking_goes_on_with_the_last_beam_of_a_scan_that_came_between():
    loop, hardware = closed_loop(LINE, CIRCUIT)
    loop.converge(30)
    next(tracking := loop.track())
    list(loop.scan([(10, 0)], 30))
    assert next(tracking).suppression_db == pytest.approx(hardware.score((10, 0))[0], abs=2)
