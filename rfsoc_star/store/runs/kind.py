"""What each kind of result declares, so that the code that stores and sends results names none."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from rfsoc_star.array.weights import Weights
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.runs.layout import Fields, Layout

Result = TypeVar("Result")
_AIM = ("theta_deg", "phi_deg", "channel", "patterns", "freq_hz", "rx")


@dataclass(frozen=True, kw_only=True)
class StoredBeam:
    """One set of transmit weights that a result can send.

    Attributes
    ----------
    tx : the weights, with the drive that goes with them.
    aim : the `StarSpec` fields that say what they were made for, as far as that is known.
    rx : gives the receive weights that belong with them, or None. It may have to solve for them.
    user : which user of a codebook they serve, counted from 1.
    design : the `StarDesign` behind them, if they are STAR weights, which a loop may refine.
    alstar : the `AlstarDesign` behind them, if they are a digital array's.
    unusable : why they cannot be put back on a bench, if they cannot.
    verified : for a closed loop's, whether it measured them or only predicts what they give.
    """

    tx: Weights
    aim: Fields = field(default_factory=dict)
    rx: Callable[[], Weights | None] = lambda: None
    user: int | None = None
    design: Any = None
    alstar: Any = None
    unusable: str = ""
    verified: bool | None = None

    @property
    def is_digital(self) -> bool:
        """Continuous weights that come with receive weights are a digital array's, as ALSTAR's."""
        return bool(self.alstar or (self.tx.phase_codes is None and self.rx()))

    @property
    def apertures(self) -> list[Weights]:
        return [self.tx, *filter(None, [self.rx()])]


def aim_of(job: object) -> dict[str, Any]:
    """From a `StarSpec`, or from any result that has some of its fields."""
    return {name: getattr(job, name) for name in _AIM if hasattr(job, name)}


@dataclass(frozen=True)
class Steps:
    """For a result that grows: how a tuple of its steps is stored, and how more are added to it."""

    layout: Layout
    append: Callable[[Any, tuple[Any, ...]], Any] = field(
        default=lambda result, more: replace(result, steps=result.steps + more)
    )


@dataclass(frozen=True, kw_only=True)
class Kind(Generic[Result]):
    """One kind of result. The module ``view/results/<name>.py`` says how it is shown.

    The functions also get the run's other parts, by name.

    Attributes
    ----------
    name : its attribute of `Run`, its group in the file, and its key in JSON.
    noun : how a message calls it, such as "the closed loop".
    type : its class.
    layout : how it is stored.
    sources : the parts that it was worked out from. It is dropped when one of them is replaced.
    levels : the entries of `Run.levels` that belong to it, and are dropped with it.
    tried : whether it records what weights did on a bench, as against a prediction.
    beams : the weights that it can send.
    is_codebook : whether those are a set, such as a scan, that is exported as a whole.
    loops : the `LoopResult` of each of its beams, from which another loop can start.
    steps : what the journal needs, if it is saved step by step.
    tables : what ``convert --part`` can write of it besides, by that part's name.
    """

    name: str
    noun: str
    type: type[Result]
    layout: Layout
    sources: tuple[str, ...] = ("coupling", "geometry")
    levels: tuple[str, ...] = ()
    tried: bool = False
    beams: Callable[[Result, Fields], Sequence[StoredBeam]] | None = None
    is_codebook: bool = False
    loops: Callable[[Result], Sequence[Any]] | None = None
    steps: Steps | None = None
    tables: Mapping[str, Callable[[PathLike, Result, Fields], None]] = field(default_factory=dict)
