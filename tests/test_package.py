import ast
import subprocess
import sys
from pathlib import Path

import pytest

import rfsoc_star as rs

HEAVY = {"scipy", "matplotlib", "h5py", "skrf", "pynq", "pyvisa"}


@pytest.mark.parametrize(
    "code",
    [
        "import rfsoc_star",
        "from rfsoc_star.cli.group import cli; cli.main(['--help'], standalone_mode=False)",
    ],
)
def test_importing_and_help_load_nothing_heavy(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not HEAVY & set(loaded.stdout.split())


def test_every_public_name_loads_is_documented_and_is_known_to_type_checkers():
    tree = ast.parse(Path(rs.__file__).read_text())
    guarded = next(node for node in tree.body if isinstance(node, ast.If))
    assert sorted(alias.name for node in guarded.body for alias in node.names) == rs.__all__
    assert all(getattr(rs, name).__doc__ for name in rs.__all__)
