"""Weights with pattern nulls under a sidelobe cap, and STAR suppression too if it is asked for."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.nulls.bat import BatSettings, PatternFit, fly
from rfsoc_star.algorithms.nulls.design import NullDesign, NullSpec
from rfsoc_star.algorithms.nulls.job import ANY_GAIN_DB, NullJob
from rfsoc_star.algorithms.nulls.radiation import Radiation
from rfsoc_star.algorithms.nulls.search import search_nulls
from rfsoc_star.algorithms.sidelobes import MainLobe, RegionBeam
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import CodeTable, StateTable, nearest_states
from rfsoc_star.array.coupling import CouplingLike, as_coupling
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.errors import InputError
from rfsoc_star.units import amplitude_db, from_db, power_db

_CUT_DEG = np.linspace(-90, 90, 721)
_BAT_SIDELOBE_DB = -30.0
# About how well a model from S alone matches full-wave patterns, against the main lobe.
_MODEL_ERROR = from_db(-50)


@one_thread()
def solve_nulls(
    coupling: CouplingLike,
    geometry: Geometry,
    spec: NullSpec,
    *,
    patterns: EmbeddedPatterns | None = None,
    method: str = "search",
    states: StateTable | None = None,
    effort: float = 1.0,
    bat: BatSettings | None = None,
    seed: int = 0,
) -> NullDesign:
    """Find weights that put nulls in the radiation pattern, allowing for the coupling.

    The shallowest null is made as deep as the hardware's codes allow.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports.
    geometry : Geometry
        The elements' positions.
    spec : NullSpec
        The beam, the nulls, the hardware and the limits.
    patterns : EmbeddedPatterns, optional
        Each port's far field, in place of a model from the coupling.
    method : {"search", "bat"}
        Find the best continuous weights and then search the codes. Or, for comparison on a uniform
        line, use the bat algorithm of Luyen (2025). That aims at a Chebyshev pattern with the
        job's sidelobe level, and holds no hard limit. Unless the job states a main lobe, its
        sidelobes are those beyond its own pattern's first minima.
    states : StateTable, optional
        The measured weight of each code, in place of the nominal formula.
    effort : float
        Multiplies the time that the search takes.
    bat : BatSettings, optional
        The settings of ``"bat"``.
    seed : int
        Seeds the random numbers. The same seed gives the same result.

    Returns
    -------
    NullDesign
        The weights, with the nulls' predicted depths.

    Raises
    ------
    InfeasibleError
        If a null lies on the beam, or the limits cannot be met.
    """
    coupling = as_coupling(coupling)
    if method not in ("search", "bat"):
        raise InputError(f"the method must be search or bat, not {method!r}")
    job, rng = NullJob(coupling, geometry, spec, patterns), np.random.default_rng(seed)
    link, look, radiation, sectors = job.link, job.look, job.radiation, job.sectors
    beam, half_width_deg = job.beam(), job.lobe.half_width_deg
    null_rows = [radiation.rows(sector) for sector in sectors]
    table = link.tx_table(states)

    if method == "bat":
        if spec.rx is not None or patterns is not None:
            raise InputError("the bat algorithm handles neither receivers nor embedded patterns")
        values = _by_bat(radiation, link, spec, np.vstack(sectors), look, bat or BatSettings(), rng)
        values = values / (np.abs(values) / table.reach).max()
        found = None if spec.continuous else _rounded(table, values, np.vstack(null_rows))
        values = values if found is None else table.values(found)
        if spec.main_lobe_deg is None:
            beam, half_width_deg = _beyond_first_minima(radiation, look, values)
    else:
        problem = job.problem(np.vstack(null_rows), beam)
        model_error = 0.0 if patterns is not None else _MODEL_ERROR
        values, found = search_nulls(problem, table, spec, model_error, effort, rng)

    gain = beam.gain(values)
    cut_deg = _CUT_DEG if patterns is None else _own_cut(patterns, spec.phi_deg)
    cut = (
        radiation.rows(direction(cut_deg, spec.phi_deg))
        if len(cut_deg)
        else np.zeros((0, len(values)))
    )
    variances = spec.state_error.variance * np.abs(values) ** 2
    expected = [np.abs(rows @ values) ** 2 + np.abs(rows) ** 2 @ variances for rows in null_rows]
    return NullDesign(
        weights=link.weights("tx", values, found),
        model=radiation.name,
        method=method,
        freq_hz=link.freq_hz,
        theta_deg=spec.theta_deg,
        phi_deg=spec.phi_deg,
        sectors_deg=spec.sectors_deg,
        depths_db=np.array([amplitude_db(rows @ values / gain).max() for rows in null_rows]),
        with_error_db=power_db(np.array([each.max() for each in expected]) / gain**2),
        sidelobe_db=float(amplitude_db(beam.sidelobes(values)[1].max(initial=0))),
        main_lobe_deg=half_width_deg,
        main_lobe_across_deg=job.lobe.across_deg,
        gain_loss_db=float(-amplitude_db(gain)),
        suppression_db=np.nan if spec.rx is None else float(link.suppression_db(values)),
        cut_deg=cut_deg,
        before_db=amplitude_db(cut @ link.tx_conventional / beam.gain(link.tx_conventional)),
        after_db=amplitude_db(cut @ values / gain),
    )


def _own_cut(patterns: EmbeddedPatterns, phi_deg: float) -> FloatArray:
    """The signed angles at which the patterns have samples in the cut at `phi_deg`."""
    along, across = direction(90, phi_deg), direction(90, phi_deg + 90)
    known = patterns.directions[np.abs(patterns.directions @ across) < 1e-9]
    return np.unique(np.degrees(np.arctan2(known @ along, known[:, 2])).round(9))


def _by_bat(
    radiation: Radiation,
    link: Link,
    spec: NullSpec,
    nulls: FloatArray,
    look: FloatArray,
    settings: BatSettings,
    rng: np.random.Generator,
) -> ComplexArray:
    """Design for isotropic elements, then undo the coupling (eq. 6)."""
    axis, positions = principal_axes(radiation.aperture, look)[0], radiation.aperture.positions_m
    offsets = wavenumber(link.freq_hz) * (positions - positions.mean(axis=0)) @ axis
    order = np.argsort(offsets)
    pitch = np.diff(offsets[order])
    if (
        radiation.electrical_size(look)[1] > 1e-3
        or len(pitch) < 2
        or np.ptp(pitch) > 0.01 * pitch.mean()
    ):
        raise InputError("the bat algorithm is for a uniform line of three or more elements")
    sines = np.sin(np.radians(np.arange(-90, 91))) - axis @ look
    target_db = spec.max_sidelobe_db or _BAT_SIDELOBE_DB
    fit = PatternFit(offsets[order], sines, (nulls - look) @ axis, target_db, settings)
    wanted = np.empty(len(order), complex)
    wanted[order] = fly(fit, settings, rng)[0]
    own_currents = radiation.currents[np.array(link.tx) - 1]
    return np.linalg.solve(own_currents, wanted * link.tx_conventional)


def _rounded(table: CodeTable, values: ComplexArray, null_rows: ComplexArray) -> IntArray:
    """The nearest codes, at the common gain and phase at which rounding fills the nulls least."""
    gains = from_db(-np.linspace(0, 0.5, 8, endpoint=False))
    turns = np.exp(2j * np.pi / table.quantizer.n_phase * np.linspace(0, 1, 8, endpoint=False))
    candidates = nearest_states(table, np.outer(gains, turns).reshape(-1, 1) * values)
    coded = table.values(candidates)
    depths = np.abs(coded @ null_rows.T).max(axis=1) / np.abs(coded @ values.conj())
    return candidates[depths.argmin()]


def _beyond_first_minima(
    radiation: Radiation, look: FloatArray, values: ComplexArray
) -> tuple[RegionBeam, float]:
    """The sidelobe region of a line's pattern, and its main lobe's half-width on the wider side."""
    nothing = MainLobe(radiation.aperture, radiation.freq_hz, look, None, half_width_deg=0)
    cut = nothing.sidelobe_directions()[0]
    sines = cut @ principal_axes(radiation.aperture, look)[0]
    cut = cut[np.unique(sines.round(9), return_index=True)[1]]
    rows = radiation.rows(cut)
    level, peak = np.abs(rows @ values), int(np.argmax(cut @ look))
    for step in (-1, 1):
        while 0 <= peak + step < len(cut) and level[peak + step] > level[peak]:
            peak += step
    edges = []
    for step in (-1, 1):
        edge = peak
        while 0 <= edge + step < len(cut) and level[edge + step] <= level[edge]:
            edge += step
        edges.append(edge)
    outside = np.r_[: edges[0], edges[1] + 1 : len(cut)]
    beam = RegionBeam(radiation.rows(look), cut[outside], rows[outside], ANY_GAIN_DB, None)
    return beam, float(np.degrees(np.arccos((cut[edges] @ look).min())))
