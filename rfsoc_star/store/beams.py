"""The one answer to "which weights?": the newest result that has the beam that is asked for."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.algorithms.star.design import nearest_beam
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.store.files import PathLike, is_path
from rfsoc_star.store.formats.detect import is_run_file
from rfsoc_star.store.formats.weights import BeamKey, read_beams, write_beams
from rfsoc_star.store.runs.file import read_run
from rfsoc_star.store.runs.kind import StoredBeam
from rfsoc_star.store.runs.run import KINDS, Run, kind_of, run_around
from rfsoc_star.units import format_direction

WeightsLike = Any
"""`Weights`, a result that has some, a `Run`, or the name of a table or a run file."""

_ANGLES = ("theta_deg", "phi_deg")


@dataclass(frozen=True)
class Chosen:
    """Beams, and where they came from.

    Attributes
    ----------
    beams : one, unless a whole codebook was asked for.
    place : the file's name, or else "the run".
    result : the name of the run's result that has them; empty if they are not from a run.
    run : that run.
    is_codebook : whether they are from a set of beams, which an angle or a user tells apart.
    """

    beams: Sequence[StoredBeam]
    place: str
    result: str = ""
    run: Run | None = None
    is_codebook: bool = False

    @property
    def beam(self) -> StoredBeam:
        (beam,) = self.beams
        return beam

    @property
    def source(self) -> str:
        """In words, such as "the codebook in run.h5, at θ = 20°, φ = 0°"."""
        text = f"{KINDS[self.result].noun} in {self.place}" if self.result else self.place
        is_one_of_many = self.is_codebook and len(self.beams) == 1
        text = f"{text}, {beam_name(self.beam)}" if is_one_of_many else text
        if predicted := sum(beam.verified is False for beam in self.beams):
            share = f"{predicted} of {len(self.beams)} beams " * (len(self.beams) > 1)
            text += f" ({share}only predicted)"
        return text

    def write_codebook(self, path: PathLike) -> None:
        """Where a loop measured the beams, a column says which of them it verified."""
        beams = [(key_of(beam), beam.apertures) for beam in self.beams]
        write_beams(path, beams, [b.verified for b in self.beams if b.verified is not None])


def key_of(beam: StoredBeam) -> BeamKey:
    if beam.user:
        return {"user": beam.user}
    return {name: beam.aim.get(name, 0.0) for name in _ANGLES}


def beam_name(beam: StoredBeam) -> str:
    if beam.user:
        return f"for user {beam.user}"
    return f"at {format_direction(**key_of(beam))}"


def choose_beam(
    source: WeightsLike,
    result: str | None = None,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    user: int | None = None,
) -> Chosen:
    """`result` names the run's result to take. An angle, or a user counted from 1, picks a beam."""
    asked = zip(_ANGLES, (theta_deg, phi_deg), strict=True)
    angles = {name: angle for name, angle in asked if angle is not None}
    if user is not None and angles:
        raise InputError("give a user or an angle to choose the beam by, not both")
    if isinstance(source, Chosen):  # a command that has chosen already
        return source
    offers = _offers(source, result)
    if user is not None:
        chosen = _for_user(offers, user)
    else:
        chosen = _toward(offers, angles) if angles else _only_beam(offers)
    _warn_if_undated(chosen, offers)
    return chosen


def first_beam(run: Run, result: str | None) -> Chosen | None:
    """As `choose_beam` with no angle. Of a codebook it is the first, and None is no weights."""
    if not (result or any(KINDS[name].beams for name in run.results)):
        return None
    offers = _offers(run, result)
    if all(len(offer.beams) > 1 for offer in offers):
        return replace(offers[0], beams=offers[0].beams[:1])
    return choose_beam(run, result)


def choose_codebook(source: WeightsLike, result: str | None = None) -> Chosen:
    """The newest result that is a set of beams. A codebook is that even if it has only one."""
    offers = _offers(source, result, "codebook")
    for offer in offers:
        if result or offer.is_codebook:
            return offer
    raise InputError(f"{offers[0].place} holds no codebook")


def _offers(source: WeightsLike, result: str | None, wanted: str = "weights") -> list[Chosen]:
    """What each result can send, from the newest to the oldest."""
    if isinstance(source, Run):
        return _of_run(source, "the run", result, wanted)
    if kind_of(source):
        offers = _of_run(run_around(source), "that result", result, wanted)
        return [
            replace(offer, place=KINDS[offer.result].noun, result="", run=None) for offer in offers
        ]
    if not (isinstance(source, Weights) or is_path(source)):
        raise InputError(
            f"expected weights, a result, a run or a file's name, not a {type(source).__name__}"
        )
    if is_path(source) and _holds_only_coupling(source):
        raise InputError(f"{source} holds no {wanted}")
    if is_path(source) and is_run_file(source):
        return _of_run(read_run(source), str(source), result, wanted)
    if result:
        raise InputError(f"only a run has results to choose from, such as {result}")
    if isinstance(source, Weights):
        return [Chosen([StoredBeam(tx=source)], "the weights given")]
    rows = read_beams(source)
    beams = [_of_table(source, key, roles) for key, roles in rows]
    return [Chosen(beams, str(source), is_codebook=bool(rows[0][0]))]


def _holds_only_coupling(source: PathLike) -> bool:
    is_touchstone = re.fullmatch(r"\.(s\d+p|ts)", Path(source).suffix.lower())
    return bool(str(source) in EXAMPLES or Path(source).is_dir() or is_touchstone)


