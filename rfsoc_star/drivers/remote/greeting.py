"""The line with which the agent starts. Its form must never change: it is how versions are told."""

from __future__ import annotations

import hashlib
import re
from pathlib import Path
from typing import IO

from rfsoc_star._version import __version__

_LINE = re.compile(rb"rfsoc-star agent ([!-~]+) (\w+)\n")
_MOST_BANNER_LINES = 1000


def greeting() -> tuple[str, str]:
    """The version, and a digest of the code on which both ends must agree."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    files = [*package.glob("bench/**/*.py"), *package.glob("drivers/**/*.py")]
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r", b""))  # as git may check it out on Windows
    return __version__, digest.hexdigest()[:12]


def greet(stream: IO[bytes]) -> None:
    stream.write("\nrfsoc-star agent {} {}\n".format(*greeting()).encode())


def read_greeting(stream: IO[bytes]) -> tuple[str, str] | None:
    """Past whatever the shell's start-up files print. None if it does not come."""
    for _ in range(_MOST_BANNER_LINES):
        if found := _LINE.fullmatch(stream.readline(1024)):
            return found[1].decode(), found[2].decode()
    return None
