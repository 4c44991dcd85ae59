"""A digital array's weights in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.alstar.design import AlstarDesign
from rfsoc_star.store.runs.kind import Kind, StoredBeam, aim_of
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.weight_layouts import RX, TX


def beam_of(design: AlstarDesign) -> StoredBeam:
    aim = aim_of(design) | {"rx": design.rx.ports}
    return StoredBeam(tx=design.tx, aim=aim, rx=lambda: design.rx, alstar=design)


ALSTAR = Kind(
    name="alstar",
    noun="the ALSTAR weights",
    type=AlstarDesign,
    layout=Layout(
        AlstarDesign,
        {
            "": "method freq_hz theta_deg phi_deg power_dbm noise_floor_dbm eii_db eirp_dbm "
            "eis_dbm noise_dbm eii_ceiling_db eirp_ceiling_dbm eis_ceiling_dbm shortfall_db "
            "tx_sidelobe_db rx_sidelobe_db tx_dynamic_range_db rx_dynamic_range_db"
        },
        {"tx": TX, "rx": RX},
        inherits="geometry",
        later="tx_dynamic_range_db rx_dynamic_range_db",
    ),
    beams=lambda design, _: [beam_of(design)],
)
