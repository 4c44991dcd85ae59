"""``python -m docs_site.tutorials`` runs the tutorials, and renews their output and pictures.

A ``text`` block straight after an ``sh`` block is that block's output. A picture that a tutorial
saves as ``NAME.png`` is kept beside it as ``TUTORIAL-NAME.png``.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_EXAMPLE = re.compile(
    r"^```(sh|python)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)


def renew(page: Path, folder: Path) -> None:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(example: re.Match[str]) -> str:
        language, code, old_output = example.groups()
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{page.name}: {code}{done.stderr}")
        output = f"\n```text\n{done.stdout}```\n" if old_output else ""
        return f"```{language}\n{code}```\n{output}"

    page.write_text(_EXAMPLE.sub(run, page.read_text("utf-8")), "utf-8")
    for picture in folder.glob("*.png"):
        shutil.copy(picture, page.with_name(f"{page.stem}-{picture.name}"))


def main() -> None:
    for page in sorted((Path(__file__).parents[1] / "docs/tutorials").glob("*.md")):
        with tempfile.TemporaryDirectory() as folder:
            renew(page, Path(folder))


if __name__ == "__main__":
    main()
