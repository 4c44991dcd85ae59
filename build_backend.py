"""setuptools' build backend, kept from the old setuptools of PYNQ 3 and Ubuntu 22.04.

Their pip fetches a new setuptools for the build, but leaves the system's packages ahead of it on
the path. The system's setuptools cannot read pyproject.toml, and builds an empty UNKNOWN-0.0.0.
"""

import site
import sys
from importlib.machinery import PathFinder

_fetched = [entry for entry in sys.path if entry not in site.getsitepackages()]
if PathFinder.find_spec("setuptools", _fetched):
    sys.path[:] = _fetched
    sys.modules.pop("_distutils_hack", None)  # the system's, which Python loads as it starts

import setuptools  # noqa: E402
from setuptools.build_meta import *  # noqa: E402, F403

if int(setuptools.__version__.split(".")[0]) < 64:
    sys.exit(
        f"Building rfsoc-star needs setuptools 64 or later, not {setuptools.__version__}. Let pip "
        "fetch one by leaving out --no-build-isolation, or install a wheel that was built "
        "elsewhere: see docs/how-to/set-up-the-board.md"
    )
