"""Find the elements that have died, and go on without them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.array.types import ComplexArray
from rfsoc_star.loop.answers import answers
from rfsoc_star.loop.candidates import Candidate
from rfsoc_star.loop.verification import Verification

# A change as large as this drift of every path may be one element's death.
_JUMP = np.radians(1.5) ** 2
# An element is suspected if its loss would leave less than this share of a change's power.
_UNEXPLAINED = 0.7
_MOST_SUSPECTS = 3
_SIGN_OF_LIFE = 0.35  # of the change that is due; a dead element still reflects a little


def died_since(beam: Verification, before: Candidate, fields: ComplexArray) -> bool:
    """Whether a new reading of the best codes has changed because an element died."""
    if beam.candidates.drift_since(before, fields, beam.engine.reading_noise) < _JUMP:
        return False
    sent = beam.planner.model.at(before.states).sent
    return bury(beam, suspects_for(beam, (fields - before.fields)[beam.point], sent), fields)


def suspects_for(beam: Verification, change: ComplexArray, waves: ComplexArray) -> list[int]:
    """The elements whose failure to send their part of `waves` would explain a `change`."""
    model = beam.planner.model
    left = (np.abs(change[:, None] + model.h * waves * model.live) ** 2).sum(axis=0)
    most = _UNEXPLAINED * np.linalg.norm(change) ** 2
    return [n for n in np.argsort(left)[:_MOST_SUSPECTS].tolist() if left[n] < most]


def bury(beam: Verification, suspects: list[int], fields: ComplexArray | None = None) -> bool:
    """Turn each suspect alone. If one does not answer while others do, solve again without it.

    `fields` are those of the best codes, if they have just been read.
    """
    if not suspects:
        return False
    engine, planner, best, dead = beam.engine, beam.planner, beam.best, []
    with engine.past_the_limit():
        fields = engine.take(Trial(best.states, best.level)) if fields is None else fields
        beam.found = replace(best, fields=fields)  # whose level the turns are planned from
        base, *turns = beam.witnesses(suspects)
        for turn in turns:
            seen = (engine.take(turn._replace(expected=None), [beam.point]) - fields)[beam.point]
            due = turn.expected - base.expected
            if answers(due, seen, engine.reading_noise, _SIGN_OF_LIFE) is False:
                dead.append(int(np.argmax(turn.states != base.states)))
    planner.model.acquit(set(suspects) - set(dead))
    if not dead:
        beam.found = best
        return False
    engine.vouch(fields)
    for element in dead:
        planner.model.bury(element)
        engine.report(
            f"transmit port {beam.objective.link.tx[element]} no longer answers its codes; going "
            "on without it, with its share of the gain counted as lost"
        )
    foreseen = fields.copy()
    foreseen[beam.point] = planner.model.at(best.states).fields
    if died_since(beam, replace(best, fields=foreseen), fields):  # others may have died with them
        return True
    beam.begin_again(best.states, fields)
    trial = planner.unread(planner.afresh(beam.base(beam.best), fields))[0]
    if trial.level <= beam.ceiling and engine.steps_left > 0:
        beam.try_codes(trial)
    return True
