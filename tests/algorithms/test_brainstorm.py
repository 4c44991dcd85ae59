"""Each part of ARGQBSO against Xie's Table 1, and the whole against a planted minimum."""

from dataclasses import astuple

import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.algorithms.alstar.brainstorm import (
    PLAIN,
    Chances,
    brainstorm,
    chances,
    grouped,
    quantum_turns,
    recombined,
)

ARGQBSO, BSO = rs.BrainstormSettings(), rs.BrainstormSettings(**PLAIN)
UNIFORM = np.repeat([1.0, 0.0], 4)
PLANTED = np.random.default_rng(5).uniform(-0.9, 0.9, 8)


def search(**settings):
    """The best idea, the history, and every batch of ideas that was scored."""
    scored = []

    def distance(ideas):
        scored.append(ideas.copy())
        return np.linalg.norm(ideas - PLANTED, axis=1)

    rng = np.random.default_rng(0)
    return *brainstorm(distance, UNIFORM, rs.BrainstormSettings(**settings), rng), scored


def test_the_settings_are_those_of_table_1():
    assert (ARGQBSO.population, ARGQBSO.groups) == (60, 10)
    course = np.array([astuple(chances(ARGQBSO, progress)) for progress in (0, 0.4, 1)])
    assert course[0] == pytest.approx([0.9, 0.7, 0.5, 0.4])
    assert course[2] == pytest.approx([0.4, 0.7, 0.5, 0.8])
    assert 0.9 > course[1, 0] > 0.4 < course[1, 3] < 0.8
    for progress in (0, 1):
        assert astuple(chances(BSO, progress))[:3] == pytest.approx([1 - 0.8, 0.4, 0.5])


@pytest.mark.parametrize("parts", [{}, PLAIN], ids=["argqbso", "bso"])
def test_a_planted_minimum_is_found_and_the_history_is_the_best_so_far(parts):
    best, history, scored = search(iterations=300, **parts)
    assert best == pytest.approx(PLANTED, abs=2e-3)
    batch_bests = np.linalg.norm(np.array(scored) - PLANTED, axis=2).min(axis=1)
    assert history == pytest.approx(np.minimum.accumulate(batch_bests))
    assert np.abs(scored).max() <= 1


def test_the_preset_start_surrounds_the_uniform_taper():
    preset, plain = (search(iterations=1, preset_start=on)[2][0] for on in (True, False))
    assert preset.mean(axis=0) / preset[:, :4].mean() == pytest.approx(UNIFORM, abs=0.15)
    assert plain.mean(axis=0) == pytest.approx(0.5, abs=0.15)


def test_k_means_groups_neighbours_and_random_grouping_deals_evenly_and_afresh():
    rng = np.random.default_rng(0)
    sides = np.repeat([-1, 1], 30)
    ideas = sides[:, None] + 0.01 * rng.normal(size=(60, 3))
    clusters, dealt = grouped(ideas, BSO, rng), grouped(ideas, ARGQBSO, rng)
    assert not set(clusters[:30]) & set(clusters[30:])
    assert set(dealt[:30]) & set(dealt[30:])
    assert (np.bincount(dealt) == 6).all()
    assert (dealt != grouped(ideas, ARGQBSO, rng)).any()


def test_new_ideas_come_from_centres_members_and_mixtures_at_the_stated_rates():
    """Ideas are the whole numbers from 10, the lowest is best, and a new centre is under 1."""
    rng, ideas = np.random.default_rng(0), np.arange(10.0, 610)[:, None]
    groups, now = np.arange(600) // 300, Chances(0.3, 0.7, 0.0, 0.0)
    rounds = np.array([recombined(ideas, ideas[:, 0], groups, now, rng)[:, 0] for _ in range(200)])
    renewed = (rounds < 1).any(axis=1)
    assert renewed.mean() == pytest.approx(0.2, abs=0.07)
    assert (rounds[~renewed] % 1 > 0).mean() == pytest.approx(0.3, abs=0.01)
    assert np.isin(rounds[~renewed], [10, 310]).mean() == pytest.approx(0.7 * 0.7, abs=0.01)


def test_the_quantum_turn_is_toward_the_best_idea_and_shrinks():
    ideas, rng = np.tile([-0.5, 0.5], (5000, 1)), np.random.default_rng(0)
    for progress in (0.5, 1):
        angle = ARGQBSO.rotation * np.exp(-ARGQBSO.epsilon * progress)
        turns = quantum_turns(ideas, np.zeros(2), ARGQBSO, progress, rng)
        assert turns.mean(axis=0) == pytest.approx([angle, -angle], rel=0.05)


def test_the_quantum_update_acts_in_the_second_half_alone():
    on, off = (np.array(search(iterations=20, quantum_update=each)[2]) for each in (True, False))
    assert (on == off).all(axis=(1, 2)).tolist() == [True] * 12 + [False] * 9
