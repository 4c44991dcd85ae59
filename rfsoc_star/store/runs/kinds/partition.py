"""A digital array's choice of transmit and receive elements, in a run."""

from __future__ import annotations

from rfsoc_star.algorithms.alstar.design import Partition
from rfsoc_star.store.formats.layout import write_layout
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.kinds.alstar import ALSTAR, beam_of
from rfsoc_star.store.runs.layout import Layout

PARTITION = Kind(
    name="partition",
    noun="the aperture partition",
    type=Partition,
    layout=Layout(
        Partition,
        {"": "method", "port": "roles", "tx_rx": "uniform_sidelobes_db"},
        dict.fromkeys(("design", "uncapped", "halves"), ALSTAR.layout),
    ),
    beams=lambda partition, _: [beam_of(partition.design)],
    tables={"partition": lambda path, partition, _: write_layout(path, partition.roles)},
)
