"""Choose which elements transmit, receive or rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.alstar.annealing import STAGES, Annealer
from rfsoc_star.algorithms.alstar.design import AlstarSpec, Partition
from rfsoc_star.algorithms.alstar.hu import PartitionGaSettings, evolve_layout
from rfsoc_star.algorithms.alstar.job import antenna_point, element_fields
from rfsoc_star.algorithms.alstar.layouts import ROLE_NAMES, RX, TX, Layouts, UniformPatterns
from rfsoc_star.algorithms.alstar.solve import solve_alstar
from rfsoc_star.algorithms.sidelobes import MainLobe
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.embedded import EmbeddedPatterns, about_one_origin
from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.pattern import principal_axes
from rfsoc_star.array.types import FloatArray
from rfsoc_star.errors import InfeasibleError, InputError
from rfsoc_star.progress import progress_bar
from rfsoc_star.units import amplitude_db, require_number

_GA_SIDELOBE_DB = -15.0
_MAIN_LOBE_WIDTHS = 1.5
_WIDEST_RADIUS = 0.9


@one_thread()
def solve_partition(
    coupling: CouplingLike,
    geometry: Geometry,
    spec: AlstarSpec,
    n_tx: int,
    n_rx: int,
    *,
    mirrored: bool | None = None,
    method: str = "search",
    patterns: EmbeddedPatterns | None = None,
    genetic: PartitionGaSettings | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool = False,
) -> Partition:
    """Choose which elements of a digital array transmit and receive, and their weights.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports, at the antennas.
    geometry : Geometry
        The elements' positions.
    spec : AlstarSpec
        The beams, the radios and the sidelobe limit. Its roles are not used.
    n_tx, n_rx : int
        Exactly how many elements transmit and receive. The rest stay off.
    mirrored : bool, optional
        Keep the layout symmetric in x and y. By default, only ``"ga"`` does.
    method : {"search", "ga"}
        Maximise the isolation (EII) by simulated annealing, among layouts that keep the sidelobe
        limit with uniform weights. Or, for comparison, use the genetic algorithm of Hu et al.,
        Sensors 23:5391, 2023, which judges only the patterns.
    patterns : EmbeddedPatterns, optional
        Each port's far field, for the gains. They are scaled so that their mean power peaks at
        ``spec.element_gain_db``.
    genetic : PartitionGaSettings, optional
        The settings of ``"ga"``.
    effort : float
        Multiplies the time that the search takes.
    seed : int
        Seeds the random numbers. The same seed gives the same result.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Partition
        Each port's role, and the weights to use.

    Raises
    ------
    InfeasibleError
        If no layout was found that keeps the sidelobe limit. It says how near the best came.
    """
    coupling = as_coupling(coupling)
    if method not in ("search", "ga"):
        raise InputError(f"the method must be search or ga, not {method!r}")
    require_number("the effort", effort, 0.001, 1000)
    point = antenna_point(coupling, geometry, spec)
    s = _mutual(point)
    freq_hz, look = float(point.freq_hz[0]), direction(spec.theta_deg, spec.phi_deg)
    patterns = patterns and about_one_origin(patterns, geometry, freq_hz)
    layouts = Layouts(geometry, n_tx, n_rx, method == "ga" if mirrored is None else mirrored)
    across = wavenumber(freq_hz) * geometry.positions_m @ principal_axes(geometry, look)[:2].T
    across = across[:, np.ptp(across, axis=0) > 1e-3] - across[
        :, np.ptp(across, axis=0) > 1e-3
    ].mean(axis=0)
    widths = _MAIN_LOBE_WIDTHS * 2 * np.pi / np.ptp(across, axis=0)
    # A fan beam has no round lobe, so its radius is the narrow way.
    needed = widths.max() if widths.max() < _WIDEST_RADIUS else min(widths.min(), _WIDEST_RADIUS)
    radius = spec.main_lobe_radius or float(needed)
    lobe = MainLobe(geometry, freq_hz, look, spec.max_sidelobe_db, radius=radius)
    uniform = UniformPatterns(layouts, geometry, freq_hz, look, lobe)
    rng = np.random.default_rng(seed)

    if method == "ga":
        response = geometry.response(freq_hz, look)
        realised = 1 - response @ s / response
        target_db = spec.max_sidelobe_db or _GA_SIDELOBE_DB
        settings = genetic or PartitionGaSettings()
        genes = evolve_layout(
            layouts, uniform, realised / realised.mean(), across, target_db, settings, rng
        )
    else:
        fields = element_fields(geometry, freq_hz, spec, spec.theta_deg, patterns)
        annealer = Annealer(s, fields, spec, layouts, uniform, rng)
        with progress_bar(STAGES, "choosing the aperture", "stage", progress) as bar:
            annealer.run(_starting_scores(layouts, geometry), effort, bar.update)
        chosen = annealer.best or annealer.closest
        assert chosen
        genes = chosen.genes
    sidelobes_db = amplitude_db(uniform.sidelobes(genes, fine=True))
    if spec.max_sidelobe_db is not None and sidelobes_db.max() > spec.max_sidelobe_db:
        raise InfeasibleError(
            f"no layout was found with sidelobes under {spec.max_sidelobe_db:g} dB beyond a radius "
            f"of {radius:.3g}; the best had {sidelobes_db.max():.1f} dB. "
            "Raise the limit or the radius"
        )

    roles = genes[layouts.orbit_of]
    tx, rx = (np.flatnonzero(roles == role) + 1 for role in (TX, RX))
    job = replace(spec, tx=tx, rx=rx, main_lobe_radius=radius)
    free = replace(job, max_sidelobe_db=None)
    order = np.lexsort(geometry.positions_m.T[::-1].round(6)) + 1
    left, right = np.sort(order[: len(order) // 2]), np.sort(order[len(order) // 2 :])
    # Half the array has a wider beam, whose skirt would count as a sidelobe at this radius.
    split = replace(free, tx=left, rx=right, main_lobe_radius=None)
    design, uncapped, halves = (
        solve_alstar(point, geometry, each, patterns=patterns, seed=seed)
        for each in (job, free, split)
    )
    return Partition(
        roles=tuple(ROLE_NAMES[role] for role in roles),
        method=method,
        design=design,
        uncapped=uncapped,
        halves=halves,
        uniform_sidelobes_db=sidelobes_db,
    )


def _mutual(point: Coupling) -> np.ndarray:
    """Any pair may end up transmitting and receiving, but no reflection is needed."""
    every = range(1, point.n_ports + 1)
    unknown_reflection = np.eye(point.n_ports, dtype=bool) & ~point.mask
    return replace(point, s=np.where(unknown_reflection, 0, point.s)).between(every, every)[0]


def _starting_scores(layouts: Layouts, geometry: Geometry) -> list[FloatArray]:
    """Compact layouts, which couple least: splits at several angles, and a core within a ring."""
    x, y, z = (geometry.positions_m - geometry.positions_m.mean(axis=0)).T
    if len(layouts.sizes) < geometry.n_ports:
        x, y = np.abs(x), np.abs(y)
    splits = [np.cos(a) * x + np.sin(a) * (y + z) for a in np.arange(10) * np.pi / 5 + np.pi / 4]
    radius = np.sqrt(x**2 + y**2 + z**2)
    return [layouts.summed(score) / layouts.sizes for score in (*splits, radius, -radius)]
