"""The ``rfsoc-star`` command. Nothing slow is imported here, so Ctrl-C is caught from the start."""

from __future__ import annotations

import sys
from typing import NoReturn

from rfsoc_star.errors import was_interrupted


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command. Any failure is one message on stderr and a non-zero exit."""
    try:
        from rfsoc_star.signals import unwind_on_signals

        unwind_on_signals()
        words = sys.argv[1:] if arguments is None else arguments
        if words[:1] == ["agent"]:  # the board need not load all the other commands for it
            from rfsoc_star.cli.agent import agent

            agent.main(words[1:], "rfsoc-star agent")
        from rfsoc_star.cli.group import run_command

        run_command(arguments)
    except (KeyboardInterrupt, ImportError) as error:
        if not was_interrupted(error):
            raise
        print("Error: interrupted", file=sys.stderr)
        sys.exit(130)
