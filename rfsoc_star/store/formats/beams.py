"""Pick one beam out of a table of weights, a codebook or a run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rfsoc_star.algorithms.star.design import Codebook, StarDesign
from rfsoc_star.array.weights import Weights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.detect import is_run_file
from rfsoc_star.store.formats.weights import codebook_key, read_beam, read_user_beam, read_weights
from rfsoc_star.store.runs.file import read_run
from rfsoc_star.store.runs.run import Run

_ANGLES = ("theta_deg", "phi_deg")


@dataclass(frozen=True)
class StoredBeam:
    """Transmit weights, the `StarSpec` fields that say where they aim, and their run."""

    weights: Weights
    steering: dict[str, Any]
    run: Run | None = None


def read_stored_beam(
    path: PathLike,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    user: int | None = None,
) -> StoredBeam:
    """An angle or a user, counted from 1, picks a codebook's beam."""
    asked = zip(_ANGLES, (theta_deg, phi_deg), strict=True)
    angles = {name: angle for name, angle in asked if angle is not None}
    if not is_run_file(path):
        return _from_table(path, angles, user)
    run = read_run(path)
    if run.nulls and not (run.design or run.codebook or user):
        aim = {name: getattr(run.nulls, name) for name in _ANGLES}
        return StoredBeam(run.nulls.weights, aim, run)
    design = _design_for_user(path, run, user) if user else _design_at(path, run, angles)
    weights = run.loop.weights if run.loop and design is run.design else design.tx
    names = (*_ANGLES, "channel", "patterns", "max_sidelobe_db")
    return StoredBeam(weights, {name: getattr(design.spec, name) for name in names}, run)


def _from_table(path: PathLike, angles: dict[str, float], user: int | None) -> StoredBeam:
    if user:
        return StoredBeam(read_user_beam(path, user), {})
    if angles and codebook_key(path) == "angle":
        angles = dict.fromkeys(_ANGLES, 0.0) | angles
        return StoredBeam(read_beam(path, **angles), angles)
    return StoredBeam(read_weights(path), angles)


def _design_for_user(path: PathLike, run: Run, user: int) -> StarDesign:
    designs = [design for design in run.codebook or () if design.spec.channel]
    if user > len(designs):
        raise InputError(f"{path} has no beam for user {user}; it has {len(designs)} users' beams")
    return designs[user - 1]


def _design_at(path: PathLike, run: Run, angles: dict[str, float]) -> StarDesign:
    if run.design and not angles:
        return run.design
    held = [*([run.design] if run.design else []), *reversed(tuple(run.codebook or ()))]
    if not held and run.loop:
        raise InputError(
            f"{path} holds a null from a bench with no reference path, which does not outlast "
            "its run; use `run` to find it again"
        )
    if not held:
        raise InputError(f"{path} holds no weights")
    steered = tuple(design for design in held if not design.spec.channel)
    if not steered:
        remedy = "choose a beam by its user (apply --user)" if run.codebook else "give no angle"
        raise InputError(f"{path} holds weights toward measured channels; {remedy}")
    if not angles:
        raise InputError(f"{path} holds a codebook; choose a beam by its angle")
    return Codebook(steered).at(**dict.fromkeys(_ANGLES, 0.0) | angles)
