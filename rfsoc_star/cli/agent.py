"""``rfsoc-star agent``."""

from __future__ import annotations

import sys

import click

from rfsoc_star.errors import StarError


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
def agent() -> None:
    """Hold a bench on the board, for a PC that was given --remote.

    You do not run this yourself. The PC starts it through ssh, and talks to it on its standard
    streams. It turns RF off if the PC falls silent.
    """
    if sys.stdin.isatty() or sys.platform == "win32":
        raise click.UsageError("The agent is started on the board, by --remote HOST on a PC.")
    from rfsoc_star.agent import serve

    try:
        serve()
    except StarError as error:
        raise click.ClickException(str(error)) from error
