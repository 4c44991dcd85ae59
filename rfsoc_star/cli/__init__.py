"""The ``rfsoc-star`` command. Nothing slow is imported here, so Ctrl-C is caught from the start."""

from __future__ import annotations

import sys
from typing import NoReturn


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command. Any failure is one message on stderr and a non-zero exit."""
    try:
        from rfsoc_star.signals import unwind_on_signals

        unwind_on_signals()
        from rfsoc_star.cli.group import run_command

        run_command(arguments)
    except (KeyboardInterrupt, ImportError) as error:
        if not was_interrupted(error):
            raise
        print("Error: interrupted", file=sys.stderr)
        sys.exit(130)


def was_interrupted(error: BaseException | None) -> bool:
    """Compiled modules turn a Ctrl-C during their import into an error of their own."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
