"""A search whose answer does not get worse as more gain loss is allowed.

The depth of a null on codes is partly luck, so searches at two close limits can differ by several
decibels either way. Here the search is run on a fixed ladder of limits, each rung with a seed of
its own, from the user's limit down to where a rung can no longer win. A looser limit then sees
every answer that mattered to a tighter one.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.centres import Centre, find_centres
from rfsoc_star.algorithms.optimise.continuous import ContinuousProblem
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.search import search_about
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.units import amplitude_db, from_db, power_db

_RUNGS_DB = np.concatenate([np.arange(40) / 10, np.arange(16, 32) / 4, np.arange(16, 32) / 2])
_RUNGS_DB = np.append(_RUNGS_DB, np.arange(16.0, 61))
_SLOW_RUNG_DB = 0.5
_TOLERANCE_DB = 0.5
_SIGMAS = 5.0  # good luck has a long tail
_LEAST_EFFORT = 0.1
_CENTRES = 2
_SCATTER = 1.5
# Luck averages out in a large problem, whose rungs are also slow. This limits their number times
# the elements times the root of the rank.
_MOST_WORK = 6000


def search_ladder(
    problem: NullProblem, table: CodeTable, rng: np.random.Generator, effort: float
) -> BestCodes:
    """The best codes of every rung that could matter at the problem's own limit."""
    best, seed = BestCodes(problem, table), int(rng.integers(2**63))
    limit_db = float(-amplitude_db(problem.beam.min_gain))

    rungs_db = _RUNGS_DB[: np.searchsorted(_RUNGS_DB, limit_db + 1e-9)][::-1]
    step_db, on_path = 0.1, not ContinuousProblem(problem, table).is_ring
    if not on_path:  # local descent is slow
        step_db, rungs_db = _SLOW_RUNG_DB, rungs_db[rungs_db % _SLOW_RUNG_DB == 0]

    def climb(loss_db: float) -> tuple[float, float, float]:
        """Search one rung. In dB: its cost, that cost's spread, and its slope with the limit."""
        rung = problem.with_min_gain(from_db(-loss_db))
        centres = find_centres(rung, table, ContinuousProblem(rung, table))
        spread_db, slope = _outlook(rung, table, centres[0]) if centres else (0.0, 0.0)
        # Where the curve is steep a rung stands alone; where it is flat many share the work.
        share = np.clip(step_db * slope / (spread_db + 1e-9), _LEAST_EFFORT, 1) if slope else 1.0
        own = np.random.default_rng([seed, round(1000 * loss_db)])
        # Which elements to turn down is itself a search, so try some other first guesses.
        for _ in range(round(_CENTRES * np.sqrt(effort) * share) * (spread_db > 0.5 and slope > 0)):
            guess = centres[0].relaxed.weights * np.exp(_SCATTER * own.normal(size=rung.size))
            centres += find_centres(rung, table, ContinuousProblem(rung, table), guess)
        found = search_about(rung, table, centres, own, effort=effort * share)
        best.offer(found.states[None])
        return np.inf if found.excess else float(power_db(found.cost)), spread_db, slope

    rungs_db = rungs_db[: max(int(_MOST_WORK / problem.size / _rank(problem) ** 0.5), 1)]
    cost_db, spread_db, slope = climb(rungs_db[0])
    # The limit itself is no rung, so it is searched only where it offers more than luck does.
    spare_db = limit_db - rungs_db[0]
    worthwhile = spread_db < max(_TOLERANCE_DB / 2, spare_db * slope)
    if spare_db > 1e-9 and (worthwhile or best.excess or not on_path):
        climb(limit_db)
    above_cost_db = np.inf  # one rung alone may have been unlucky
    for above_db, loss_db in pairwise(rungs_db):
        luckiest_db = (
            min(above_cost_db, cost_db) + slope * (above_db - loss_db) - _SIGMAS * spread_db
        )
        if luckiest_db > power_db(best.cost) - _TOLERANCE_DB:
            break
        above_cost_db = cost_db + slope * (above_db - loss_db)
        cost_db, spread_db, slope = climb(loss_db)
    return best


def _rank(problem: NullProblem) -> int:
    return min(problem.rows.shape[0] * problem.rows.shape[1], problem.size)


def _outlook(problem: NullProblem, table: CodeTable, centre: Centre) -> tuple[float, float]:
    """The standard deviation in dB of a search's cost, and its dB for each dB of gain loss."""
    plan, share = centre.plans(problem, table)[0], centre.rounding_share(problem, table)
    rounding = plan.rounding.sum()
    # The least of many costs in d complex dimensions scatters by 5.6 / d dB. Which elements a
    # centre turns down adds about another decibel.
    spread_db = share * np.hypot(1.0, 5.6 / min(rounding / plan.typical, _rank(problem)))
    return float(spread_db), centre.gain_price * problem.beam.min_gain * share / (2 * rounding)
