import numpy as np
import pytest
from support import FREQ_HZ

import rfsoc_star as rs
from rfsoc_star.array.geometry import direction

PANEL = rs.Geometry.grid(2, 8, 0.0625)
WANTED = direction(*np.random.default_rng(0).uniform([0, 0], [89, 360], (100, 2)).T)


def true_fields(directions):
    """Each element has a tilted beam, and re-radiates some of its neighbour's wave."""
    own = PANEL.response(FREQ_HZ, directions).reshape(-1, 2, 8)
    coupled = (own + 0.2j * np.pad(own, ((0, 0), (0, 0), (1, 0)))[..., :-1]).reshape(-1, 16)
    return (1 + directions @ [0.3, 0.2, 0.9])[:, None] * coupled


def sampled(thetas, phis, one_pole=False):
    theta, phi = (each.ravel() for each in np.meshgrid(thetas, phis))
    kept = (theta != 0) | (phi == 0) | (not one_pole)
    return rs.EmbeddedPatterns(theta[kept], phi[kept], true_fields(direction(theta, phi)[kept]))


@pytest.mark.parametrize(
    "patterns",
    [
        sampled(range(0, 181, 5), range(0, 361, 5)),
        sampled(range(0, 91, 5), range(-180, 180, 5), one_pole=True),
        sampled(range(-90, 91, 5), range(0, 181, 5)),
        sampled(range(0, 361, 5), range(0, 181, 5)),
    ],
)
def test_a_grid_gives_any_direction_however_its_angles_run(patterns):
    assert patterns.at(WANTED, PANEL, FREQ_HZ) == pytest.approx(true_fields(WANTED), abs=5e-4)


def test_the_solvers_origin_need_not_be_that_of_the_positions():
    patterns = sampled(range(0, 91, 5), range(0, 360, 5))
    moved = rs.Geometry(PANEL.positions_m + np.array([0.3, -0.2, 0.1]))
    assert patterns.at(WANTED, moved, FREQ_HZ) == pytest.approx(true_fields(WANTED), abs=5e-4)


@pytest.mark.parametrize(
    ("thetas", "phis"),
    [
        (range(0, 31, 5), range(0, 360, 5)),
        (range(0, 91, 5), range(90, 271, 5)),
        (range(0, 91, 5), range(0, 360, 90)),
    ],
)
def test_a_direction_outside_the_grid_or_between_its_cuts_is_refused(thetas, phis):
    patterns, on_a_cut = sampled(thetas, phis), direction([22], 90)
    assert patterns.at(on_a_cut, PANEL, FREQ_HZ) == pytest.approx(true_fields(on_a_cut), abs=5e-4)
    with pytest.raises(rs.InputError, match="θ = 42°, φ = 33°"):
        patterns.at(direction(42, 33), PANEL, FREQ_HZ)
