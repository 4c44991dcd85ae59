"""Which file names suit each kind of output."""

from __future__ import annotations

import re
from pathlib import Path

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike

SUFFIXES = {
    "table": (".csv", ".tsv", ".mat", ".npz"),
    "coupling": (".sNp", ".ts", ".csv", ".mat", ".npz", ".h5", ".hdf5"),
    "run": (".h5", ".hdf5"),
    "report": (".html", ".htm"),
    "plot": (".png",),
    "samples": (".npy", ".mat", ".cf32", ".fc32", ".cfile", ".cf64", ".fc64"),
    "firmware": (".h", ".coe", ".mem"),
    "json": (".json",),
}
# These promise no format, or only text, so they get the kind's usual one.
_NEUTRAL = ("", ".tmp", ".temp", ".part", ".new", ".bak", ".out", ".dat")
_TEXT = (".txt", ".log")


def output_format(path: PathLike, *kinds: str, n_ports: int | None = None) -> str:
    """The format that a name asks for, as a suffix in `SUFFIXES`. The disk is not touched.

    Parameters
    ----------
    kinds : what may be written there, as keys of `SUFFIXES`, the usual one first. A table is
        weights, a codebook, positions, a layout, channel errors or a curve.
    n_ports : of a coupling, if known, to check the N of ``.sNp``.

    Raises
    ------
    InputError : if the name says a format in which none of `kinds` can be written.
    """
    suffix = Path(path).suffix.lower()
    if re.match(r"\.\d(?!z$)", suffix):  # weights_2.4GHz has no suffix
        suffix = ""
    offered = list(dict.fromkeys(each for kind in kinds for each in SUFFIXES[kind]))
    if ".sNp" in offered and (named := re.fullmatch(r"\.s(\d+)p", suffix)):
        if n_ports not in (None, int(named[1])):
            raise InputError(f"this coupling has {n_ports} ports; name it .s{n_ports}p")
        return ".sNp"
    if suffix in offered:
        return suffix
    is_text = kinds[0] in ("table", "json")
    if kinds[0] != "coupling" and (suffix in _NEUTRAL or (is_text and suffix in _TEXT)):
        return offered[0]
    *others, last = (each.replace("N", str(n_ports or "N")) for each in offered)
    raise InputError(
        f"cannot tell the format to write from the name {path}; "
        f"end it in {', '.join(others)}{' or ' if others else ''}{last}"
    )