def _of_run(run: Run, place: str, result: str | None, wanted: str) -> list[Chosen]:
    offers = [
        Chosen(beams(each, vars(run)), place, name, run, KINDS[name].is_codebook)
        for name, each in reversed(run.results.items())
        if (beams := KINDS[name].beams)
    ]
    if not offers:
        raise InputError(f"{place} holds no {wanted}")
    offers = [_with_what_is_known(offer, offers) for offer in offers]
    if chosen := [offer for offer in offers if result in (None, offer.result)]:
        return chosen
    if chosen := [offer for offer in offers if result == "codebook" and offer.is_codebook]:
        return chosen
    held = ", ".join(offer.result for offer in offers)
    raise InputError(f"{place} has no result {result!r} with weights; choose from {held}")


def _with_what_is_known(offer: Chosen, offers: list[Chosen]) -> Chosen:
    """Codes that were sent again keep their receive weights and design, and gain a known drive."""
    others = defaultdict(list)
    for beam in (beam for other in offers if other is not offer for beam in other.beams):
        others[_codes(beam.tx)].append(beam)

    def completed(beam: StoredBeam) -> StoredBeam:
        for other in others[_codes(beam.tx)] if beam.tx.phase_codes is not None else ():
            if not (beam.design or beam.rx()):
                beam = replace(beam, rx=other.rx, design=other.design)
            if other.tx.backoff_db > beam.tx.backoff_db:
                beam = replace(beam, tx=replace(beam.tx, backoff_db=other.tx.backoff_db))
        return beam

    return replace(offer, beams=[completed(beam) for beam in offer.beams])


def _codes(weights: Weights) -> tuple[Any, ...]:
    codes = weights.phase_codes, weights.atten_codes
    return weights.ports, *(tuple(np.ravel(each).tolist()) for each in codes if each is not None)


def _of_table(path: PathLike, key: BeamKey, roles: dict[str, Weights]) -> StoredBeam:
    if "tx" not in roles:
        raise InputError(f"{path} has no tx weights")
    aim: dict[str, Any] = {name: key.get(name, 0.0) for name in _ANGLES if "theta_deg" in key}
    return StoredBeam(
        tx=roles["tx"],
        aim=aim | ({"rx": roles["rx"].ports} if "rx" in roles else {}),
        rx=partial(roles.get, "rx"),
        user=int(key["user"]) if "user" in key else None,
    )


def _how_to_choose(offer: Chosen) -> str:
    key = "user (--user)" if offer.beams[0].user else "angle (--theta)"
    return f"choose a beam by its {key}"


def _only_beam(offers: list[Chosen]) -> Chosen:
    newest, chosen = offers[0], next((offer for offer in offers if len(offer.beams) == 1), None)
    if chosen is None:
        is_or_holds = "holds" if newest.result else "is"
        raise InputError(f"{newest.place} {is_or_holds} a codebook; {_how_to_choose(newest)}")
    if chosen is not newest:
        warnings.warn(
            f"taking {chosen.source}, since its newest weights are a codebook; to use that, "
            f"{_how_to_choose(newest)}",
            stacklevel=4,
        )
    return chosen


def _for_user(offers: list[Chosen], user: int) -> Chosen:
    served = [(offer, beam) for offer in offers for beam in offer.beams if beam.user]
    for offer, beam in served:
        if beam.user == user:
            return replace(offer, beams=[beam])
    has = f"it has {len(served)} users' beams" if served else "it is not a codebook of users"
    raise InputError(f"{offers[0].place} has no beam for user {user}; {has}")


def _toward(offers: list[Chosen], angles: dict[str, float]) -> Chosen:
    newest, first = offers[0], offers[0].beams[0]
    if len(offers) == len(newest.beams) == 1 and "theta_deg" not in first.aim:
        # These weights do not say where they aim, so the angles do.
        return replace(newest, beams=[replace(first, aim={**first.aim, **angles})])
    theta_deg, phi_deg = (dict.fromkeys(_ANGLES, 0.0) | angles).values()
    steered = [
        (offer, beam)
        for offer in offers
        for beam in offer.beams
        if "theta_deg" in beam.aim and not beam.aim.get("channel")
    ]
    if not steered:
        remedy = _how_to_choose(newest) if first.user else "give no angle"
        raise InputError(f"{newest.place} holds no weights toward an angle; {remedy}")
    directions = [(beam.aim["theta_deg"], beam.aim["phi_deg"]) for _, beam in steered]
    offer, beam = steered[nearest_beam(directions, theta_deg, phi_deg, newest.place)]
    chosen = replace(offer, beams=[beam])
    in_codebook = any(
        o.is_codebook and key_of(b) == key_of(beam) for o, b in steered if o is not offer
    )
    if in_codebook and not beam.design:  # a scan through the codebook would meet one odd beam
        warnings.warn(
            f"taking {chosen.source}, as newer than the codebook's beam in that direction; "
            "--result codebook takes that",
            stacklevel=4,
        )
    return chosen


def _warn_if_undated(chosen: Chosen, offers: list[Chosen]) -> None:
    if chosen.run is None or chosen.result in chosen.run.history:
        return
    # What a result was worked out from is older than it, and a codebook needs an angle.
    older = (chosen.result, *KINDS[chosen.result].sources)
    rivals = [o.result for o in offers if o.result not in older and len(o.beams) == 1]
    if rivals and not chosen.is_codebook:
        warnings.warn(
            f"{chosen.place} does not record which of its results is the newest. Taking "
            f"{KINDS[chosen.result].noun}; --result {' or '.join(rivals)} takes another",
            stacklevel=4,
        )
