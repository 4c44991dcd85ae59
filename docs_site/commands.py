"""An entry for each command, from its own help."""

from __future__ import annotations

import inspect
import re
import textwrap

import click

from rfsoc_star.cli.group import cli

_LISTED_COMMAND = re.compile(r"^\| `([a-z]+)[ `]", re.MULTILINE)


def entries(page: str) -> str:
    """In the order of the page's tables."""
    names = dict.fromkeys(_LISTED_COMMAND.findall(page))
    return "\n".join(["## Each command\n", *(_entry(name, cli.commands[name]) for name in names)])


def _entry(name: str, command: click.Command) -> str:
    context = click.Context(command, info_name=name)
    usage = " ".join(["rfsoc-star", name, *command.collect_usage_pieces(context)])
    parts = [f"### rfsoc-star {name}", _block(usage), *_paragraphs(command.help)]
    for option in command.params:
        if isinstance(option, click.Option) and (record := option.get_help_record(context)):
            parts.append(f"`{record[0]}`\n: {_plain(record[1])}")
    return "\n\n".join([*parts, *_paragraphs(command.epilog)]) + "\n"


def _paragraphs(text: str | None) -> list[str]:
    found = []
    for paragraph in filter(None, inspect.cleandoc(text or "").split("\n\n")):
        if paragraph.startswith("\b"):  # click's mark for text that must not be rewrapped
            found.append(_block(textwrap.dedent(paragraph.lstrip("\b\n"))))
        elif paragraph.startswith("Example: "):
            found += ["Example:", _block(paragraph.removeprefix("Example: "))]
        else:
            found.append(_plain(paragraph))
    return found


def _block(text: str) -> str:
    return f"```text\n{text}\n```"


def _plain(text: str) -> str:
    """Help is plain text, apart from its `code` and the --options that it names."""
    pieces = re.split(r"(`[^`]*`|--[a-z][\w-]*)", " ".join(text.split()))
    pieces[::2] = [re.sub(r"([\\*_<\[])", r"\\\1", piece) for piece in pieces[::2]]
    pieces[1::2] = [f"`{piece.strip('`')}`" for piece in pieces[1::2]]
    return "".join(pieces)
