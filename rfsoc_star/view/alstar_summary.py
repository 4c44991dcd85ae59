"""Digital-array designs as labelled figures."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSweep, Partition
from rfsoc_star.units import format_ports
from rfsoc_star.view.facts import Fact, Section, level, real_sidelobe, sidelobe_text, span

SWEEP_COLUMNS = (
    "series", "theta_deg", "power_dbm", "eii_db", "eirp_dbm", "eis_dbm", "noise_dbm",
    "eii_ceiling_db",
)  # fmt: skip
# Gains and a thermal floor make figures beyond any one measurement's range real here.
_level = partial(level, limit=math.inf)
_METHODS = {"ao": "ao: alternating optimisation of the two beams"}
_EII = "EII, the effective isotropic isolation, is radiated power over sensitivity."
_INTRO = (
    "Aperture-level simultaneous transmit and receive (ALSTAR) is for a digital array, where every "
    "element has its own converter. Both beams and digital cancellation work against the leakage."
)


def _sidelobes(tx_db: float, rx_db: float) -> str:
    return f"{sidelobe_text(tx_db)} transmit, {sidelobe_text(rx_db)} receive"


def describe_alstar(design: AlstarDesign) -> Section:
    over_db = design.noise_dbm - design.noise_floor_dbm
    sidelobes = _sidelobes(design.tx_sidelobe_db, design.rx_sidelobe_db)
    return Section(
        "ALSTAR weights, predicted",
        [
            Fact("figures", "predicted"),
            Fact("method", design.method, "method", _METHODS.get(design.method, design.method)),
            Fact("tx", design.tx.ports, "transmit ports", format_ports(design.tx.ports)),
            Fact("rx", design.rx.ports, "receive ports", format_ports(design.rx.ports)),
            _level(
                "eii_db",
                design.eii_db,
                "EII",
                f" ({design.eii_ceiling_db:.2f} with no coupling), array gain included",
                2,
            ),
            _level(
                "eirp_dbm", design.eirp_dbm, "EIRP", f" (at best {design.eirp_ceiling_dbm:.2f})", 2
            ),
            _level("eis_dbm", design.eis_dbm, "EIS", f" (at best {design.eis_ceiling_dbm:.2f})", 2),
            _level(
                "noise_dbm",
                design.noise_dbm,
                "residual noise",
                f", {over_db:.2f} dB over thermal noise",
                2,
            ),
            Fact(
                "tx_sidelobe_db",
                real_sidelobe(design.tx_sidelobe_db),
                "highest sidelobes",
                sidelobes,
            ),
            Fact("rx_sidelobe_db", real_sidelobe(design.rx_sidelobe_db)),
            *(
                Fact(name, getattr(design, name))
                for name in (
                    "eii_ceiling_db",
                    "eirp_ceiling_dbm",
                    "eis_ceiling_dbm",
                    "shortfall_db",
                )
            ),
        ],
        _INTRO,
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
            facts.append(Fact("", None, label, span(eii_db, math.inf)))
    if "taper" in sweep.series:
        cost_db = sweep.eii_db[series == "angle"] - sweep.eii_db[series == "taper"]
        note = f" of EII on average, {cost_db.max():.2f} dB at worst"
        facts.append(_level("taper_cost_db", float(cost_db.mean()), "one taper costs", note, 2))
    return Section("ALSTAR sweeps, predicted", facts, f"{_INTRO} {_EII}")


def describe_partition(partition: Partition) -> Section:
    def beside(key: str, label: str, design: AlstarDesign) -> Fact:
        # Each layout has its own ceiling, which another may pass.
        note = f" ({design.eii_ceiling_db:.2f} with no coupling)"
        note += f" on {len(design.tx.ports)} + {len(design.rx.ports)} elements, sidelobes "
        note += _sidelobes(design.tx_sidelobe_db, design.rx_sidelobe_db)
        return _level(key, design.eii_db, label, note, 2)

    uniform_db = [real_sidelobe(each) for each in partition.uniform_sidelobes_db]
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
                _sidelobes(*uniform_db),
            ),
            beside("eii_db", "EII, weights to use", partition.design),
            beside("uncapped_eii_db", "EII, with no cap", partition.uncapped),
            Fact("eii_ceiling_db", partition.design.eii_ceiling_db),
            beside("halves_eii_db", "EII, left/right halves", partition.halves),
            Fact("tx_sidelobe_db", real_sidelobe(partition.design.tx_sidelobe_db)),
            Fact("rx_sidelobe_db", real_sidelobe(partition.design.rx_sidelobe_db)),
        ],
        "Which elements of a digital array should transmit, and which should receive.",
    )
