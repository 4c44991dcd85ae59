import numpy as np
import pytest
from scipy.linalg import null_space
from support import FREQ_HZ, PANEL_RX, example, judge

import rfsoc_star as rs
from rfsoc_star.algorithms.star.zhang import cross, mutate

PANEL = example("panel-5x8")


def test_svd_is_the_projection_of_eq_5_and_6_when_the_gain_allows():
    spec = rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=30, continuous=True, theta_deg=20)
    tx = rs.solve_star(*PANEL, spec, method="svd").tx
    basis = null_space(PANEL[0].at(FREQ_HZ).between(PANEL_RX, tx.ports)[0])
    expected = basis @ basis.conj().T @ PANEL[1].select(tx.ports).conventional_beam(FREQ_HZ, 20)
    assert tx.values == pytest.approx(expected / np.abs(expected).max())


def test_the_full_projection_is_an_exact_null_that_costs_more_than_the_papers_3_db():
    spec = rs.StarSpec(rx=PANEL_RX, max_gain_loss_db=30, continuous=True)
    suppression, loss = judge(*PANEL, rs.solve_star(*PANEL, spec, method="svd").tx, PANEL_RX)
    assert suppression > 200
    assert loss == pytest.approx(3.92, abs=0.01)


def test_the_gain_is_a_floor_where_eq_3_prints_a_ceiling():
    """Under a ceiling, switching everything off would be the best answer."""
    for method in ("search", "round", "svd", "ga"):
        design = rs.solve_star(*PANEL, rs.StarSpec(rx=PANEL_RX), method=method)
        suppression, loss = judge(*PANEL, design.tx, PANEL_RX)
        assert loss <= 3 + 1e-6
        assert suppression > 4


def test_the_steering_phase_has_the_factor_two_that_the_paper_lacks():
    step = rs.Geometry.line(2, 299_792_458 / FREQ_HZ / 2).conventional_beam(FREQ_HZ, 90)
    assert step[1] / step[0] == pytest.approx(-1)


def test_the_ga_is_phase_only_and_gains_from_more_generations():
    spec = rs.StarSpec(rx=PANEL_RX)
    short, long = (
        rs.solve_star(*PANEL, spec, method="ga", genetic=rs.GeneticSettings(generations=count))
        for count in (40, 400)
    )
    assert not long.tx.atten_codes.any()
    assert short.suppression_db + 1 < long.suppression_db < 8.29


def test_the_stopping_rule_ends_evolution_early():
    spec = rs.StarSpec(rx=PANEL_RX)
    stopped, bounded = (
        rs.solve_star(*PANEL, spec, method="ga", genetic=rs.GeneticSettings(**settings))
        for settings in ({"tolerance": 1e9, "patience": 59}, {"generations": 60, "tolerance": 0})
    )
    assert stopped.tx.values == pytest.approx(bounded.tx.values)


def test_crossover_swaps_the_tail_of_each_gene():
    parents = np.array([[0] * 200, [63] * 200])
    first, second = cross(parents, 6, 1.0, np.random.default_rng(0))
    assert set(first) == {1, 3, 7, 15, 31, 63}
    assert (first ^ second == 63).all()


def test_mutation_inverts_exactly_m_bits():
    settings = rs.GeneticSettings(mutations=50, mutation_sites=2)
    genes = mutate(np.zeros((4, 50), int), 6, settings, np.random.default_rng(0))
    assert {int(gene).bit_count() for gene in genes.flat} == {2}
