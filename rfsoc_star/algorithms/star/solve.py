"""From a coupling matrix and a job to transmit and receive weights with their figures."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.star.continuous import Continuum
from rfsoc_star.algorithms.star.design import StarDesign, StarSpec
from rfsoc_star.algorithms.star.link import Link
from rfsoc_star.algorithms.star.methods import Method, solve_codes, solve_continuous
from rfsoc_star.algorithms.star.problem import NullProblem
from rfsoc_star.algorithms.star.zhang import GeneticSettings
from rfsoc_star.algorithms.threads import one_thread
from rfsoc_star.array.codes import CodeTable, NominalTable, StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.pattern import Pattern
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InfeasibleError
from rfsoc_star.units import amplitude_db, power_db

_JOINT_ROUNDS = 4
# Hardware error, not the search, limits what receive weights can do.
_RECEIVE_EFFORT = 0.1
# A bound beyond this is an exact null seen through rounding error.
_EXACT_NULL_DB = 150.0


@one_thread()
def solve_star(
    coupling: Coupling,
    geometry: Geometry,
    spec: StarSpec,
    *,
    method: str = "search",
    states: StateTable | None = None,
    effort: float = 1.0,
    genetic: GeneticSettings | None = None,
    seed: int = 0,
) -> StarDesign:
    """Find the weights that put the least power into the receivers within the job's limits.

    Where the coupling carries a bench's measured channels, the codes undo them: the weights'
    values are always the waves at the antenna ports.

    Parameters
    ----------
    method : ``"search"`` over the codes; ``"round"`` the continuous optimum; or Zhang and
        Zheng's ``"svd"`` projection or ``"ga"``, which `genetic` configures.
    states : measured transmit states, in place of the nominal formula.
    effort : scales the time the search takes.

    Raises
    ------
    InfeasibleError : if no weights were found that meet the limits. It says what is reachable.
    """
    link = Link(coupling, geometry, spec)
    how, rng = Method(method, effort, genetic), np.random.default_rng(seed)
    tx_table = link.tx_table(states)
    rx_table = NominalTable(link.quantizer, np.ones(len(link.rx), complex))

    def solve(
        role: str, problem: NullProblem, table: CodeTable, how: Method
    ) -> tuple[Weights, Continuum]:
        continuum = Continuum(problem, table)
        if spec.continuous:
            return link.weights(
                role, solve_continuous(problem, table, continuum, how), None
            ), continuum
        found = solve_codes(problem, table, continuum, how, rng)
        return link.weights(role, table.values(found), found), continuum

    def receive(tx: Weights) -> Weights:
        try:
            light = replace(how, effort=max(effort * _RECEIVE_EFFORT, 0.01))
            return solve("rx", link.rx_problem(tx.values), rx_table, light)[0]
        except InfeasibleError as error:
            raise InfeasibleError(f"for the receive beam, {error}") from None

    problem = link.tx_problem()
    tx, continuum = solve("tx", problem, tx_table, how)
    pairs = [(tx, receive(tx))]
    for _ in range(_JOINT_ROUNDS if spec.objective == "beam" else 0):
        tx = solve("tx", link.beam_problem(pairs[-1][1].values), tx_table, how)[0]
        pairs.append((tx, receive(tx)))
    variance = spec.state_error.variance
    tx, rx = max(
        pairs, key=lambda pair: link.isolation_db(pair[0].values, pair[1].values, variance)
    )

    conventional_db = power_db(problem.cost(link.tx_conventional))
    bound_db = float(conventional_db - power_db(continuum.floor()))
    return StarDesign(
        spec=link.spec,
        method=method,
        freq_hz=link.freq_hz,
        tx=tx,
        rx=rx,
        suppression_db=float(link.suppression_db(tx.values)),
        objective_db=float(conventional_db - power_db(problem.cost(tx.values))),
        bound_db=bound_db if bound_db < _EXACT_NULL_DB else np.inf,
        with_error_db=float(link.suppression_db(tx.values, variance)),
        gain_loss_db=float(-amplitude_db(link.tx_beam.gain(tx.values))),
        sidelobe_db=Pattern(geometry, tx, link.freq_hz, spec.theta_deg, spec.phi_deg).sidelobe_db,
        rx_gain_loss_db=float(-amplitude_db(link.rx_beam.gain(rx.values))),
        before_dbm=spec.element_dbm + power_db(link.receiver_power(link.tx_conventional)),
        after_dbm=spec.element_dbm + power_db(link.receiver_power(tx.values)),
        isolation_before_db=link.isolation_db(link.tx_conventional, link.rx_conventional),
        isolation_db=link.isolation_db(tx.values, rx.values),
        isolation_with_error_db=link.isolation_db(tx.values, rx.values, variance),
        active_reflection=link.active_reflection(tx.values),
        geometry=geometry,
    )
