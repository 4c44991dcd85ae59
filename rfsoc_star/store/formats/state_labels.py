"""From the labels that makers give a part's states to its codes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rfsoc_star.errors import InputError
from rfsoc_star.store.formats.notation import quantity, real_number
from rfsoc_star.units import MAX_PORTS

# 5p625deg is how a file's name spells 5.625°. A hyphen after a word or a number is no minus sign.
_NUMBER_IN_NAME = re.compile(
    r"(0x[0-9a-f]+|(?:(?<![a-z0-9])-)?\d+(?:\.\d+|[p,]\d+(?=[_ ]?(?:deg|db)))?)(?:[_ ]?(deg|°|db))?"
)
_OTHER_POINT = re.compile(r"(?<=\d)(p(?=\d)|_(?=\d+(?:[_ ]?(?:deg|db)|$)))")
_REFERENCE = re.compile(r"(?<![a-z])ref(erence)?(?![a-z])")  # a data sheet's name for state 0
_WORDS_BEFORE = {
    "port": r"port|el|elem|element|ch|channel|ant|tx",
    "atten_code": r"a|att|attn|atten|attenuator|attenuation|g|gain",
}
_ROUNDING_DEG = 0.7  # 22° and 23° both stand for 22.5°


def labels_in_names(files: Sequence[Path]) -> dict[str, list[str]]:
    """Each file's port, phase state and attenuator state, as far as the names differ in them."""
    stems = [_REFERENCE.sub("0", file.stem.lower()) for file in files]
    # 22p5 and 22_5 are one number if other names, such as 45, have one there.
    fewest = min(len(_NUMBER_IN_NAME.findall(stem)) for stem in stems)
    stems = [
        _OTHER_POINT.sub(".", s) if len(_NUMBER_IN_NAME.findall(s)) > fewest else s for s in stems
    ]
    parts = [_NUMBER_IN_NAME.split(stem) for stem in stems]
    for file, own in zip(files, parts, strict=True):
        if len(own) != len(parts[0]):
            raise InputError(
                f"{file.name} and {files[0].name} in {file.parent} are not named alike; keep one "
                "file for each state, named like state0.s2p or 22.5deg.s2p"
            )
    labels: dict[str, list[str]] = {}
    for at in range(1, len(parts[0]), 3):
        found = [own[at].replace("p", ".") + (own[at + 1] or "") for own in parts]
        if len(set(found)) == 1:
            continue
        column = _column_of(parts[0][at - 1], found)
        place, earlier = str(files[0].parent), labels.setdefault(column, found)
        # A name may give its state twice, as a code and in degrees.
        if earlier != found and codes_of(place, column, earlier) != codes_of(place, column, found):
            raise InputError(
                f"the names in {place} differ in several numbers; say what each is, as "
                "in port1_phase3_atten0.s2p"
            )
    if "phase_code" not in labels:
        raise InputError(
            f"{files[0].parent} needs a file for each phase state, named like state0.s2p or "
            "22.5deg.s2p"
        )
    return labels


def _column_of(before: str, labels: list[str]) -> str:
    """By the labels' unit, or the word before them. The A of ``HMC649A_3`` is no attenuator."""
    if any(label.endswith(("deg", "°")) for label in labels):
        return "phase_code"
    word = "".join(re.findall("[a-z]{2,}|[a-z]$", before)[-1:])
    unnamed = "atten_code" if labels[0].endswith("db") else "phase_code"
    return next((c for c, said in _WORDS_BEFORE.items() if re.fullmatch(said, word)), unnamed)


def ports_of(place: str, labels: Sequence[str]) -> list[int]:
    """Counted from 1, though the labels may count from 0."""
    values = [real_number(label) for label in labels]
    for label, value in zip(labels, values, strict=True):
        if value is None or value % 1 or not 0 <= value <= MAX_PORTS:
            raise InputError(f"{place}: {label[:40]!r} is not a port's number")
    if from_zero := 0 in values:
        warnings.warn(f"{place} counts from 0; its element 0 is port 1 here", stacklevel=2)
    return [int(value or 0) + from_zero for value in values]


def codes_of(place: str, column: str, labels: Sequence[str], unit: str = "") -> list[int]:
    """The codes of states that are counted, written in binary or hex, or named by their nominal
    degrees or decibels. `unit` is the one in their heading, if any."""
    distinct = {label.lower() for label in labels}
    prefix = "(0x)?" if unit == "hex" else "0x"
    if all(re.fullmatch(prefix + "[0-9a-f]{1,5}", label) for label in distinct):
        return [int(label, 16) for label in labels]
    if not unit and all(re.fullmatch("(0b)?[01]{1,17}", label) for label in distinct):
        return [int(label, 2) for label in labels]
    found = [quantity(label) for label in labels]
    if None in found:
        raise InputError(f"{place}: the state {labels[found.index(None)][:40]!r} is not a number")
    values = np.array([each[0] for each in found if each])
    values = np.abs(values) if (values <= 0).all() else values
    unit = unit or max(each[1] for each in found if each)
    is_whole = not (unit or (values % 1).any() or values.min() < 0 or values.max() >= 2**16)
    codes = values
    if not (is_whole and 1 in np.diff(np.unique(values))):
        nominal = _of_degrees(values) if column == "phase_code" else _of_decibels(values)
        if nominal is None and not is_whole:
            raise InputError(
                f"{place}: the states are not in even steps; give each its {column}, from 0"
            )
        codes = values if nominal is None or (is_whole and column != "phase_code") else nominal
    elif values.min() == 1 and (top := int(values.max())) & (top - 1) == 0:
        warnings.warn(f"{place} counts from 1; its state 1 is {column} 0 here", stacklevel=2)
        codes = values - 1
    return codes.astype(int).tolist()


def _of_degrees(values: np.ndarray) -> np.ndarray | None:
    """The smallest step gives the number of bits."""
    turned = values % 360
    count = 2 ** np.rint(np.log2(360 / turned[turned > 0].min(initial=180)))
    steps = turned * count / 360
    fits = np.abs(steps - np.rint(steps)).max() <= min(_ROUNDING_DEG * count / 360, 0.2)
    return np.rint(steps) % count if fits and count <= 2**16 else None


def _of_decibels(values: np.ndarray) -> np.ndarray | None:
    steps = values / values[values > 0].min(initial=1e3)
    fits = np.abs(steps - np.rint(steps)).max() < 0.1 and 0 <= steps.min() <= steps.max() < 2**16
    return np.rint(steps) if fits else None
