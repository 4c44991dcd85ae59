"""Open the bench that a file describes, on hardware or on the twin."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.codes import StateTable
from rfsoc_star.array.coupling import Coupling
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.paths import Paths
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.file.parse import parse_as_data, parse_bench
from rfsoc_star.bench.owner import claim
from rfsoc_star.bench.parts import Parts, assemble
from rfsoc_star.bench.remote.opening import open_remotely
from rfsoc_star.errors import InputError
from rfsoc_star.signals import unwind_on_signals
from rfsoc_star.store.examples import located_from
from rfsoc_star.store.files import PathLike, read_text
from rfsoc_star.store.formats.detect import read_coupling, read_positions
from rfsoc_star.store.formats.paths import read_divider, read_paths
from rfsoc_star.store.formats.patterns import read_patterns
from rfsoc_star.store.results import read_states
from rfsoc_star.twin.bench import Twin
from rfsoc_star.twin.on_pc import StandInsOnPc
from rfsoc_star.twin.settings import TwinSettings

_Array = tuple[Coupling, EmbeddedPatterns | None]
"""The antennas that a twin simulates."""


def open_bench(
    path: PathLike,
    *,
    seed: int | None = None,
    measure_with: str | None = None,
    remote: str | None = None,
) -> Bench:
    """Open the hardware that a bench file describes, or its simulated twin.

    Use it in a ``with`` block, which turns RF off and releases the bench however the block ends.
    No other process can open the bench meanwhile, and SIGTERM is handled like Ctrl-C.

    Parameters
    ----------
    path
        The bench file, as ``rfsoc-star init`` writes it.
    seed
        Replaces the twin's own seed, and so builds it from parts with other errors.
    measure_with
        The name of one of the file's network analysers, to read in place of the board.
    remote
        The board's name for ssh, such as ``"xilinx@board.example"``, to run the drivers there and
        all else here. It replaces the file's ``remote.host``, and ``""`` runs everything here.

    Raises
    ------
    InputError
        The file has a mistake, or its power could harm a receiver. Nothing was touched.
    HardwareError
        A device did not open. RF is off.
    """
    config = parse_as_data(read_text(path), Path(path), measure_with)
    if remote is not None:
        config = replace(config, remote=replace(config.remote, host=remote))
    with ExitStack() as undo:
        undo.callback(unwind_on_signals())
        if config.remote.host:
            bench: Bench = open_remotely(config, read_inputs, StandInsOnPc(), seed)
        else:
            config = parse_bench(config.text, config.source, measure_with)
            undo.callback(claim(config))
            bench = connect(config, seed)[0]
        bench.then_undo(undo.pop_all().close)
    return bench


def read_bench(path: PathLike, measure_with: str | None = None) -> BenchConfig:
    return parse_bench(read_text(path), Path(path), measure_with)


def bench_geometry(config: BenchConfig, parts: Parts) -> Geometry:
    with _blaming(config, "array.positions: "):
        geometry = read_positions(located_from(config.source.parent, config.positions))
    named = {f"transmit.{source}": max(ports) for source, ports in config.feeds.items()}
    named |= {f"the wiring of {each}": max(ports) for each, ports in parts.wiring.reach.items()}
    named |= {f"instrument.{name}.port": each.port for name, each in config.instruments.items()}
    for key, port in named.items():
        if port > geometry.n_ports:
            raise InputError(
                f"{config.source}: {key} has port {port}, but array.positions lists only "
                f"{geometry.n_ports}; remove the port or add its position"
            )
    return geometry


def connect(config: BenchConfig, seed: int | None = None) -> tuple[Bench, Twin | None]:
    """On this machine. Everything that the file names is checked before any hardware is touched."""
    parts = assemble(config)
    return open_parts(config.with_seed(seed), parts, **read_inputs(config, parts))


def read_inputs(config: BenchConfig, parts: Parts) -> dict[str, Any]:
    """The content of the files that the bench file names, as `open_parts` takes it."""
    folder, geometry = config.source.parent, bench_geometry(config, parts)
    inputs: dict[str, Any] = {"geometry": geometry}
    if config.paths:
        with _blaming(config, "paths.file: "):
            inputs["paths"] = read_paths(located_from(folder, config.paths))
    if config.divider:
        with _blaming(config, "manual.divider: "):
            source = located_from(folder, config.divider)
            inputs["divider"] = read_divider(source, parts.wiring.transmit_ports)
    with _blaming(config, "beamformer.states: "):
        inputs["states"] = _states(config, parts)
    if config.simulated:
        inputs["array"] = _twins_array(config, geometry)
    return inputs


def open_parts(
    config: BenchConfig,
    parts: Parts,
    *,
    geometry: Geometry,
    paths: Paths | None = None,
    divider: Paths | None = None,
    states: StateTable | None = None,
    array: _Array | None = None,
    on_pc: StandInsOnPc | None = None,
) -> tuple[Bench, Twin | None]:
    """A twin's instruments are served on loopback, so the file's addresses are never contacted."""
    twin, timing = None, dict[str, Any]()
    with ExitStack() as undo:
        if config.simulated:
            assert array
            twin = _build_twin(config, parts, geometry, array)
            undo.callback(twin.stop_serving)
            with _blaming(config):
                twin.stand_in(divider, on_pc=on_pc)
            paths = paths or twin.survey()
            timing = {"clock": twin.clock, "step_s": twin.settings.step_time}
        bench = Bench(
            config, parts, geometry, paths=paths, divider=divider, states=states, **timing
        )
        bench.then_undo(undo.pop_all().close)
    return bench, twin


@contextmanager
def serving(path: PathLike, first_port: int) -> Iterator[dict[str, str]]:
    """The twin's instruments alone, with the first port fed and each switch on its first input."""
    config = read_bench(path)
    geometry = bench_geometry(config, parts := assemble(config))
    twin = _build_twin(config, parts, geometry, _twins_array(config, geometry))
    try:
        twin.stand_in(first_port=first_port)
        if not twin.servers:
            raise InputError(f"{path} has no [reader] or [instrument.NAME] tables to serve")
        twin.stage()
        yield {name: server.address for name, server in twin.servers.items()}
    finally:
        twin.stop_serving()


