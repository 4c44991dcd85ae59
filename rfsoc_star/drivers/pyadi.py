"""What the drivers of Analog Devices' parts share: pyadi-iio, and libiio's addresses."""

from __future__ import annotations

import importlib
import re
from typing import Any

from rfsoc_star.errors import InputError


def require_uri(uri: Any) -> None:
    """With no URI, pyadi-iio would drive the first machine that it finds."""
    if not (isinstance(uri, str) and re.fullmatch(r"local:|(ip|usb|serial):[!-~]+", uri)):
        raise InputError(f'uri is like "ip:analog.local" or "local:", not {uri!r}')


def import_adi(part: str) -> Any:
    """`part` also names the package's extra."""
    try:
        return importlib.import_module("adi")
    except (ImportError, OSError, AttributeError, TypeError) as error:  # the rest: no C library
        raise InputError(
            f"the {part} needs pyadi-iio and the libiio C library ({error}); run pip install "
            f"'rfsoc-star[{part.lower()}]', and install libiio from your system's packages"
        ) from error
