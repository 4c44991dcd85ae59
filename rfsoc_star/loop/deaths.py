"""Find the elements that have died, and go on without them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfsoc_star.algorithms.feedback.objective import Trial
from rfsoc_star.array.types import ComplexArray, IntArray
from rfsoc_star.loop.answers import answers
from rfsoc_star.loop.candidates import Candidate
from rfsoc_star.loop.verification import Verification

# A change as large as this drift of every path may be one element's death.
_JUMP = np.radians(1.5) ** 2
# An element is suspected if its loss would leave less than this share of a change's power.
# Readings that were taken to tell the elements apart must be explained better.
_UNEXPLAINED, _UNEXPLAINED_BY_LOOKS = 0.7, 0.35
_MOST_SUSPECTS = 3


def died_since(beam: Verification, before: Candidate, fields: ComplexArray) -> bool:
    """Whether a new reading of the best codes has changed because an element died."""
    if beam.candidates.drift_since(before, fields, beam.engine.reading_noise) < _JUMP:
        return False
    return bury(
        beam, suspects_at(beam, before.states, (fields - before.fields)[beam.point]), fields
    )


def suspects_at(
    beam: Verification, states: IntArray, change: ComplexArray, shares: ComplexArray | None = None
) -> list[int]:
    """The elements whose death would explain a `change` in a reading at or near these codes.

    Each has a column of `shares`, which it failed to add. By default that is its whole wave.
    """
    model, most = beam.planner.model, _UNEXPLAINED
    points = [model.at(states)]
    if looks := beam.planner.looks(points[0]):
        with beam.engine.past_the_limit():
            read = [beam.engine.take(look, [beam.point])[beam.point] for look in looks]
        points, shares, most = (
            [model.at(look.states) for look in looks],
            None,
            _UNEXPLAINED_BY_LOOKS,
        )
        change = np.concatenate(read) - np.concatenate([point.fields for point in points])
    if shares is None:
        shares = np.vstack(
            [model.as_added(model.columns(p) * p.sent * model.live, p.states) for p in points]
        )
    left = (np.abs(change[:, None] + shares) ** 2).sum(axis=0)
    most *= float(np.linalg.norm(change)) ** 2
    return [n for n in np.argsort(left)[:_MOST_SUSPECTS].tolist() if left[n] < most]


def bury(beam: Verification, suspects: list[int], fields: ComplexArray | None = None) -> bool:
    """Turn each suspect alone. If one does not answer while others do, solve again without it.

    `fields` are those of the best codes, if they have just been read.
    """
    live = beam.planner.model.live
    beam.planner.model.acquit(n for n in suspects if not live[n])  # or it would be suspected again
    if not (suspects := [n for n in suspects if live[n]]):
        return False
    engine, planner, best = beam.engine, beam.planner, beam.best
    is_silent: dict[int, bool] = {}
    with engine.past_the_limit():
        fields = engine.take(Trial(best.states, best.level)) if fields is None else fields
        beam.found = replace(best, fields=fields)  # whose level the turns are planned from
        base, *turns = beam.witnesses(suspects)
        is_apart = (base.states != best.states).any()
        before = engine.take(base._replace(expected=None), [beam.point]) if is_apart else fields
        for turn in turns:
            seen = (engine.take(turn._replace(expected=None), [beam.point]) - before)[beam.point]
            due = turn.expected - base.expected
            element = int(np.argmax(turn.states != base.states))
            failed = answers(due, seen, engine.reading_noise, beam.sign_of_life) is False
            is_silent[element] = failed and is_silent.get(element, True)
    dead = [element for element, silent in is_silent.items() if silent]
    planner.model.acquit(set(suspects) - set(dead))
    if not dead:
        beam.found = best
        return False
    engine.vouch(fields)
    for element in dead:
        planner.model.bury(element)
        side = "transmit" if element < len(beam.objective.link.tx) else "receive"
        engine.report(
            f"{side} port {planner.model.ports[element]} no longer answers its codes; going "
            "on without it, with its share of the gain counted as lost"
        )
    foreseen = fields.copy()
    foreseen[beam.point] = planner.model.as_read(planner.model.at(best.states).fields)
    if died_since(beam, replace(best, fields=foreseen), fields):  # others may have died with them
        return True
    beam.begin_again(best.states, fields)
    trial = planner.unread(planner.afresh(beam.base(beam.best), fields))[0]
    if trial.level <= beam.ceiling and engine.steps_left > 0:
        beam.try_codes(trial)
    return True
