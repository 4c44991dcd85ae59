from functools import cache

import numpy as np
import pytest
from support import FREQ_HZ, SWEEP, db, example, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.bench.reference import MeasuredReference


def error_db(bench, twin):
    measured = rs.measure_coupling(bench).campaign.coupling
    truth = np.array([true_bench_plane(bench, twin, freq_hz) for freq_hz in measured.freq_hz])
    return db(np.abs(measured.s - truth).max() / np.abs(truth).max()), measured, truth


@pytest.mark.whole
def test_the_panel_is_recovered_at_the_bench_plane_with_honest_uncertainties():
    worst_db, measured, truth = error_db(*open_twin("panel-5x8"))
    assert measured.plane == "bench"
    assert worst_db < -62
    assert np.sqrt(np.mean(np.abs((measured.s - truth) / measured.sigma) ** 2)) == pytest.approx(
        1, abs=0.2
    )


def test_a_sweep_is_recovered_although_every_retune_scrambles_the_phase():
    assert error_db(*open_twin(replace=SWEEP))[0] < -62


def test_it_goes_wrong_without_the_reference_after_each_retune(monkeypatch):
    first = cache(MeasuredReference)
    monkeypatch.setattr("rfsoc_star.bench.bench.MeasuredReference", first)
    monkeypatch.setattr(MeasuredReference, "refresh", lambda self: None)
    assert error_db(*open_twin(replace=SWEEP))[0] > -10


@pytest.mark.filterwarnings("ignore:.*not passive")
def test_it_goes_wrong_with_the_adc_at_the_dacs_rate(monkeypatch):
    monkeypatch.setattr("rfsoc_star.drivers.rfsoc.tuning._GUARD_BINS", 0)
    assert error_db(*open_twin(replace=[("[board]", '[board]\nadc_rate = "4915.2MHz"')]))[0] > -10


def test_with_a_perfect_survey_the_antennas_and_channels_themselves_come_back():
    bench, twin = open_twin(twin="vna_gain_db = 0\nvna_phase_deg = 0\n")
    coupling, truth = rs.measure_coupling(bench).coupling, example("line-8")[0].at(FREQ_HZ)
    error = np.abs(coupling.s - truth.s)[0]
    assert coupling.plane == "antenna"
    assert db(error[~np.eye(8, dtype=bool)].max() / np.abs(truth.s).max()) < -55
    assert np.diag(error) == pytest.approx(0.1, abs=0.002)  # the circulators' leakage
    chains = twin.network.chains(FREQ_HZ)
    assert coupling.channels[0] == pytest.approx(chains / np.abs(chains[:6]).mean(), abs=0.003)


def test_leakage_of_the_reference_through_poor_switches_is_subtracted():
    bench, twin = open_twin(
        twin="receive_loss_db = 36\n", replace=[("isolation_db = 90", "isolation_db = 40")]
    )
    _, measured, truth = error_db(bench, twin)
    background = rs.measure_coupling(bench).campaign.background
    assert np.abs(measured.s - truth).max() < 0.15 * np.abs(background).min()


def test_a_dead_element_is_named_and_the_rest_still_serve():
    bench, _ = open_twin(twin='dead = "3"\n')
    with pytest.warns(UserWarning, match="port 3 seems dead"):
        run = rs.measure_coupling(bench)
    with pytest.raises(rs.InputError, match="port 3 is dead"):
        rs.solve_star(run.coupling, run.geometry, bench.spec)
    assert (
        rs.solve_star(
            run.coupling, run.geometry, rs.StarSpec(rx="7,8", tx="1,2,4-6")
        ).suppression_db
        > 10
    )
