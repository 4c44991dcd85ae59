"""A run as a report."""

from __future__ import annotations

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike, is_path
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.run import KINDS, Run
from rfsoc_star.view.coupling import when
from rfsoc_star.view.facts import plain_origin
from rfsoc_star.view.page import write_page
from rfsoc_star.view.summary import exhibits, verdict_on


def write_report(path: PathLike, run: RunLike) -> None:
    """Write a run as one HTML file, which needs no network and can be sent to anyone.

    It opens with a verdict in plain words, and says whether the results are predicted, simulated
    or measured on hardware. Each part of the run follows, the latest first, with a line that
    explains each figure and plot.

    Parameters
    ----------
    path : str or path
        The file to write, ending in ``.html``. An existing one is replaced.
    run : Run, str or path
        From `run_star` or `measure_coupling`, or a run file. To report on weights that you solved
        yourself, pass ``Run(coupling=coupling, geometry=geometry, design=design)``.

    Raises
    ------
    InputError
        If `path` names another format, or `run` is not a `Run`.
    """
    output_format(path, "report")
    if not (isinstance(run, Run) or is_path(run)):
        raise InputError(
            f"a report is of a Run, not a {type(run).__name__}; "
            "wrap it, as in Run(coupling=coupling, design=design)"
        )
    run = as_run(run)
    title, lead = "Report on recorded samples", when(run)
    if run.has_coupling:
        title = f"Report on an antenna array of {run.coupling.n_ports} ports"
        lead = f"{run.coupling.span} · {plain_origin(run.origin)} · {lead}"
    write_page(
        path,
        title,
        lead,
        verdict_on(run),
        exhibits(run),
        {
            "The run's log": "\n".join(run.log),
            **{
                f"The log of {KINDS[name].noun}": "\n".join(getattr(result, "log", ()))
                for name, result in run.results.items()
            },
            "The bench file, which describes the set-up": run.bench,
        },
    )
