"""The commands together. Each imports its work when run, so ``--help`` is instant."""

from __future__ import annotations

import os
import sys
import warnings
from typing import Any, NoReturn

import click

from rfsoc_star._version import __version__
from rfsoc_star.cli.alstar import alstar
from rfsoc_star.cli.apply import apply
from rfsoc_star.cli.calibrate import calibrate
from rfsoc_star.cli.cancel import cancel
from rfsoc_star.cli.check import check
from rfsoc_star.cli.codebook import codebook
from rfsoc_star.cli.compare import compare
from rfsoc_star.cli.convert import convert
from rfsoc_star.cli.demo import demo
from rfsoc_star.cli.files import guard
from rfsoc_star.cli.info import info
from rfsoc_star.cli.init import init
from rfsoc_star.cli.measure import measure
from rfsoc_star.cli.notebooks import notebooks
from rfsoc_star.cli.nulls import nulls
from rfsoc_star.cli.online import online
from rfsoc_star.cli.partition import partition
from rfsoc_star.cli.pattern import pattern
from rfsoc_star.cli.report import report
from rfsoc_star.cli.run import run
from rfsoc_star.cli.serve import serve
from rfsoc_star.cli.star import star
from rfsoc_star.cli.tradeoff import tradeoff
from rfsoc_star.cli.verify import verify
from rfsoc_star.cli.wideband import wideband
from rfsoc_star.errors import RfMayBeOnError, StarError, was_interrupted

TASKS = {
    "Try it out": (demo, notebooks),
    "Set up a bench": (init, check, serve),
    "Measure and transmit on a bench": (measure, run, apply, pattern, verify, online, wideband),
    "Work from files, with no hardware": (
        star, tradeoff, codebook, nulls, calibrate, alstar, partition, cancel,
    ),
    "Read and convert results": (info, report, compare, convert),
}  # fmt: skip


class _ByTask(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for task, commands in TASKS.items():
            with formatter.section(task):
                formatter.write_dl(
                    [(f"{each.name:<{width}}", each.get_short_help_str(200)) for each in commands]
                )


@click.group(
    cls=_ByTask,
    commands=[guard(command) for commands in TASKS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Example: rfsoc-star demo --out out/demo",
)
@click.version_option(__version__, prog_name="rfsoc-star")
def cli() -> None:
    """Make an antenna array transmit without deafening its own receivers.

    Start with `rfsoc-star demo`. `rfsoc-star COMMAND --help` explains a command, with an example.
    """


def run_command(arguments: list[str] | None) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            sys.exit(cli.main(arguments, "rfsoc-star", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        _fail("interrupted", 130)
    except Exception as error:
        if was_interrupted(error):
            _fail(str(error) if isinstance(error, RfMayBeOnError) else "interrupted", 130)
        if os.environ.get("RFSOC_STAR_DEBUG"):
            raise
        if isinstance(error, StarError | OSError):
            _fail(str(error))
        _fail(f"unexpected {type(error).__name__}: {error} (RFSOC_STAR_DEBUG=1 shows where)")


def _fail(message: str, code: int = 1) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)
