import numpy as np
import pytest
from support import FREQ_HZ, example

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.channels import to_antenna_plane
from rfsoc_star.algorithms.star.states import StateBelief, StateModel


def test_reciprocity_recovers_planted_chains_and_masks_a_dead_one():
    rng = np.random.default_rng(0)
    s = example("line-8")[0].at(FREQ_HZ).s
    s = (s + s.transpose(0, 2, 1)) / 2
    r, t = rng.uniform(0.5, 2, (2, 1, 8)) * np.exp(2j * np.pi * rng.random((2, 1, 8)))
    t[0, 4] = 0
    surveyed = np.where(np.arange(8) == 2, t, np.nan)
    bench = rs.Coupling(FREQ_HZ, r[:, :, None] * s * t[:, None], plane="bench", sigma=1e-6)
    antenna = to_antenna_plane(bench, r, surveyed, np.arange(4))
    alive = np.arange(8) != 4
    assert antenna.s[:, :, alive] == pytest.approx(s[:, :, alive])
    assert antenna.channels[:, alive] == pytest.approx(t[:, alive] / np.abs(t[0, :4]).mean())
    assert not antenna.mask[:, :, 4].any()


def test_one_reading_for_each_bit_predicts_every_state():
    quantizer, error, rng = rs.Quantizer(), rs.StateError(), np.random.default_rng(0)
    states = np.arange(quantizer.n_states)
    planted = (states[:, None] >> np.arange(12) & 1) @ error.draw(rng, 12) / 6**0.5
    truth = quantizer.nominal(*quantizer.codes(states)) * np.exp(planted)
    expected = quantizer.nominal(*quantizer.codes(np.arange(quantizer.n_states)))
    belief, base = StateBelief(StateModel(quantizer, error), expected), 1234
    unlearned = np.linalg.norm(belief.weights() / truth - 1)
    probed = [0, *(base ^ 1 << bit for bit in range(12))]
    belief.observe([(state, base, truth[state] - truth[base], 1e-10) for state in probed])
    assert np.linalg.norm(belief.weights() / truth - 1) < unlearned / 3
    doubt = belief.doubt(base)
    assert doubt[base] == pytest.approx(0, abs=1e-12)
    assert doubt[base ^ 1] < doubt[base ^ 3] / 100
