"""Hu et al.'s study on a 12 × 12 dipole panel at 10 GHz, beside the default. Needs nec2c."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from nec_array import panel

import rfsoc_star as rs

SPEC = rs.AlstarSpec(main_lobe_radius=0.25)
SPARSITIES = {1.0: 72, 0.89: 64, 0.78: 56, 0.62: 44, 0.5: 36}


def main() -> None:
    array, seconds = panel(12, 12, 10e9), []

    def row(name: str, spec: rs.AlstarSpec, count: int, **options: Any) -> rs.Partition:
        started = time.perf_counter()
        found = rs.solve_partition(*array, spec, count, count, **options)
        seconds.append(time.perf_counter() - started)
        used = max(found.design.tx_sidelobe_db, found.design.rx_sidelobe_db)
        print(
            f"| {name} | {count} + {count} | {found.uniform_sidelobes_db.max():.1f} | {used:.1f} "
            f"| {found.design.eii_db:.1f} | {seconds[-1] / seconds[0]:.2f} |",
            flush=True,
        )
        return found

    print("| Method | Elements | Sidelobes: uniform | weights used | EII (dB) | Time |")
    for seed in range(3):
        found = row(
            f"search, cap −14 dB, seed {seed}", replace(SPEC, max_sidelobe_db=-14), 64, seed=seed
        )
    for case in (3, 2):
        row(
            f"ga, weighting {case}",
            SPEC,
            72,
            method="ga",
            genetic=rs.PartitionGaSettings(weighting=case),
        )
    for rate, count in SPARSITIES.items():
        row(f"ga, weighting 1, sparsity {rate}", SPEC, count, method="ga")
    halves = found.halves
    print(f"\nHalves: EII {halves.eii_db:.2f} dB of {halves.eii_ceiling_db:.2f} dB")


if __name__ == "__main__":
    main()
