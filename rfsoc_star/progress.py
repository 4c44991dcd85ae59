"""Progress bars that suit a terminal, a notebook and a log file alike."""

from typing import Any


def progress_bar(total: int | None, label: str, unit: str, show: bool) -> Any:
    """Return a tqdm bar on stderr. Work that ends within half a second draws nothing."""
    from tqdm import tqdm

    return tqdm(
        total=total, desc=label, unit=unit, disable=not show, delay=0.5, mininterval=0.5, ncols=80
    )
