"""A calibration in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.calibration.result import Calibration
from rfsoc_star.store.formats.channel_errors import write_channel_errors
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Layout

CALIBRATION = Kind(
    name="calibration",
    noun="the calibration",
    type=Calibration,
    layout=Layout(
        Calibration,
        {
            "": "freq_hz route residual_db inverse_method inverse_residual model_error_db "
            "probe_check_deg scanned_beams coupling_undone",
            "caution": "cautions",
            "port": "tx rx tx_sigma_db tx_sigma_deg rx_sigma_db rx_sigma_deg faults",
            "port xyz": "displacement_m displacement_sigma_m",
            "port port": "error_matrix compensation",
        },
        inherits="geometry",
    ),
    tables={"calibration": lambda path, found, _: write_channel_errors(path, found)},
)