def _twins_array(config: BenchConfig, geometry: Geometry) -> _Array:
    folder, freq_hz, patterns = config.source.parent, config.spec.freq_hz, None
    with _blaming(config):
        settings = TwinSettings.from_table(config.twin)
        for key in ("dead", "swapped", "failing"):
            if max(getattr(settings, key), default=0) > geometry.n_ports:
                raise InputError(f"twin.{key}: ports run from 1 to {geometry.n_ports}")
    with _blaming(config, "twin.coupling: "):
        antennas = read_coupling(located_from(folder, settings.coupling), freq_hz=freq_hz)
        check_layout(geometry, antennas, freq_hz or 0, config.positions)
    if settings.patterns and config.probe_antenna:
        with _blaming(config, "twin.patterns: "):
            patterns = read_patterns(located_from(folder, settings.patterns), freq_hz=freq_hz)
    return antennas, patterns


def _build_twin(config: BenchConfig, parts: Parts, geometry: Geometry, array: _Array) -> Twin:
    with _blaming(config):
        settings = TwinSettings.from_table(config.twin)
    with _blaming(config, "twin.coupling: "):
        return Twin(config, parts, settings, array[0], geometry, array[1])


def _states(config: BenchConfig, parts: Parts) -> StateTable | None:
    """Each port's states over the one that it is measured in: from a file, or as declared."""
    if parts.beamformer is None:
        return None
    able = parts.beamformer.abilities
    shape = len(able.ports), able.quantizer.n_phase, able.quantizer.n_atten
    if config.states:
        table = read_states(
            located_from(config.source.parent, config.states), freq_hz=config.spec.freq_hz
        )
        weights = table.for_ports(able.ports, able.quantizer).weights.reshape(shape)
    elif able.states is None:
        return None
    elif np.shape(able.states) != shape[1:]:
        raise InputError(f"the driver's table needs the shape {shape[1:]}, as its quantizer says")
    else:
        weights = np.broadcast_to(able.states, shape)
    table = StateTable(able.ports, weights, is_relative=True)
    phase, atten = able.quantizer.codes(table.for_ports(able.ports, able.quantizer).unit_state)
    if not (np.abs(weights[:, phase, atten]) > 0).all():
        raise InputError("every port needs a state for codes (0, 0), at which it is measured")
    return StateTable(able.ports, weights / weights[:, phase, atten, None, None], is_relative=True)


@contextmanager
def _blaming(config: BenchConfig, key: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{config.source}: {key}{error}") from None
