"""The loop's mathematics against dense algebra, planted truths and exhaustive search."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag, hadamard

from rfsoc_star.algorithms.feedback.choices import Annealing, Choices
from rfsoc_star.algorithms.feedback.element import Element, Waves
from rfsoc_star.algorithms.feedback.joint import JointFit
from rfsoc_star.algorithms.feedback.spectrum import Spectrum, walsh

BITS = (3, 2)
ERRORS = Spectrum.of(BITS, [(1.0, "bits", "bits"), (0.1, "own", "own"), (0.2, "sum", "any")])
MATCHES = Spectrum.of(BITS, [(0.5, "any", "bits"), (0.1, "own", "own")])


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def taught(element, waves, readings, noise):
    """After direct readings of these waves."""
    before = element.predict(waves)
    information = np.linalg.inv(before.covariance + noise * np.eye(len(readings)))
    return element.updated(waves, before, information @ (readings - before.mean), information)[0]


def some_waves(rng, count, drifted):
    return Waves(rng.integers(32, size=count), *normal(rng, 2, count), drifted, normal(rng, count))


def dense_posterior(errors, matches, read, readings, noise, asked):
    """With an unknown for each Walsh coefficient, and one for the drift up to each wave."""
    words, sent, returned, drifted, lever = map(np.concatenate, zip(read, asked, strict=True))
    signs, count = hadamard(32)[words], len(readings)
    rows = np.hstack([lever[:, None] * signs, returned[:, None] * signs, np.diag(sent)])
    walk = np.minimum.outer(drifted, drifted)
    prior = block_diag(np.diag(errors.variances), np.diag(matches.variances), walk)
    seen = np.vstack([np.arange(len(prior)) < 32, rows[:count]])  # first, that e(0) is about 0
    noises = np.diag([1e-3] + [noise] * count)
    gain = prior @ seen.conj().T @ np.linalg.inv(seen @ prior @ seen.conj().T + noises)
    rows = rows[count:]
    return rows @ gain @ np.append(0, readings), rows @ (
        prior - gain @ seen @ prior
    ) @ rows.conj().T


def test_the_walsh_transform_is_the_hadamard_matrix():
    values = normal(np.random.default_rng(0), 3, 512)
    assert np.allclose(walsh(values), values @ hadamard(512))


@pytest.mark.parametrize("priors", [(ERRORS, MATCHES), (MATCHES, ERRORS)])
def test_an_element_taught_in_batches_knows_what_one_dense_fit_knows(priors):
    """Also if its priors are changed only afterwards."""
    rng = np.random.default_rng(0)
    read, readings = some_waves(rng, 24, np.linspace(0.01, 0.3, 24)), normal(rng, 24)
    element = Element.unread(ERRORS, MATCHES, 1e-3)
    for batch in np.split(np.arange(24), 3):
        element = taught(element, Waves(*(each[batch] for each in read)), readings[batch], 0.01)
    element, asked = element.expecting(*priors), some_waves(rng, 6, np.full(6, 0.4))
    asked = asked._replace(returned=np.full(6, asked.returned[0]))
    mean, covariance = dense_posterior(*priors, read, readings, 0.01, asked)
    found = element.predict(asked)
    assert np.allclose(found.mean, mean)
    assert np.allclose(found.covariance, covariance)

    own, shared = covariance.diagonal().real, covariance[0].real
    doubts = [element.doubts(asked, each) for each in (False, True)]
    assert np.allclose(doubts, [own[1:], (own + own[0] - 2 * shared)[1:]])


def test_letting_words_go_changes_nothing_at_those_that_are_held():
    rng = np.random.default_rng(1)
    waves = some_waves(rng, 40, np.full(40, 0.1))
    element = taught(Element.unread(ERRORS, MATCHES, 1e-3), waves, normal(rng, 40), 0.01)
    fewer = element.holding(8)
    asked = Waves(fewer.words, *normal(rng, 2, 8), np.full(8, 0.2), normal(rng, 8))
    assert len(element.words) > 2 * len(fewer.words)
    assert np.allclose(fewer.predict(asked).mean, element.predict(asked).mean)
    assert np.allclose(fewer.predict(asked).covariance, element.predict(asked).covariance)


def test_a_joint_fit_is_the_dense_one():
    rng, count, rank, sources = np.random.default_rng(0), 7, 3, 5
    columns, roots = normal(rng, count, rank, sources), normal(rng, sources, count, count)
    kernels, miss = roots @ roots.conj().transpose(0, 2, 1), normal(rng, count, rank)
    rows = np.hstack([block_diag(*columns[:, :, n, None]) for n in range(sources)])
    covariance = rows @ block_diag(*kernels) @ rows.conj().T
    weighted, fit = np.linalg.solve(covariance, miss.ravel()), JointFit(columns, kernels, miss)
    information = rows.conj().T @ np.linalg.solve(covariance, rows)
    assert np.allclose(fit.score.ravel(), rows.conj().T @ weighted)
    assert np.allclose(
        block_diag(*fit.information), information * block_diag(*np.ones(kernels.shape))
    )
    evidence = -np.vdot(miss, weighted).real - np.linalg.slogdet(covariance)[1]
    assert fit.log_evidence == pytest.approx(evidence)
    related = normal(rng, sources, count)
    between = block_diag(*fit.information) - information
    shared = np.vdot(related, between @ related.ravel()).real
    assert fit.shared_variance(related) == pytest.approx(shared)


def test_many_elements_together_show_which_products_of_bits_matter():
    """Twelve readings of an element cannot fix 32 coefficients, but they can fix these five."""
    rng, planted = np.random.default_rng(0), [3, 6, 13, 24, 29]
    truths = normal(rng, 30, 5) @ (hadamard(32)[planted] - 1) / 3
    words = [rng.permutation(32)[:12] for _ in truths]

    def direct(words):
        ones = np.ones(len(words), complex)
        return Waves(words, ones, 0 * ones, np.zeros(len(words)), ones)

    def miss(elements):
        found = [each.predict(direct(np.arange(32))).mean for each in elements]
        return np.linalg.norm(found - truths) / np.linalg.norm(truths)

    errors, unread = ERRORS, Element.unread(ERRORS, MATCHES, 1e-6)
    elements = [taught(unread, direct(w), e[w], 1e-6) for w, e in zip(words, truths, strict=True)]
    assert miss(elements) > 0.4
    for _ in range(8):
        scores, information = map(
            walsh, map(np.array, zip(*map(Element.by_word, elements), strict=True))
        )
        errors = errors.revised(np.abs(scores[:, 0]) ** 2, information[:, 0])
        elements = [each.expecting(errors, MATCHES) for each in elements]
    assert sorted(np.argsort(errors.variances[1:])[-5:] + 1) == planted
    assert miss(elements) < 0.05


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
    assert least(Annealing(choices, rng).search(300)) == least(every)
