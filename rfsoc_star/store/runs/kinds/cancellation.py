"""A digital cancellation in a run, with the canceller that it found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfsoc_star.algorithms.cancellation.alignment import Alignment
from rfsoc_star.algorithms.cancellation.canceller import Canceller
from rfsoc_star.algorithms.cancellation.model import Column, Model, Term
from rfsoc_star.algorithms.cancellation.result import Cancellation
from rfsoc_star.array.types import IntArray
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import ANY_SHAPE, Layout

_SPECTRA = "before_db linear_db after_db noise_db"
_FOUND = "sample_rate_hz inverted looped carrier_offset_hz clock_offset_ppm"
_TAPS = {"receiver transmitter tap": "taps"}


def _model(columns: IntArray, **rest: Any) -> Model:
    rows = columns.tolist()
    return Model(tuple(Column(Term(*term), source, lag) for *term, source, lag in rows), **rest)


def _model_fields(model: Model) -> dict[str, Any]:
    rows = [(*term, source, lag) for term, source, lag in model.columns]
    return vars(model) | {"columns": np.array(rows, dtype=int)}


_LINEAR = Layout(
    _model,
    {
        "column power_conjugate_envelope_skew_midway_source_lag": "columns",
        "column receiver": "weights",
        "source": "peaks",
    },
    fields=_model_fields,
)
_CANCELLER = Layout(
    Canceller,
    {"": "lead", **_TAPS},
    {
        "model": replace(_LINEAR, groups={"linear": _LINEAR}),
        "alignment": Layout(Alignment, {"": "inverted carrier_offset clock_offset pivot looped"}),
    },
    later="alignment",
)


def _write_spectra(path: PathLike, found: Cancellation, _: object) -> None:
    receivers, bins = np.indices(found.before_db.shape).reshape(2, -1)
    spectra = {name: getattr(found, name) for name in _SPECTRA.split()}
    levels = {name: each.ravel() for name, each in spectra.items() if each is not None}
    write_columns(path, {"receiver": receivers + 1, "freq_hz": found.freq_hz[bins], **levels})


CANCELLATION = Kind(
    name="cancellation",
    noun="the cancellation",
    type=Cancellation,
    layout=Layout(
        Cancellation,
        {
            "": f"lead noise_measured delay order n_weights block {_FOUND}",
            "loss sample_count": "dropped",
            "note": "notes",
            **_TAPS,
            ANY_SHAPE: "residual",
            "receiver": "depth_db linear_depth_db noise_limit_db",
            "bin": "freq_hz",
            "receiver bin": _SPECTRA,
        },
        {"canceller": _CANCELLER},
        later=f"{_FOUND} dropped notes",
    ),
    sources=(),
    tables={"cancellation": _write_spectra},
)
