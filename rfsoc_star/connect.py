"""Open the bench that a file describes, on the board or on the twin."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.drivers.bench import Bench
from rfsoc_star.drivers.benchfile import parse_bench
from rfsoc_star.drivers.operator import ask_at_console
from rfsoc_star.drivers.routing import find_routes
from rfsoc_star.drivers.vendor import load_pynq
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import located_from
from rfsoc_star.store.files import PathLike, read_text
from rfsoc_star.store.formats import read_coupling, read_positions
from rfsoc_star.store.surveys import read_paths
from rfsoc_star.twin.bench import Twin
from rfsoc_star.twin.settings import TwinSettings


def open_bench(path: PathLike, *, seed: int | None = None) -> Bench:
    """Open a bench file's hardware, or its twin. Use it in a ``with`` block.

    `seed` replaces the twin's own, and so builds it from different parts.
    """
    return connect(parse_bench(read_text(path), Path(path)), seed)[0]


def connect(config: BenchConfig, seed: int | None = None) -> tuple[Bench, Twin | None]:
    """Check everything that the file names before any hardware is touched."""
    if seed is not None:
        config = replace(config, twin=config.twin | {"seed": seed})
    folder = config.source.parent
    with _blaming(config, "array.positions: "):
        geometry = read_positions(located_from(folder, config.positions))
    with _blaming(config):
        _check_ports(config, geometry)
    with _blaming(config, "paths.file: "):
        paths = read_paths(located_from(folder, config.paths)) if config.paths else None
    if config.board.backend != "twin":
        return Bench(config, load_pynq(), geometry, paths, ask_at_console), None

    with _blaming(config):
        settings = TwinSettings.from_table(config.twin)
        if settings.dead and max(settings.dead) > geometry.n_ports:
            raise InputError(f"twin.dead: ports run from 1 to {geometry.n_ports}")
    with _blaming(config, "twin.coupling: "):
        antennas = read_coupling(located_from(folder, settings.coupling))
        check_layout(geometry, antennas, config.spec.freq_hz or 0, config.positions)
        twin = Twin(config, settings, antennas)
    paths = paths or twin.network.survey(np.array(config.sweep_hz))
    return Bench(config, twin.vendor, geometry, paths, twin.obey), twin


@contextmanager
def _blaming(config: BenchConfig, key: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{config.source}: {key}{error}") from None


def _check_ports(config: BenchConfig, geometry: Geometry) -> None:
    routes = find_routes(config.receivers, config.switches)
    named = {f"transmit.{dac}": max(ports) for dac, ports in config.feeds.items()}
    named |= {
        f"switch.{route.hops[-1][0]}.inputs": route.source
        for route in routes
        if isinstance(route.source, int) and route.source > geometry.n_ports
    }
    for key, port in named.items():
        if port > geometry.n_ports:
            raise InputError(
                f"{key} has port {port}, but array.positions lists only {geometry.n_ports}; "
                "remove the port or add its position"
            )
