"""ALSTAR weights, and their figures over angle, power and trade."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from rfsoc_star.algorithms.alstar.alternate import Objective, Tapers, alternate, scattered_starts
from rfsoc_star.algorithms.alstar.brainstorm import PLAIN, BrainstormSettings, brainstorm
from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSpec, AlstarSweep
from rfsoc_star.algorithms.alstar.job import AlstarJob
from rfsoc_star.algorithms.alstar.limited import CappedStep, ScannedBeam, on_codes
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.coupling import CouplingLike, as_coupling
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.progress import progress_bar

METHODS = ("ao", "argqbso", "bso")
_CAPPED_ROUNDS = 8
_CAPPED_TOLERANCE_DB = 0.03
_PARETO_POINTS = 21


@one_thread()
def solve_alstar(
    coupling: CouplingLike,
    geometry: Geometry,
    spec: AlstarSpec,
    *,
    patterns: EmbeddedPatterns | None = None,
    taper_for_deg: Sequence[float] | None = None,
    method: str = "ao",
    swarm: BrainstormSettings | None = None,
    seed: int = 0,
) -> AlstarDesign:
    """Find the transmit and receive weights of a fully digital array.

    By default they maximise the effective isotropic isolation (EII), which `AlstarDesign` defines.
    The noise model is that of Xie et al. (2022) and Hu et al. (2023).

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports, at the antennas.
    geometry : Geometry
        The elements' positions.
    spec : AlstarSpec
        The ports' roles, the beams, the radios and the limits.
    patterns : EmbeddedPatterns, optional
        Each port's far field, for the gains. They are scaled so that their mean power peaks at
        ``spec.element_gain_db``.
    taper_for_deg : sequence of float, optional
        Find one taper (the weights apart from their steering phases) that serves all these θ best
        on average. The weights returned are that taper, steered to ``spec.theta_deg``.
    method : {"ao", "argqbso", "bso"}
        Alternating optimisation, which improves the two beams in turn. The others are swarm
        searches, for comparison; see `BrainstormSettings`.
    swarm : BrainstormSettings, optional
        The settings of those searches.
    seed : int
        Seeds the random numbers. The same seed gives the same result.

    Returns
    -------
    AlstarDesign
        Both beams' weights, with their predicted figures.

    Raises
    ------
    InputError
        If the coupling is not at the antenna ports, or a pair that is needed was not measured.
    InfeasibleError
        If the sidelobe limit cannot be met.
    """
    coupling = as_coupling(coupling)
    if method not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    job, rng = AlstarJob(coupling, geometry, spec, patterns), np.random.default_rng(seed)
    thetas_deg = list(taper_for_deg) if taper_for_deg is not None else [spec.theta_deg]
    if not thetas_deg:
        raise InputError("the taper needs at least one angle")
    if method == "ao":
        tapers = _by_alternation(job, thetas_deg)
    elif spec.max_sidelobe_db is not None:
        raise InputError(f"{method} cannot limit sidelobes; use the default method")
    else:
        settings = swarm or BrainstormSettings()
        settings = replace(settings, **PLAIN) if method == "bso" else settings
        tapers = _by_swarm(job.objective(thetas_deg), settings, rng)

    here = job.objective([spec.theta_deg])
    t, r = tapers[0] * here.tx_steer[0], tapers[1] * here.rx_steer[0]
    tx, rx = Weights(job.tx, t / np.abs(t).max()), Weights(job.rx, r / np.abs(r).max(), role="rx")
    if quantizer := spec.quantizer:
        sides = [tx, rx]
        # The receive codes are chosen last, so they can make up for the transmit ones.
        for side, model in enumerate((job.model, job.model.flipped())):
            own, other = sides[side], sides[1 - side]
            beam = job.beam(own.ports, spec.theta_deg)
            phase, atten = quantizer.codes(
                on_codes(model.form(other.values), own.values, beam, quantizer, rng)
            )
            sides[side] = replace(
                own, values=quantizer.nominal(phase, atten), phase_codes=phase, atten_codes=atten
            )
        tx, rx = sides
    return job.design(tx, rx, method)


def evaluate_alstar(
    coupling: CouplingLike,
    geometry: Geometry,
    spec: AlstarSpec,
    tx: Weights,
    rx: Weights,
    *,
    patterns: EmbeddedPatterns | None = None,
) -> AlstarDesign:
    """Predict a digital array's figures with weights from anywhere.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports, at the antennas.
    geometry : Geometry
        The elements' positions.
    spec : AlstarSpec
        The direction and the radios. Its roles are not used.
    tx, rx : Weights
        The transmit and the receive weights, whose ports set the roles.
    patterns : EmbeddedPatterns, optional
        Each port's far field, for the gains. They are scaled so that their mean power peaks at
        ``spec.element_gain_db``.

    Returns
    -------
    AlstarDesign
        Those weights, with their figures.
    """
    coupling = as_coupling(coupling)
    job = AlstarJob(coupling, geometry, replace(spec, tx=tx.ports, rx=rx.ports), patterns)
    return job.design(tx, rx, "given")


@one_thread()
def sweep_alstar(
    coupling: CouplingLike,
    geometry: Geometry,
    spec: AlstarSpec,
    *,
    thetas_deg: Sequence[float] = (),
    powers_dbm: Sequence[float] = (),
    pareto: bool = False,
    patterns: EmbeddedPatterns | None = None,
    progress: bool = False,
) -> AlstarSweep:
    """Solve a digital array afresh at each of several angles, powers or trades.

    The weights are continuous.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports, at the antennas.
    geometry : Geometry
        The elements' positions.
    spec : AlstarSpec
        The job, of which one setting at a time is varied.
    thetas_deg : sequence of float
        The angles from +z, in degrees. They are also given one taper, to show what that costs.
    powers_dbm : sequence of float
        The total transmit powers, in dBm.
    pareto : bool
        Also trace how radiated power (EIRP) trades against sensitivity (EIS).
    patterns : EmbeddedPatterns, optional
        Each port's far field, for the gains. They are scaled so that their mean power peaks at
        ``spec.element_gain_db``.
    progress : bool
        Show a progress bar.

    Returns
    -------
    AlstarSweep
        The figures of each design, without its weights.

    Raises
    ------
    InputError
        If there is nothing to sweep.
    """
    coupling = as_coupling(coupling)
    jobs = [("angle", replace(spec, theta_deg=float(theta))) for theta in thetas_deg]
    jobs += [("power", replace(spec, power_dbm=float(power))) for power in powers_dbm]
    # EII is EIRP over EIS, so the three-way trade has only this one degree of freedom.
    shares = np.linspace(0.02, 0.98, _PARETO_POINTS * pareto)
    jobs += [("pareto", replace(spec, trade=(0.0, share, 1 - share))) for share in shares]
    if not jobs:
        raise InputError("give angles, powers or pareto=True to sweep")
    rows = []

    def add(series: str, job: AlstarJob, tapers: Tapers, theta_deg: float) -> None:
        here = job.objective([theta_deg])
        figures = job.figures(tapers[0] * here.tx_steer[0], tapers[1] * here.rx_steer[0], theta_deg)
        rows.append({"series": series, "trade": job.spec.trade, **figures})

    whole = AlstarJob(coupling, geometry, spec, patterns)
    shared = _by_alternation(whole, thetas_deg) if len(thetas_deg) else None
    with progress_bar(len(jobs), "solving", "design", progress) as bar:
        for series, each in jobs:
            job = AlstarJob(coupling, geometry, each, patterns)
            add(series, job, _by_alternation(job, [each.theta_deg], shared), each.theta_deg)
            bar.update()
    if shared:
        for theta_deg in thetas_deg:
            add("taper", whole, shared, float(theta_deg))
    columns = {f.name: np.array([row[f.name] for row in rows]) for f in fields(AlstarSweep)}
    return AlstarSweep(series=tuple(columns.pop("series").tolist()), **columns)


def _by_alternation(
    job: AlstarJob, thetas_deg: Sequence[float], also_from: Tapers | None = None
) -> Tapers:
    objective = job.objective(thetas_deg)
    t, r = scattered_starts(objective)
    if also_from:
        t, r = np.vstack([t, also_from[0]]), np.vstack([r, also_from[1]])
    best = alternate(objective, (t, r))
    if job.spec.max_sidelobe_db is None:
        return best
    tx_step, rx_step = (
        CappedStep(ScannedBeam([job.beam(ports, theta) for theta in thetas_deg], steers), role)
        for ports, steers, role in (
            (job.tx, objective.tx_steer, "transmit"),
            (job.rx, objective.rx_steer, "receive"),
        )
    )
    return alternate(
        objective,
        best,
        (tx_step, rx_step),
        tolerance_db=_CAPPED_TOLERANCE_DB,
        max_rounds=_CAPPED_ROUNDS,
    )


def tapers_of(ideas: FloatArray, n_tx: int) -> Tapers:
    """Eq. 21: an idea is the real parts of both tapers, then their imaginary parts."""
    real, imag = np.split(ideas, 2, axis=-1)
    both = real + 1j * imag
    return both[..., :n_tx], both[..., n_tx:]


def uniform_idea(n_tx: int, n_rx: int) -> FloatArray:
    """The idea whose tapers are both uniform."""
    return np.repeat([1.0, 0.0], n_tx + n_rx)


def _by_swarm(
    objective: Objective, settings: BrainstormSettings, rng: np.random.Generator
) -> Tapers:
    n_tx, n_rx = objective.tx_row.shape[1], objective.rx_row.shape[1]
    best, _ = brainstorm(
        lambda ideas: objective.shortfall_db(*tapers_of(ideas, n_tx)),
        uniform_idea(n_tx, n_rx),
        settings,
        rng,
    )
    return tapers_of(best, n_tx)
