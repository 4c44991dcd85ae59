"""The search beside rounding, SoftNull and LoneSTAR on Rice University's measured LensFD array.

DATA is LensFDpostpro/channels_cali.mat from westzhicanchen/MIMOFD4precpSense. Ports 1-64
transmit toward one user at a time and 65-80 receive, within 3 dB of gain loss.
"""

from __future__ import annotations

import click
import numpy as np
from scipy.io import loadmat
from star_peers import lonestar, softnull

import rfsoc_star as rs
from rfsoc_star.algorithms.star.link import Link

SITES = [f"{lens}-{room}" for room in ("indoor", "stadium") for lens in ("no", "sm", "md", "lg")]
COLUMNS = ("Search", "Rounding", "LoneSTAR", "SoftNull", "SoftNull, total power")


def scores(coupling: rs.Coupling, channel: np.ndarray) -> list[float]:
    spec = rs.StarSpec(rx="65-80", channel=channel)
    link = Link(coupling, None, spec)
    designs = [rs.solve_star(coupling, None, spec, method=name) for name in ("search", "round")]
    return [
        *(design.suppression_db for design in designs),
        lonestar(link),
        softnull(link),
        softnull(link, total_power=True),
    ]


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, dir_okay=False))
@click.option("--every", default=1, help="Take every so many users.")
def main(data: str, every: int) -> None:
    measured = loadmat(data)
    print(f"| Site | Users | {' | '.join(COLUMNS)} | Worst user's bound |")
    for site in SITES:
        coupling = rs.Coupling(np.array([2.4e9]), measured[f"{site}-int-chan-sci-cali"])
        users = measured[f"{site}-a2c-chan-sci-cali"][::every]
        found = np.array([scores(coupling, channel) for channel in users])
        spans = np.percentile(found, [50, 0, 100], axis=0).T
        cells = " | ".join(f"{mid:.1f} ({low:.0f} to {high:.0f})" for mid, low, high in spans)
        worst = rs.StarSpec(rx="65-80", channel=users[found[:, 0].argmin()])
        bound_db = rs.solve_star(coupling, None, worst).bound_db
        print(f"| {site} | {len(users)} | {cells} | {bound_db:.0f} |", flush=True)


if __name__ == "__main__":
    main()
