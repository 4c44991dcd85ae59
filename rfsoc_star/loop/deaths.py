"""Find the elements that have died, and go on without them."""

from __future__ import annotations

import numpy as np

from rfsoc_star.array.types import ComplexArray
from rfsoc_star.loop.answers import answers
from rfsoc_star.loop.verification import Verification
from rfsoc_star.loop.visits import Visit

# A change as large as this drift of every path may be one element's death.
_JUMP = np.radians(1.5) ** 2
# An element is suspected if its loss would leave less than this share of a change's power.
_UNEXPLAINED = 0.7
_MOST_SUSPECTS = 3


def died_since(beam: Verification, before: Visit, fields: ComplexArray) -> bool:
    """Whether a new reading of the same codes has changed because an element died."""
    if beam.visits.drift_since(before, fields, beam.engine.reading_noise) < _JUMP:
        return False
    sent = beam.planner.model.at(before.states).sent
    return lost_from(beam, (fields - before.fields)[beam.point], sent)


def lost_from(beam: Verification, change: ComplexArray, waves: ComplexArray) -> bool:
    """Whether the `change` in a reading is a dead element's failure to send its part of `waves`."""
    left = (np.abs(change[:, None] + beam.planner.model.h * waves) ** 2).sum(axis=0)
    most = _UNEXPLAINED * np.linalg.norm(change) ** 2
    return bury(beam, [n for n in np.argsort(left)[:_MOST_SUSPECTS].tolist() if left[n] < most])


def bury(beam: Verification, suspects: list[int]) -> bool:
    """Turn each suspect alone. If one does not answer while others do, solve again without it."""
    engine, planner, point = beam.engine, beam.planner, beam.point
    base, *turns = beam.witnesses(suspects)
    dead, first = [], np.zeros(0, complex)
    for turn in turns:
        first = first if len(first) else engine.take(base._replace(expected=None))
        seen = engine.take(turn._replace(expected=None), [point]) - first
        if answers(turn.expected - base.expected, seen[point], engine.reading_noise) is False:
            dead.append(int(np.argmax(turn.states != base.states)))
    planner.model.acquit(set(suspects) - set(dead))
    if not dead:
        return False
    engine.vouch(first)
    for element in dead:
        planner.model.bury(element)
        engine.report(
            f"transmit port {beam.objective.link.tx[element]} no longer answers its codes; going "
            "on without it, with its share of the gain counted as lost"
        )
    beam.begin_again(base.states, first)
    trial = planner.unread(planner.afresh(beam.base(beam.best), first))[0]
    if trial.level <= max(beam.ceiling, beam.best.level) and engine.steps_left > 0:
        beam.try_codes(trial)
    return True
