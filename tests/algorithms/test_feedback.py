"""The loop's mathematics against dense algebra and exhaustive search."""

import itertools

import numpy as np
import pytest

import rfsoc_star as rs
from rfsoc_star.algorithms.feedback.choices import Choices, Odds
from rfsoc_star.algorithms.feedback.kalman import Covariance
from rfsoc_star.algorithms.feedback.parts import CodeProcess
from rfsoc_star.algorithms.feedback.priors import UNEXPLAINED


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_deferred_updates_give_the_same_covariance_as_dense_ones():
    rng, size = np.random.default_rng(0), 250
    covariance, dense = Covariance(size, 20), np.eye(size, dtype=complex)
    places = covariance.extend(size)
    covariance.add(places, dense)
    for _ in range(25):
        explained = 0.01 * normal(rng, 7, size)
        covariance.subtract(np.pad(explained, ((0, 0), (1, 0))))
        dense -= explained.conj().T @ explained
        sources, row = rng.choice(size, 3, replace=False), rng.normal(size=3)
        covariance.redefine(places[sources[0]], row, places[sources], 0.5)
        change = np.eye(size)
        change[sources[0], sources] = row
        dense = change @ dense @ change.T
        dense[sources[0], sources[0]] += 0.5
    assert np.allclose(covariance.times(np.eye(size), places)[:, 1:], dense)
    assert np.allclose(covariance.blocks(places[None])[0], dense)


def test_held_states_are_exact_and_the_whole_table_agrees_with_single_states():
    rng, quantizer = np.random.default_rng(0), rs.Quantizer(4, 1.0, 10.0)
    process = CodeProcess(quantizer, 2, 5, list(UNEXPLAINED), with_bits=True)
    for now, states in enumerate(rng.integers(quantizer.n_states, size=(9, 2)), 1):
        process.hold(states, np.arange(2), now)
    unknowns = normal(rng, 2, process.size)
    rows, left = process.rows(np.tile(np.arange(quantizer.n_states), (2, 1)))
    values = np.einsum("nsk,nk->ns", rows, unknowns)
    assert np.allclose(process.everywhere(unknowns).reshape(2, -1), values, atol=1e-6)
    assert (left < 1e-9).sum(axis=1).tolist() == [5, 5]
    assert left[[0, 1], states] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_what_exhaustive_search_finds(seed):
    rng = np.random.default_rng(seed)
    choices = Choices(
        shifts=0.1 * normal(rng, 6, 6),
        matches=0.1 * normal(rng, 6, 6),
        coupling=0.1 * normal(rng, 6, 6),
        penalty=1e-4 * rng.random((6, 6)),
        field=0.1 * normal(rng, 1, 2),
        rows=normal(rng, 1, 2, 6),
        room=np.array([-0.05]),
        limits=np.ones((1, 6), complex),
        spacing=np.full(6, 0.1),
    )

    def least(combinations):
        changes, costs = choices.outcomes(combinations)
        return costs[changes.real.sum(axis=1) >= 0.05].min()

    every = np.array(list(itertools.product(range(6), repeat=6)))
    assert least(Odds(choices, rng).search(300)) == least(every)
