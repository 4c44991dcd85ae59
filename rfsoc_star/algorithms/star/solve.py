"""From a coupling matrix and a job to transmit and receive weights with their figures."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.methods import Method, solve_codes, solve_continuous
from rfsoc_star.algorithms.star.zhang import GeneticSettings
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import StateError, StateTable, nearest_states
from rfsoc_star.array.coupling import Coupling, CouplingLike, as_coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InfeasibleError
from rfsoc_star.units import amplitude_db, format_ports, from_db, power_db

_JOINT_ROUNDS = 4
_MONOTONIC_EFFORT = 0.5
_SPARE_DB = 1.0
# Hardware error, not the search, limits what receive weights can do.
_RECEIVE_EFFORT = 0.1
# A bound beyond this is an exact null seen through rounding error.
_EXACT_NULL_DB = 150.0


@one_thread()
def solve_star(
    coupling: CouplingLike,
    geometry: Geometry | None,
    spec: StarSpec,
    *,
    method: str = "search",
    states: StateTable | None = None,
    effort: float = 1.0,
    genetic: GeneticSettings | None = None,
    seed: int = 0,
) -> StarDesign:
    """Find the weights that put the least transmit power into the array's own receivers.

    It minimises ``‖H·w‖²``, with H the coupling from the transmit to the receive ports, over the
    weights w that the hardware can set and that keep the limits on gain and sidelobes. If the
    coupling holds a bench's `Coupling.channels`, the codes correct for them: the weights' values
    are always the waves at the antenna ports. Likewise the receive weights' codes correct for
    `Coupling.receive_channels`.

    Parameters
    ----------
    coupling : Coupling or skrf.Network
        The S-parameters between all the array's ports.
    geometry : Geometry or None
        The elements' positions. They are not needed if the job has a channel or patterns.
    spec : StarSpec
        The ports' roles, the beam, the hardware and the limits.
    method : {"search", "round", "svd", "ga"}
        Search the codes directly. The others are for comparison: round the best continuous
        weights, or use the null-space projection or the genetic algorithm of Zhang and Zheng,
        Electronics 11(3):295, 2022.
    states : StateTable, optional
        The measured weight of each transmit code, in place of the nominal formula.
    effort : float
        Multiplies the time that the search takes. From 0.5 up, tighter limits on the gain are
        searched too, so that allowing more loss does not give a worse answer.
    genetic : GeneticSettings, optional
        The settings of ``"ga"``.
    seed : int
        Seeds the random numbers. The same seed gives the same result.

    Returns
    -------
    StarDesign
        The transmit and receive weights, with their predicted figures.

    Raises
    ------
    InputError
        If the inputs do not fit together, or a pair that the job needs was not measured.
    InfeasibleError
        If no weights were found that meet the limits. It says what can be reached.
    """
    coupling = as_coupling(coupling)
    link = Link(coupling, geometry, spec)
    warn_of_dead_ports(link)
    return solve_link(link, Method(method, effort, genetic), states, seed)


def warn_of_dead_ports(link: Link) -> None:
    if link.dead:
        action = "check it" if link.live.all() else "it is turned down and its gain counted as lost"
        warnings.warn(
            f"transmit port {format_ports(link.dead)} couples to almost nothing, so it looks dead "
            f"or unconnected; {action}. Leave it out of the transmit ports to end this warning",
            stacklevel=4,
        )


@one_thread()
def solve_link(link: Link, how: Method, states: StateTable | None, seed: int) -> StarDesign:
    """`solve_star` for a job already laid on its data."""
    spec, variance = link.spec, link.spec.state_error.variance
    tx_table, rng = link.tx_table(states), np.random.default_rng(seed)
    # With an attenuator, a dead port is turned down after the solve, so its leakage is no help.
    parked = ~link.live & (link.quantizer.n_atten > 1 or not tx_table.is_polar)
    problem = link.tx_problem(link.h * ~parked)

    def transmit(problem: NullProblem, how: Method) -> Weights:
        if spec.continuous:
            values = solve_continuous(problem, tx_table, how)
            return link.weights("tx", values * ~parked, None)
        found = solve_codes(problem, tx_table, how, rng)
        if parked.any():
            found = np.where(parked, nearest_states(tx_table, 0 * link.tx_conventional), found)
        return link.weights("tx", tx_table.values(found), found)

    tx = transmit(problem, replace(how, monotonic=how.effort >= _MONOTONIC_EFFORT))
    pairs = [(tx, _receive(link, tx, how, rng))]
    for _ in range(_JOINT_ROUNDS if spec.objective == "beam" else 0):
        joint = link.beam_problem(pairs[-1][1].values)
        tx = transmit(joint, how)
        pairs.append((tx, _receive(link, tx, how, rng)))
    isolations_db = [link.isolation_db(tx.values, rx.values, variance) for tx, rx in pairs]
    tx, rx = pairs[int(np.argmax(isolations_db))]

    conventional_db = power_db(problem.cost(link.tx_conventional))
    floor = ContinuousProblem(problem, tx_table).floor(tx.values)
    bound_db = float(conventional_db - power_db(floor))
    return StarDesign(
        spec=link.spec,
        method=how.name,
        freq_hz=link.freq_hz,
        tx=tx,
        rx=rx,
        suppression_db=float(link.suppression_db(tx.values)),
        objective_db=float(conventional_db - power_db(problem.cost(tx.values))),
        bound_db=bound_db if bound_db < _EXACT_NULL_DB else np.inf,
        with_error_db=float(link.suppression_db(tx.values, variance)),
        gain_loss_db=float(-amplitude_db(link.tx_beam.gain(tx.values))),
        sidelobe_db=link.tx_beam.sidelobe_db(tx.values),
        rx_gain_loss_db=float(-amplitude_db(link.rx_beam.gain(rx.values))),
        before_dbm=spec.element_dbm + power_db(link.receiver_power(link.tx_conventional)),
        after_dbm=spec.element_dbm + power_db(link.receiver_power(tx.values)),
        isolation_before_db=link.isolation_db(link.tx_conventional, link.rx_conventional),
        isolation_db=link.isolation_db(tx.values, rx.values),
        isolation_with_error_db=max(isolations_db),
        active_reflection=link.active_reflection(tx.values),
        dead_ports=link.dead,
        geometry=link.geometry,
    )


@one_thread()
def solve_receive(
    coupling: Coupling, geometry: Geometry | None, spec: StarSpec, tx: Weights, floor_db: float
) -> tuple[Weights, float]:
    """Receive weights and their gain loss, for `tx` that a loop has verified down to `floor_db`.

    The error of `tx` is then no longer the data sheet's, but whatever would leak that much.
    """
    link = Link(coupling, geometry, spec)
    leaked = (np.abs(link.h) ** 2).mean(axis=0).sum(axis=0) @ np.abs(tx.values) ** 2
    floor = link.receiver_power(link.tx_conventional).sum() * from_db(-floor_db) ** 2
    error = StateError(0, np.degrees(np.sqrt(min(floor / leaked, spec.state_error.variance))))
    link = Link(coupling, geometry, replace(spec, state_error=error))
    rx = _receive(link, tx, Method(), np.random.default_rng(0))
    return rx, float(-amplitude_db(link.rx_beam.gain(rx.values)))


def _receive(link: Link, tx: Weights, how: Method, rng: np.random.Generator) -> Weights:
    return receive_weights(
        link, link.rx_problem(tx.values), how, None if link.spec.continuous else rng
    )


def receive_weights(
    link: Link, problem: NullProblem, how: Method, rng: np.random.Generator | None
) -> Weights:
    """With the strongest at full amplitude. Without `rng` they are continuous.

    Attenuating every receiver alike would lose gain and win no isolation. Turning them alike
    changes nothing, so the first has phase code 0, and rounding error does not choose.
    """
    table = link.rx_table()
    beam, how = problem.beam, replace(how, effort=max(how.effort * _RECEIVE_EFFORT, 0.01))
    if len(beam.user_rows) > 1 and link.spec.rx_max_gain_loss_db is None:
        # The transmit limit may be more than these elements can give to every user at once.
        reachable = from_db(-_SPARE_DB) * beam.gain(beam.conventional)
        problem = problem.with_min_gain(min(beam.min_gain, reachable))
    try:
        if rng is None:
            values = solve_continuous(problem, table, how)
            return link.weights("rx", values / (np.abs(values) / table.largest).max(), None)
        found = solve_codes(problem, table, how, rng)
    except InfeasibleError as error:
        raise InfeasibleError(f"for the receive beam, {error}") from None
    phase, atten = link.quantizer.codes(found)
    found = link.quantizer.states((phase - phase[0]) % link.quantizer.n_phase, atten - atten.min())
    return link.weights("rx", table.values(found), found)
