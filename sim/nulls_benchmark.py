"""The default null solver beside Luyen's bat algorithm, judged on NEC-2's own patterns.

Both design from S alone for 6-bit, 0.5 dB codes on line-8. Levels are for seed 0, then
the worst of ten seeds. Needs nec2c.
"""

from __future__ import annotations

import time

import numpy as np
from nec_array import CUT_DEG, Dipoles

import rfsoc_star as rs
from rfsoc_star.units import amplitude_db

CASES = {"40° and 62°": ["40", "62"], "40° to 45°": ["40:45"]}
# The bat algorithm's level is the paper's Chebyshev target, not a cap.
SIDELOBES_DB = {"search": -28.5, "bat": -30.0}
MAIN_LOBE_DEG = 22.5


def main() -> None:
    coupling, geometry = rs.read_coupling("line-8"), rs.read_positions("line-8")
    fields = Dipoles(geometry, 2.4e9, height=None).solve(2.4e9, patterns=True)[1].T
    print("| Nulls | Method | Depth (dB) | Sidelobes (dB) | Time / bat's |")
    for name, nulls in CASES.items():
        results = {}
        for method, cap_db in SIDELOBES_DB.items():
            spec = rs.NullSpec(nulls=nulls, max_sidelobe_db=cap_db, main_lobe_deg=MAIN_LOBE_DEG)
            nulled = np.any(
                [(first <= CUT_DEG) & (last >= CUT_DEG) for first, last, _ in spec.sectors_deg],
                axis=0,
            )
            rows = []
            for seed in range(10):
                started = time.perf_counter()
                design = rs.solve_nulls(coupling, geometry, spec, method=method, seed=seed)
                seconds = time.perf_counter() - started
                level = amplitude_db(fields @ design.weights.values)
                level -= level.max()
                rows.append(
                    (level[nulled].max(), level[np.abs(CUT_DEG) >= MAIN_LOBE_DEG].max(), seconds)
                )
            results[method] = np.array(rows).T
        for method, (depth, sidelobe, took) in results.items():
            ratio = np.median(took) / np.median(results["bat"][2])
            print(
                f"| {name} | {method} | {depth[0]:.1f}, {depth.max():.1f} "
                f"| {sidelobe[0]:.1f}, {sidelobe.max():.1f} | {ratio:.3f} |"
            )


if __name__ == "__main__":
    main()
