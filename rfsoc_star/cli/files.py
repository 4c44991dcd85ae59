"""Every command's outputs are checked before it starts, so that no work and no data are lost."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click

from rfsoc_star.errors import InputError
from rfsoc_star.store.files import prove_writable, read_text
from rfsoc_star.store.formats.names import SUFFIXES, output_format
from rfsoc_star.store.formats.samples.names import files_in
from rfsoc_star.store.runs.lock import writing

FORCE_HELP = "Let an output replace an existing run file or an input."


class Output(click.Path):
    """A file that a command writes, of one of these kinds of `names.SUFFIXES`."""

    def __init__(self, *kinds: str) -> None:
        super().__init__(dir_okay=False, path_type=Path)
        self.kinds = kinds


def guard(command: click.Command) -> click.Command:
    """Check the command's `Output` values before its own code runs, and give it --force."""
    if not any(isinstance(each.type, Output) for each in command.params):
        return command
    callback, has_force = command.callback, any(each.name == "force" for each in command.params)
    assert callback
    if not has_force:
        command.params.append(click.Option(["--force"], is_flag=True, help=FORCE_HELP))

    def checked(**given: Any) -> Any:
        force = given["force"] if has_force else given.pop("force")
        outputs: list[tuple[Path, tuple[str, ...]]] = []
        inputs: list[Any] = []
        for parameter in command.params:
            value = given.get(parameter.name or "")
            if isinstance(parameter.type, Output):
                outputs += [(value, parameter.type.kinds)] if value else []
            elif not isinstance(parameter.type, click.Choice):
                inputs += value if isinstance(value, tuple) else [value]
        check_outputs(outputs, inputs, force)
        with ExitStack() as held:  # from before a run is read, or one of two results would be lost
            for path, kinds in outputs:
                if _is_for_a_run(path, kinds):
                    held.enter_context(writing(path))
            return callback(**given)

    command.callback = checked
    return command


def check_outputs(
    outputs: Iterable[tuple[Path, tuple[str, ...]]], inputs: Iterable[Any], force: bool
) -> None:
    """`outputs` are each a path and its kinds. Whatever among `inputs` names a file is protected.

    A run that is written over a run is left to its command, which may resume it or add to it.
    """
    from rfsoc_star.store.formats.detect import is_run_file

    read, taken = list(_files_read(inputs)), set()
    for path, kinds in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path} is named for two outputs; give each its own file")
        taken.add(path.resolve())
        is_run = path.is_file() and (is_run_file(path) or path.name.endswith(".journal"))
        replaces = path.exists() and not force
        if replaces and not is_run and any(path.samefile(each) for each in read):
            raise InputError(f"{path} is also an input; write the result to another file")
        writes_run = _is_for_a_run(path, kinds)
        if replaces and is_run and not writes_run:
            raise InputError(
                f"{path} is a run file; choose another name, or replace it with --force"
            )
        prove_writable(path)


def _is_for_a_run(path: Path, kinds: tuple[str, ...]) -> bool:
    return bool(kinds) and output_format(path, *kinds) in SUFFIXES["run"]


def _files_read(inputs: Iterable[Any]) -> Iterator[Path]:
    """The files named, those in a folder that is named, and those that a bench file names."""
    for each in (str(each) for each in inputs if isinstance(each, str | Path) and each):
        yield from files_in(each)  # it may name a variable or channels, or I and Q
        path = Path(each)
        with suppress(OSError, ValueError):
            if path.is_dir():
                yield from (each for each in path.iterdir() if each.is_file())
            elif path.is_file() and path.suffix.lower() == ".toml":
                names = re.findall(r"""^[^#\n]*=\s*["']([^"'\n]+)""", read_text(path), re.M)
                named = (path.parent / Path(name).expanduser() for name in names)
                yield from _files_read(n for n in named if n.suffix.lower() != ".toml")
