"""A search whose answer does not get worse as more gain loss is allowed.

The depth of a null on codes is partly luck, so searches at two close limits can differ by several
decibels either way. Here the search is run on a fixed grid of limits, each with a seed of its own,
from the user's limit down to where no luck could win. A looser limit then sees every answer that
mattered to a tighter one.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from rfsoc_star.algorithms.optimise.best_codes import BestCodes
from rfsoc_star.algorithms.optimise.local_model import LocalModel, find_model
from rfsoc_star.algorithms.optimise.problem import NullProblem
from rfsoc_star.algorithms.optimise.search import search_about
from rfsoc_star.array.codes import CodeTable
from rfsoc_star.units import amplitude_db, from_db, power_db

_GRID_DB = np.concatenate([np.arange(40) / 10, np.arange(16, 32) / 4, np.arange(16, 32) / 2])
_GRID_DB = np.append(_GRID_DB, np.arange(16.0, 62))
_TOLERANCE_DB = 0.5
_SIGMAS = 4.0  # good luck has a long tail
_APART = 2.5  # standard deviations
_SHARED_DB = 0.2
_LEAST_EFFORT = 0.1
# Luck averages out in a large problem, whose searches are also slow. This limits their number
# times the elements times the root of the rank.
_MOST_WORK = 6000


def search_tighter_limits(
    problem: NullProblem, table: CodeTable, rng: np.random.Generator, effort: float
) -> BestCodes:
    """The best codes of every limit on the grid that could matter at the problem's own."""
    best, seed = BestCodes(problem, table), int(rng.integers(2**63))
    limit_db = float(-amplitude_db(problem.beam.min_gain))
    rank = min(problem.rows.shape[0] * problem.rows.shape[1], problem.size)

    def search(loss_db: float) -> tuple[float, float, float]:
        """In dB: the cost found, its spread, and its fall for each dB of gain loss."""
        tighter = problem.with_min_gain(from_db(-loss_db))
        model = find_model(tighter, table)
        spread_db, slope = _outlook(tighter, model, rank) if model else (0.0, 0.0)
        # Where the curve is steep a search stands alone; where it is flat many share the work.
        share = np.clip(_SHARED_DB * slope / (spread_db + 1e-9), _LEAST_EFFORT, 1) if slope else 1.0
        own = np.random.default_rng([seed, round(1000 * loss_db)])
        found = search_about(model, tighter, table, own, effort=effort * share)
        best.offer(found.states[None])
        return np.inf if found.excess else float(power_db(found.cost)), spread_db, slope

    count = int(np.searchsorted(_GRID_DB, limit_db + 1e-9))
    grid_db = _GRID_DB[:count][::-1][: max(int(_MOST_WORK / problem.size / rank**0.5), 1)]
    cost_db, spread_db, slope = search(grid_db[0])
    if (spare_db := limit_db - grid_db[0]) > 1e-9:
        # Looser limits will not search off the grid here, so do it only where luck plays no part,
        # or at points so far apart that it cannot put them out of order.
        step_db = _GRID_DB[count] - grid_db[0]
        pitch_db = step_db / max(slope * step_db // (_APART * spread_db + 1e-9), 1)
        if best.excess or spread_db < _TOLERANCE_DB / 2:
            search(limit_db)
        elif steps := (spare_db + 1e-9) // pitch_db:
            search(grid_db[0] + steps * pitch_db)
    above_cost_db = np.inf  # one search alone may have been unlucky
    for above_db, loss_db in pairwise(grid_db):
        rise_db = slope * (above_db - loss_db)
        luckiest_db = min(above_cost_db, cost_db) + rise_db - _SIGMAS * spread_db
        if luckiest_db > power_db(best.cost) - _TOLERANCE_DB:
            break
        above_cost_db = cost_db + rise_db
        cost_db, spread_db, slope = search(loss_db)
    return best


def _outlook(problem: NullProblem, model: LocalModel, rank: int) -> tuple[float, float]:
    """The standard deviation in dB of a search's cost, and its dB for each dB of gain loss."""
    rounding = model.rounding.sum()
    cost = rounding + problem.cost(model.weights)
    # The least of many costs in d complex dimensions scatters by 5.6 / d dB. Which elements are
    # turned down adds about another decibel.
    spread_db = rounding / cost * np.hypot(1.0, 5.6 / min(rounding / model.typical_rounding, rank))
    return float(spread_db), model.gain_price * problem.beam.min_gain / (2 * cost)
