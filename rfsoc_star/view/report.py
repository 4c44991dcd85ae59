"""A run as a report."""

from __future__ import annotations

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.runs.run import Run
from rfsoc_star.view import gallery
from rfsoc_star.view.facts import plain_origin
from rfsoc_star.view.page import write_page
from rfsoc_star.view.summary import newest_first, when
from rfsoc_star.view.verdict import verdict_on


def write_report(path: PathLike, run: Run) -> None:
    """Write a run as one HTML file, which needs no network and can be sent to anyone.

    It opens with a verdict in plain words, and says whether the results are predicted, simulated
    or measured on hardware. Each part of the run follows, the latest first, with a line that
    explains each figure and plot.

    Parameters
    ----------
    path : str or path
        The file to write, ending in ``.html``. An existing one is replaced.
    run : Run
        From `run_star`, `measure_coupling` or `read_run`. To report on weights that you solved
        yourself, pass ``Run(coupling=coupling, geometry=geometry, design=design)``.

    Raises
    ------
    InputError
        If `path` names another format, or `run` is not a `Run`.
    """
    output_format(path, "report")
    if not isinstance(run, Run):
        raise InputError(
            f"a report is of a Run, not a {type(run).__name__}; "
            "wrap it, as in Run(coupling=coupling, design=design)"
        )
    write_page(
        path,
        f"Report on an antenna array of {run.coupling.n_ports} ports",
        f"{run.coupling.span} · {plain_origin(run.origin)} · {when(run)}",
        verdict_on(run),
        ((section, gallery.of_run(run, name)) for name, section in newest_first(run).items()),
        {
            "The run's log": "\n".join(run.log),
            "The bench file, which describes the set-up": run.bench,
        },
    )
