"""Keep the linear algebra on one thread.

The matrices here are small, so threads only wait for each other. They also change the rounding,
and with it which codes a seeded search finds.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Also a decorator."""
    with _controller().limit(limits=1):
        yield
