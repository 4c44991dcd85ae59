"""What a check's file says of the machine, and how raw readings are written in it."""

from __future__ import annotations

import math
import os
import platform
from dataclasses import is_dataclass
from importlib import metadata
from typing import Any

import numpy as np

from rfsoc_star._version import __version__

_PACKAGES = (
    "pynq", "pynqmetadata", "xrfdc", "xrfclk", "rfsystem", "numpy", "scipy", "h5py", "pyvisa",
    "pyvisa-py",
)  # fmt: skip
_VARIABLES = ("BOARD", "XILINX_XRT")


def environment() -> dict[str, Any]:
    """A package that is not installed, or a variable that is not set, is None."""
    return {
        "software": f"rfsoc_star {__version__}",
        "python": platform.python_version(),
        "machine": platform.machine(),
        "system": platform.platform(),
        "root": hasattr(os, "geteuid") and os.geteuid() == 0,
        "variables": {name: os.environ.get(name) for name in _VARIABLES},
        "packages": {name: _version(name) for name in _PACKAGES},
    }


def as_json(value: Any) -> Any:
    """A complex number becomes [real, imaginary], and one that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {str(key): as_json(each) for key, each in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else repr(value)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
