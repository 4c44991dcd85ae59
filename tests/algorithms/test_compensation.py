"""Zorkun's matrices, and the corrections to the paper's equations."""

import numpy as np
import pytest
from support import FREQ_HZ, example

import rfsoc_star as rs
from rfsoc_star.array.neighbours import within_tier

COUPLING, GEOMETRY = example("panel-5x8")
S = COUPLING.at(FREQ_HZ).s[0]
T = np.exp(rs.StateError(1, 50).draw(np.random.default_rng(0), 40))
ERRORS = (np.eye(40) - S) * T
BEAM = GEOMETRY.conventional_beam(FREQ_HZ, 40, 20)


@pytest.mark.parametrize("method", ["ima", "newton"])
@pytest.mark.parametrize("scale", [1, 0.01, 30])
def test_the_iterations_equal_direct_inversion(method, scale):
    inverse = rs.invert(scale * ERRORS, method)
    assert np.abs(scale * inverse.matrix - np.linalg.inv(ERRORS)).max() < 1e-11
    assert inverse.residual < 1e-11


def test_eq_24_as_printed_converges_to_something_else():
    b = np.linalg.matrix_power(ERRORS.conj().T @ ERRORS, 2)
    fixed_point = np.linalg.solve(b, ERRORS.conj().T)
    assert np.linalg.norm(np.eye(40) - ERRORS @ fixed_point, 2) > 1 > rs.invert(ERRORS).residual


def test_each_bit_of_word_length_halves_the_fixed_point_residual():
    residuals = [rs.invert(ERRORS, "newton", word_bits=bits).residual for bits in (14, 18, 22)]
    assert np.diff(np.log2(residuals)) == pytest.approx(-4, abs=0.7)
    matrix = rs.invert(ERRORS, "newton", word_bits=14).matrix
    assert np.array_equal(matrix * 2**11, np.round(matrix * 2**11))
    with pytest.raises(rs.InputError, match="longer word"):
        rs.invert(ERRORS, "newton", word_bits=6)


def test_a_singular_matrix_is_refused_and_the_element_named():
    with pytest.raises(rs.InputError, match=r"singular or ill-conditioned.*element 8"):
        rs.invert(ERRORS * np.where(np.arange(40) == 7, 1e-9, 1))


def test_least_squares_over_beams_needs_the_conjugate_transpose():
    beams = np.array([BEAM, 1j * BEAM])  # with a plain transpose their normal equations vanish
    manifolds = np.array([rs.manifold_matrix(S, T, beam) for beam in beams])
    assert rs.error_matrix(manifolds, beams) == pytest.approx(ERRORS)


@pytest.mark.parametrize(("element", "sign"), [("current", -1), ("voltage", 1)])
def test_scan_reflections_make_up_for_the_pairs_that_a_tier_leaves_out(element, sign):
    incident = T * BEAM
    radiated = incident + sign * S @ incident
    near = np.where(within_tier(GEOMETRY, 1), S, np.nan)
    without, with_scan = (
        rs.manifold_matrix(near, T, BEAM, reflections, element).sum(axis=1)
        for reflections in (None, S @ incident / incident)
    )
    assert with_scan == pytest.approx(radiated)
    assert np.abs(without - radiated).max() > 0.1
