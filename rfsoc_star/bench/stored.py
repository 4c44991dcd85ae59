"""The bench that a run was made on, read as data: no driver is loaded, and nothing is opened."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.file.parse import parse_as_data
from rfsoc_star.drivers.beamformers.digital import DigitalWeights
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.run import BeamformerCodes, Run, at_measured_power
from rfsoc_star.units import parse_ports

# The twin's keys for what time does to it. They leave it the same bench.
_PASSING = re.compile(r"\s*(day|overnight_(db|deg)|step_time|failing|fail_(after|for))\s*=")
# So does the place from which it is driven: this table, as far as its last key.
_REMOTE_TABLE = re.compile(
    r"^[ \t]*\[ *remote *\].*((\n[ \t\r]*(#.*)?)*\n[ \t]*[^\s#\[].*)*", re.MULTILINE
)


@dataclass(frozen=True)
class StoredBench:
    """`spec` is its job. `codes` is None if it has no beamformer, or one whose codes are unknown.

    `fed` are the ports that can transmit.
    """

    config: BenchConfig
    spec: StarSpec
    codes: BeamformerCodes | None
    fed: tuple[int, ...]


def lasting_lines(text: str) -> list[str]:
    """The lines of a bench file that say which bench it is."""
    lines = _REMOTE_TABLE.sub("", text).splitlines()
    return [line for line in lines if line.strip() and not _PASSING.match(line)]


def stored_bench(run: Run, given_as: PathLike | None = None) -> StoredBench | None:
    """None if the run is from no bench, or with a warning if its text cannot be read.

    That is an error if a user has just given the text, as the file `given_as`.
    """
    if not run.bench:
        return None
    try:
        config = parse_as_data(run.bench, Path(given_as or "the run's bench file"))
    except InputError as error:
        if given_as:
            raise
        warnings.warn(f"{error}; its job and its codes are not used", stacklevel=2)
        return None
    fed = sorted(port for ports in config.feeds.values() for port in ports)
    fed = fed or list(range(1, run.coupling.n_ports + 1))
    spec, codes = at_measured_power(config.spec, run.levels), _codes(config, run)
    spec = replace(
        spec, tx=spec.tx or [port for port in fed if port not in parse_ports(spec.rx)] or None
    )
    if codes:
        spec = replace(spec, quantizer=codes.quantizer, state_error=codes.error)
    return StoredBench(config, spec, codes, tuple(fed))


def _codes(config: BenchConfig, run: Run) -> BeamformerCodes | None:
    if chain := config.chain:
        states = run.beamformer.states if run.beamformer else None
        return BeamformerCodes(chain.quantizer, chain.error, states)
    if run.beamformer or not config.feeds:
        return run.beamformer
    if "beamformer" not in config.drivers:
        able = DigitalWeights(()).abilities
        return BeamformerCodes(able.quantizer, able.error)
    # An older file does not hold what a driver declared, but its loop ran on those codes.
    if run.loop and run.design:
        return BeamformerCodes(run.design.spec.quantizer, run.design.spec.state_error)
    warnings.warn(
        f"that run does not record the codes of its {config.drivers['beamformer'].name} "
        "beamformer; give --phase-bits, --atten-step and --atten-max, or measure again",
        stacklevel=3,
    )
    return None


def read_job(run: RunLike) -> StarSpec:
    """The job of the bench that a run was measured on, as `star` takes it from a run file.

    Parameters
    ----------
    run : Run, str or path-like
        A run from a bench, or its file.

    Returns
    -------
    StarSpec
        With the bench's ports, beam, limits, codes and powers. Change it with
        ``dataclasses.replace``.

    Raises
    ------
    InputError
        If the run was not made on a bench.
    """
    if (bench := stored_bench(as_run(run))) is None:
        raise InputError("that run holds no bench file, so it has no job; make a StarSpec")
    return bench.spec
