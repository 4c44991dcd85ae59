"""How each kind of result is shown: a module with the kind's name, which declares a `VIEW`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Generic, TypeVar

from rfsoc_star.store.runs.run import KINDS, Run
from rfsoc_star.view.comparison.parts import Part, Side
from rfsoc_star.view.facts import Picture, Section, Verdict

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class View(Generic[Result]):
    """Each function gets the result, and the run that holds it.

    Attributes
    ----------
    describe : its figures, for `info`, the report and Jupyter.
    pictures : its plots, the main one first.
    verdict : what it comes to, or None where a later result says it better. A kind that has no
        such function is a detail of the coupling, and is shown after it.
    compare : sets two of them side by side, for `compare`.
    """

    describe: Callable[[Result, Run], Section]
    pictures: Callable[[Result, Run], Iterable[Picture]]
    verdict: Callable[[Result, Run], Verdict | None] | None
    compare: Callable[[Side[Result], Side[Result]], Part]


def view_of(name: str) -> View[Any]:
    return import_module(f"{__name__}.{name}").VIEW


def has_measured_result(run: Run) -> bool:
    """Real parts are another problem than ideal ones, so a measurement may well pass a bound."""
    return any(KINDS[name].tried for name in run.results)
