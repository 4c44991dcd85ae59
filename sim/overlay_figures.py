"""The wideband overlay on the twin: sounding against stepped tones, and wideband signals."""

from __future__ import annotations

import tempfile
from pathlib import Path

import click
import numpy as np

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout
from rfsoc_star.connect import connect
from rfsoc_star.drivers.checking import worst
from rfsoc_star.store.examples import EXAMPLES


def bench_text(name: str, bandwidth_hz: float = 0.0) -> str:
    spec = rs.StarSpec(rx=EXAMPLES[name].rx, freq_hz=2.4e9, bandwidth_hz=bandwidth_hz)
    n_ports = rs.read_positions(name).n_ports
    return bench_template(
        Layout(n_ports=n_ports, positions=name, coupling=name, spec=spec, overlay="wideband")
    )


def band(name: str, sounding: str) -> tuple[np.ndarray, int]:
    sweep = f'start = "2.3GHz"\nstop = "2.5GHz"\npoints = 101\nsounding = {sounding}'
    text = bench_text(name).replace("# points = 11", sweep)
    bench, twin = connect(parse_bench(text, Path("bench.toml")))
    with bench:
        campaign = rs.measure_coupling(bench).campaign
    assert campaign
    assert twin
    return campaign.coupling.s, twin.overlay.captures


def worst_of(ratios: np.ndarray) -> str:
    return "{:.3f} dB, {:.2f}°".format(*worst(ratios.ravel()))


@click.command()
@click.option("--picture", type=click.Path(path_type=Path), help="The spectra, as PNG.")
@click.option("--array", "names", multiple=True, default=["line-8", "panel-5x8"])
def main(picture: Path | None, names: tuple[str, ...]) -> None:
    print("| Array | Captures: stepped / sounded | Worst difference | Pairs above −40 dB |")
    print("|---|---|---|---|")
    for name in names:
        (stepped, many), (sounded, few) = band(name, "false"), band(name, "true")
        strong = np.abs(rs.read_coupling(name).s).min(axis=0) > 0.01
        every, clear = worst_of(sounded / stepped), worst_of((sounded / stepped)[:, strong])
        print(f"| `{name}` | {many} / {few} = {many / few:.0f} | {every} | {clear} |")

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.toml").write_text(bench_text("panel-5x8", 200e6))
        with rs.open_bench(Path(folder, "bench.toml")) as bench:
            found = rs.run_wideband(bench).wideband
    assert found
    print(found, "over the noise:", found.power_dbm[:, 2] - found.power_dbm[:, 3])
    if picture:
        found.plot().savefig(picture, dpi=100, metadata={"Software": ""})


if __name__ == "__main__":
    main()
