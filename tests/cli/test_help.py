"""Help that a stranger can use: full sentences, with units, and an example that parses."""

import re
import shlex

import click
import pytest

from rfsoc_star.cli.group import TASKS
from rfsoc_star.cli.group import cli as group

UNIT_OF_TYPE = {
    "frequency": r"\bHz\b",
    "duration": r"\bseconds\b",
    "power": r"\bdBm\b",
    "start:stop:points": r"Hz\b",
}
ANY_UNIT = r"\b(dB|dBi|degrees|metres|ohms|fraction|factors?|direction cosines)\b"
each_command = pytest.mark.parametrize("name", group.commands)


def is_sentence(text):
    text = re.sub(r"\s*\[default: .*\]$", "", text or "")
    return bool(re.fullmatch(r"[A-Z].*\.", text, re.DOTALL)) and len(text.split()) >= 6


def unit_needed(option):
    kind = option.type.name
    is_number = "float" in kind or kind in ("start:stop:step", "angle", "x,y,z") or "deg" in kind
    return UNIT_OF_TYPE.get(kind, ANY_UNIT if is_number else "")


@each_command
def test_every_option_has_a_sentence_with_its_unit(name):
    options = [each for each in group.commands[name].params if isinstance(each, click.Option)]
    assert {each.opts[0]: each.help for each in options if not is_sentence(each.help)} == {}
    assert {o.opts[0]: o.help for o in options if not re.search(unit_needed(o), o.help)} == {}


@each_command
def test_the_command_and_each_argument_are_explained(name):
    command = group.commands[name]
    assert is_sentence(command.help.partition("\n\n")[0])
    for each in command.params:
        if isinstance(each, click.Argument):
            shown = each.human_readable_name
            assert re.search(
                rf"\b{shown}( and \w+)? (is|are|holds)\b|and {shown} are", command.help
            )


@each_command
def test_help_uses_no_private_words(cli, name):
    assert not re.findall(r"(?i)\b(twin|push\w*|tether|vouch\w*|looks)\b", cli(f"{name} -h").out)


@each_command
def test_every_command_has_json_and_an_example_that_parses(cli, name):
    shown, command = cli(f"{name} --help").out, group.commands[name]
    assert "--json" in shown
    assert f"Example: rfsoc-star {name}" in shown
    example = command.epilog.partition(f"Example: rfsoc-star {name}")[2]
    command.make_context(name, shlex.split(example))


def test_the_commands_are_listed_by_task(cli):
    shown = cli("--help").out
    for task, commands in TASKS.items():
        section = shown.partition(f"\n{task}:\n")[2].partition("\n\n")[0]
        assert re.findall(r"^  (\w+)", section, re.MULTILINE) == [each.name for each in commands]
    assert "..." not in shown.partition("Options:")[2]
