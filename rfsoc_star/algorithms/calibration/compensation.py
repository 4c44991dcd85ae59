"""The manifold and error matrices of Zorkun et al. (2024), and three ways to invert them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.geometry import Geometry, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import require_number

INVERSES = ("ima", "newton", "direct")
ELEMENTS = {"current": -1.0, "voltage": 1.0, "ideal": 0.0}
"""The sign of S in what radiates: dipoles radiate their currents, slots their voltages."""

_WORST_CONDITION = 1e6
_MAX_ITERATIONS = 20_000
_CONVERGED = 1e-13
_BEAM_RIDGE = 0.02
_SUPERDIRECTIVE = 0.05  # holds back large currents that would hardly radiate


@dataclass(frozen=True, eq=False)
class Inverse:
    """What `invert` found.

    Attributes
    ----------
    matrix : complex array
        The inverse X.
    residual : float
        How far it is from exact, ``‖I − M·X‖₂``.
    iterations : int
        How many iterations it took.
    """

    matrix: ComplexArray
    residual: float
    iterations: int


@dataclass(frozen=True, eq=False)
class ScannedBeams:
    """What was `sent` to each port and what `returned`, with all on at once; (beams, ports).

    A port that was off has zero sent, and one that was not read has NaN returned.
    """

    sent: ComplexArray
    returned: ComplexArray

    def at_antennas(self, t: ComplexArray, r: ComplexArray) -> ScannedBeams:
        return ScannedBeams(np.nan_to_num(self.sent * t), self.returned / r)

    def unknown_pairs(self, s: ComplexArray) -> ComplexArray | None:
        """The smallest values for the NaNs of `s` that explain the beams' reflections.

        The paper puts what the known pairs leave of one beam on the diagonal, which serves that
        beam alone. Spread over the unknown pairs it serves every scanned beam at once. None means
        that the known pairs explain too little for the two to be of one array.
        """
        known = np.nan_to_num(s)
        left = self.returned - self.sent @ known.T
        expected = np.fmax(
            np.abs(self.returned) ** 2, np.abs(self.sent) ** 2 @ np.abs(known.T) ** 2
        )
        if not np.nansum(np.abs(left) ** 2) < expected[~np.isnan(left)].sum():
            return None
        found = np.zeros_like(s)
        for row, unknown in enumerate(np.isnan(s)):
            read = ~np.isnan(left[:, row])
            sent = self.sent[np.ix_(read, unknown)]
            if sent.any():
                # Beams that are much alike would otherwise amplify the states' errors.
                gram = sent @ sent.conj().T
                gram += _BEAM_RIDGE * gram.diagonal().real.mean() * np.eye(len(gram))
                found[row, unknown] = sent.conj().T @ np.linalg.solve(gram, left[read, row])
        return found


def manifold_matrix(
    s: ComplexArray,
    channels: ComplexArray,
    weights: ComplexArray,
    reflections: ComplexArray | None = None,
    element: str = "current",
) -> ComplexArray:
    """What radiates from each element because of each port's drive, for one beam.

    This is eq. 10 and 22 of Zorkun et al. (2024). With ``a = channels·weights`` it is
    ``(I − S)·diag(a)`` for dipoles. The paper has the reflections alone on the diagonal, but that
    is not what radiates.

    Parameters
    ----------
    s : complex array, shape (ports, ports)
        The S-parameters at the antenna ports. Pairs that are NaN are left out.
    channels : complex array, shape (ports,)
        The complex gain of each port's transmit chain.
    weights : complex array, shape (ports,)
        The weights that were set.
    reflections : complex array, shape (ports,), optional
        Each port's reflection coefficient with this beam on. They hold the sum over every
        neighbour, so they put the pairs that were left out onto the diagonal.
    element : {"current", "voltage", "ideal"}
        What radiates: ``I − S`` as for dipoles, ``I + S`` as for slots, or no coupling.

    Returns
    -------
    complex array, shape (ports, ports)
        Entry (m, k) is what radiates from element m because port k is driven.
    """
    if element not in ELEMENTS:
        raise InputError(f"the element must be one of {', '.join(ELEMENTS)}, not {element!r}")
    incident = channels * weights
    returned = np.nan_to_num(s) * incident
    if reflections is not None:
        returned += np.diag(np.nan_to_num(reflections * incident - returned.sum(axis=1)))
    return np.diag(incident) + ELEMENTS[element] * returned


def resampling_matrix(geometry: Geometry, shift_m: FloatArray, freq_hz: float) -> ComplexArray:
    """From currents at the nominal places to those at the shifted ones that radiate most alike.

    It is the least-squares match of the two far fields over all directions.
    """
    nominal = wavenumber(freq_hz) * geometry.positions_m
    moved, identity = nominal + wavenumber(freq_hz) * shift_m, np.eye(geometry.n_ports)
    own, across = (
        np.sinc(np.linalg.norm(moved[:, None] - other, axis=2) / np.pi)
        for other in (moved, nominal)
    )
    return identity + np.linalg.solve(own + _SUPERDIRECTIVE * identity, across - own) + 0j


def error_matrix(manifolds: ComplexArray, weights: ComplexArray) -> ComplexArray:
    """Fit the matrix that turns the weights that are set into what radiates.

    It is the least-squares M with ``manifold ≈ M·diag(weights)`` for every beam: eq. 18 and 19 of
    Zorkun et al. (2024), with conjugate transposes where the paper prints transposes.

    Parameters
    ----------
    manifolds : complex array, shape (beams, ports, ports) or (ports, ports)
        Each beam's `manifold_matrix`.
    weights : complex array, shape (beams, ports) or (ports,)
        Each beam's weights.

    Returns
    -------
    complex array, shape (ports, ports)
        M. Its inverse is the compensation matrix.

    Raises
    ------
    InputError
        If some port is driven in no beam.
    """
    weights = np.atleast_2d(weights)
    if not (power := (np.abs(weights) ** 2).sum(axis=0)).all():
        raise InputError(f"no beam drives port {power.argmin() + 1}, so its column is unknown")
    manifolds = np.reshape(manifolds, (len(weights), -1, weights.shape[1]))
    return (manifolds * weights.conj()[:, None]).sum(axis=0) / power


def invert(matrix: ComplexArray, method: str = "ima", *, word_bits: int | None = None) -> Inverse:
    """Invert an error matrix, to get the matrix that compensates for it.

    Parameters
    ----------
    matrix : complex array, shape (ports, ports)
        The matrix M.
    method : {"ima", "newton", "direct"}
        The iterative matrix approximation of Zorkun et al. (2024, eq. 24); the Newton–Schulz
        iteration ``X ← X·(2I − M·X)``, which needs no division; or a direct inverse.
    word_bits : int, optional
        Run ``"newton"`` in fixed point, with this many bits in each real number.

    Returns
    -------
    Inverse
        With the inverse X as `matrix`, the `residual` ``‖I − M·X‖₂`` and the number of
        `iterations`.

    Raises
    ------
    InputError
        If the matrix is close to singular, or the iteration stalls.
    """
    if method not in INVERSES:
        raise InputError(f"the inverse must be one of {', '.join(INVERSES)}, not {method!r}")
    if word_bits is not None:
        require_number("the word length", word_bits, 6, 48)
        if method != "newton":
            raise InputError("a word length applies to the newton inverse only")
    matrix = np.asarray(matrix, dtype=complex)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError("only a square matrix of finite numbers can be inverted")
    _, singular, right = np.linalg.svd(matrix)
    if not singular[-1] * _WORST_CONDITION > singular[0]:
        raise InputError(
            "the error matrix is singular or ill-conditioned (its singular values span "
            f"{singular[0]:.2g} to {singular[-1]:.2g}); look first at element "
            f"{np.abs(right[-1]).argmax() + 1}, which may be dead or shorted"
        )
    if method == "direct":
        inverse, iterations = np.linalg.inv(matrix), 0
    elif method == "ima":
        inverse, iterations = _ima(matrix, singular[-1])
    else:
        inverse, iterations = _newton_schulz(matrix, word_bits, singular[-1])
    residual = float(np.linalg.norm(np.eye(len(matrix)) - matrix @ inverse, 2))
    if not residual < (1e-6 if word_bits is None else 0.5):
        fix = "invert it directly" if word_bits is None else "use a longer word"
        raise InputError(f"the {method} inverse stalled at a residual of {residual:.2g}; {fix}")
    return Inverse(inverse, residual, iterations)


def _ima(matrix: ComplexArray, smallest: float) -> tuple[ComplexArray, int]:
    """Eq. 24 with B = MᴴM. As printed, with B squared, it converges to something else.

    Each step shrinks the error by 1 / (1 + σ²), so the matrix is scaled up by a power of two.
    """
    scale = 2.0 ** np.ceil(np.log2(1 / smallest))
    adjoint = scale * matrix.conj().T
    gram = adjoint @ matrix * scale
    gain = np.linalg.inv(np.eye(len(matrix)) + gram)
    inverse, last = np.zeros_like(matrix), np.inf
    for iteration in range(1, _MAX_ITERATIONS):
        step = gain @ (adjoint - gram @ inverse)
        inverse = inverse + step
        if not _CONVERGED * np.linalg.norm(inverse) < (size := float(np.linalg.norm(step))) < last:
            return scale * inverse, iteration
        last = size
    return scale * inverse, _MAX_ITERATIONS


def _newton_schulz(
    matrix: ComplexArray, word_bits: int | None, smallest: float
) -> tuple[ComplexArray, int]:
    """X ← X·(2I − M·X) from X = 2⁻ᵖMᴴ: only sums, products and shifts."""
    largest = max(2.0, np.abs(matrix).max(), 1 / smallest)
    whole_bits = int(np.floor(np.log2(largest))) + 2  # with the sign

    def stored(values: ComplexArray) -> ComplexArray:
        """Products accumulate at full width and are rounded once, as in a DSP slice."""
        if word_bits is None:
            return values
        unit = 2.0 ** (whole_bits - word_bits)
        return unit * (np.round(values.real / unit) + 1j * np.round(values.imag / unit))

    matrix, identity = stored(matrix), np.eye(len(matrix))
    norms = np.linalg.norm(matrix, 1) * np.linalg.norm(matrix, np.inf)
    inverse = stored(matrix.conj().T * 2.0 ** -np.ceil(np.log2(norms + 1e-300)))
    error = identity - stored(matrix @ inverse)
    for iteration in range(100):
        trial = stored(inverse @ (identity + error))
        trial_error = identity - stored(matrix @ trial)
        if not np.linalg.norm(trial_error) < np.linalg.norm(error):
            return inverse, iteration
        inverse, error = trial, trial_error
    return inverse, 100
