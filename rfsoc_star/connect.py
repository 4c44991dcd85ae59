"""Open the bench that a file describes, on the board or on the twin."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rfsoc_star.array.checks import check_layout
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.file import parse_bench
from rfsoc_star.bench.labfile import of_kind
from rfsoc_star.bench.safety import claim, unwind_on_signals
from rfsoc_star.drivers.rfsoc.vendor import load_pynq, no_board
from rfsoc_star.drivers.switches.operator import ask_at_console
from rfsoc_star.drivers.switches.routes import find_routes
from rfsoc_star.drivers.visa.models import VnaModel
from rfsoc_star.drivers.wiring import BenchConfig
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import located_from
from rfsoc_star.store.files import PathLike, read_text
from rfsoc_star.store.formats.detect import read_coupling, read_positions
from rfsoc_star.store.formats.paths import read_divider, read_paths
from rfsoc_star.twin.bench import Twin
from rfsoc_star.twin.settings import TwinSettings


def open_bench(
    path: PathLike, *, seed: int | None = None, measure_with: str | None = None
) -> Bench:
    """Open a bench file's hardware, or its twin. Use it in a ``with`` block.

    No other process can open it meanwhile, and SIGTERM unwinds like Ctrl-C. `seed` replaces the
    twin's own, and so builds it from different parts. `measure_with` names a network analyser
    of the file's to stand in for the board.
    """
    config = read_bench(path)
    if measure_with is not None:
        if measure_with not in of_kind(config.instruments, VnaModel):
            raise InputError(f"{path} has no network analyser named {measure_with}")
        config = replace(config, measure_with=measure_with)
    with ExitStack() as undo:
        undo.callback(claim(config))
        undo.callback(unwind_on_signals())
        bench = connect(config, seed)[0]
        bench.then_undo(undo.pop_all().close)
    return bench


def read_bench(path: PathLike) -> BenchConfig:
    return parse_bench(read_text(path), Path(path))


def bench_geometry(config: BenchConfig) -> Geometry:
    with _blaming(config, "array.positions: "):
        geometry = read_positions(located_from(config.source.parent, config.positions))
    with _blaming(config):
        _check_ports(config, geometry)
    return geometry


def build_twin(config: BenchConfig, geometry: Geometry) -> Twin:
    with _blaming(config):
        settings = TwinSettings.from_table(config.twin)
        if max(settings.dead + settings.swapped, default=0) > geometry.n_ports:
            raise InputError(f"twin.dead and twin.swapped: ports run from 1 to {geometry.n_ports}")
    with _blaming(config, "twin.coupling: "):
        source = located_from(config.source.parent, settings.coupling)
        antennas = read_coupling(source, freq_hz=config.spec.freq_hz)
        check_layout(geometry, antennas, config.spec.freq_hz or 0, config.positions)
        return Twin(config, settings, antennas)


def connect(config: BenchConfig, seed: int | None = None) -> tuple[Bench, Twin | None]:
    """Check everything that the file names before any hardware is touched.

    A twin's instruments are served on loopback, so the file's addresses are never contacted.
    """
    if seed is not None:
        config = replace(config, twin=config.twin | {"seed": seed})
    geometry, folder = bench_geometry(config), config.source.parent
    with _blaming(config, "paths.file: "):
        paths = read_paths(located_from(folder, config.paths)) if config.paths else None
    with _blaming(config, "manual.divider: "):
        divider = (
            read_divider(located_from(folder, config.divider), config.fed_ports)
            if config.divider
            else None
        )
    if config.board.backend != "twin":
        vendor = load_pynq(config.board) if config.needs_board else no_board()
        return Bench(config, vendor, geometry, paths, ask_at_console, divider), None

    twin = build_twin(config, geometry)
    twin.network.divider = divider
    paths = paths or twin.network.survey(np.array(config.sweep_hz))
    with ExitStack() as undo:
        undo.callback(twin.stop_serving)
        bench = Bench(
            replace(config, instruments=twin.serve()),
            twin.vendor,
            geometry,
            paths,
            twin.obey,
            divider,
        )
        bench.then_undo(undo.pop_all().close)
    return bench, twin


@contextmanager
def serving(path: PathLike, first_port: int) -> Iterator[dict[str, str]]:
    """The twin's instruments alone, with the first port fed and each ADC's tree on its first."""
    config = read_bench(path)
    if not config.instruments:
        raise InputError(f"{path} has no [instrument.NAME] tables to serve")
    twin = build_twin(config, bench_geometry(config))
    twin.stage()
    try:
        yield {name: each.address for name, each in twin.serve(first_port).items()}
    finally:
        twin.stop_serving()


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
    named |= {f"instrument.{name}.port": each.port for name, each in config.instruments.items()}
    for key, port in named.items():
        if port > geometry.n_ports:
            raise InputError(
                f"{key} has port {port}, but array.positions lists only {geometry.n_ports}; "
                "remove the port or add its position"
            )
