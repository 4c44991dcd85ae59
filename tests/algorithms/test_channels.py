import numpy as np
import pytest
from support import FREQ_HZ, example

import rfsoc_star as rs
from rfsoc_star.algorithms.calibration.channels import to_antenna_plane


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
