"""Digital-array designs as labelled figures."""

from __future__ import annotations

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.units import format_ports
from rfsoc_star.view.facts import Fact, Section, level

SWEEP_COLUMNS = (
    "series", "theta_deg", "power_dbm", "eii_db", "eirp_dbm", "eis_dbm", "noise_dbm",
    "eii_ceiling_db",
)  # fmt: skip


def describe_alstar(design: AlstarDesign) -> Section:
    over_db = design.noise_dbm - design.noise_floor_dbm
    sidelobes = f"{design.tx_sidelobe_db:.1f} dB transmit, {design.rx_sidelobe_db:.1f} dB receive"
    return Section(
        "ALSTAR weights, predicted",
        [
            Fact("figures", "predicted"),
            Fact("method", design.method, "method", design.method),
            Fact("tx", design.tx.ports, "transmit ports", format_ports(design.tx.ports)),
            Fact("rx", design.rx.ports, "receive ports", format_ports(design.rx.ports)),
            level(
                "eii_db",
                design.eii_db,
                "EII",
                f" (ceiling {design.eii_ceiling_db:.2f}), array gain included",
                2,
            ),
            level(
                "eirp_dbm", design.eirp_dbm, "EIRP", f" (ceiling {design.eirp_ceiling_dbm:.2f})", 2
            ),
            level("eis_dbm", design.eis_dbm, "EIS", f" (at best {design.eis_ceiling_dbm:.2f})", 2),
            level(
                "noise_dbm",
                design.noise_dbm,
                "residual noise",
                f", {over_db:.2f} dB over thermal",
                2,
            ),
            Fact("tx_sidelobe_db", design.tx_sidelobe_db, "highest sidelobes", sidelobes),
            *(
                Fact(name, getattr(design, name))
                for name in (
                    "rx_sidelobe_db",
                    "eii_ceiling_db",
                    "eirp_ceiling_dbm",
                    "eis_ceiling_dbm",
                    "shortfall_db",
                )
            ),
        ],
    )


def describe_alstar_sweep(sweep: AlstarSweep) -> Section:
    columns = [getattr(sweep, name) for name in SWEEP_COLUMNS]
    rows = [dict(zip(SWEEP_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]
    facts, series = [Fact("sweep", rows)], np.array(sweep.series)
    labels = {
        "angle": "EII over the scan",
        "taper": "with one taper",
        "power": "EII over power",
        "pareto": "EII along the front",
    }
    for name, label in labels.items():
        if len(eii_db := sweep.eii_db[series == name]):
            facts.append(Fact("", None, label, f"{eii_db.min():.1f} to {eii_db.max():.1f} dB"))
    if "taper" in sweep.series:
        cost_db = sweep.eii_db[series == "angle"] - sweep.eii_db[series == "taper"]
        note = f" of EII on average, {cost_db.max():.2f} dB at worst"
        facts.append(level("taper_cost_db", float(cost_db.mean()), "one taper costs", note, 2))
    return Section("ALSTAR sweeps, predicted", facts)


def describe_partition(partition: Partition) -> Section:
    def beside(key: str, label: str, design: AlstarDesign) -> Fact:
        note = f" on {len(design.tx.ports)} + {len(design.rx.ports)} elements, sidelobes "
        note += f"{design.tx_sidelobe_db:.1f} and {design.rx_sidelobe_db:.1f} dB"
        return level(key, design.eii_db, label, note, 2)

    uniform_db = partition.uniform_sidelobes_db
    return Section(
        "Aperture partition, predicted",
        [
            Fact("figures", "predicted"),
            Fact("method", partition.method, "method", partition.method),
            Fact("roles", partition.roles),
            Fact(
                "uniform_sidelobes_db",
                uniform_db,
                "uniform sidelobes",
                f"{uniform_db[0]:.2f} dB transmit, {uniform_db[1]:.2f} dB receive",
            ),
            beside("eii_db", "EII, weights to use", partition.design),
            beside("uncapped_eii_db", "EII, with no cap", partition.uncapped),
            beside("halves_eii_db", "EII, left/right halves", partition.halves),
            level("eii_ceiling_db", partition.design.eii_ceiling_db, "ceiling", digits=2),
            Fact("tx_sidelobe_db", partition.design.tx_sidelobe_db),
            Fact("rx_sidelobe_db", partition.design.rx_sidelobe_db),
        ],
    )
