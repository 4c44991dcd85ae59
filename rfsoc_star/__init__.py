"""Simultaneous transmit and receive for antenna arrays on the AMD RFSoC 4x2.

The names in ``__all__`` are the public API; the modules behind them may move. Each loads on
first use, so importing the package is quick and needs neither the board nor a display.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfsoc_star._version import __version__ as __version__

if TYPE_CHECKING:
    from rfsoc_star.acceptance.runner import check_bench
    from rfsoc_star.algorithms.alstar.brainstorm import BrainstormSettings
    from rfsoc_star.algorithms.alstar.hu import PartitionGaSettings
    from rfsoc_star.algorithms.alstar.partition import solve_partition
    from rfsoc_star.algorithms.alstar.solve import evaluate_alstar, solve_alstar, sweep_alstar
    from rfsoc_star.algorithms.calibration.calibrate import calibrate, calibrate_run
    from rfsoc_star.algorithms.calibration.compensation import error_matrix, invert, manifold_matrix
    from rfsoc_star.algorithms.cancellation import Canceller, cancel
    from rfsoc_star.algorithms.nulls.bat import BatSettings
    from rfsoc_star.algorithms.nulls.solve import solve_nulls
    from rfsoc_star.algorithms.star.solve import solve_star
    from rfsoc_star.algorithms.star.sweeps import monte_carlo, solve_codebook, solve_tradeoff
    from rfsoc_star.algorithms.star.zhang import GeneticSettings
    from rfsoc_star.array.alstar import AlstarDesign, AlstarSpec, AlstarSweep, Partition
    from rfsoc_star.array.calibration import Calibration
    from rfsoc_star.array.cancellation import Cancellation
    from rfsoc_star.array.codes import Quantizer, StateError, StateTable
    from rfsoc_star.array.coupling import Coupling
    from rfsoc_star.array.design import Codebook, StarDesign, StarSpec
    from rfsoc_star.array.geometry import Geometry
    from rfsoc_star.array.nulls import EmbeddedPatterns, Null, NullDesign, NullSpec
    from rfsoc_star.array.pattern import Pattern
    from rfsoc_star.array.records import LoopResult, LoopStep, Run
    from rfsoc_star.array.weights import Weights
    from rfsoc_star.array.wideband import Wideband
    from rfsoc_star.connect import open_bench
    from rfsoc_star.drivers.bench import Bench
    from rfsoc_star.errors import HardwareError, InfeasibleError, InputError, StarError
    from rfsoc_star.loop.apply import apply_weights
    from rfsoc_star.loop.closed import ClosedLoop
    from rfsoc_star.loop.hardware import StarHardware
    from rfsoc_star.loop.online import DriftStep, OnlineCalibration
    from rfsoc_star.loop.run import run_star
    from rfsoc_star.loop.wideband import run_wideband
    from rfsoc_star.measure.campaign import measure_coupling
    from rfsoc_star.panel import LivePanel
    from rfsoc_star.store.formats import read_coupling, read_positions, write_coupling
    from rfsoc_star.store.runfile import read_run, write_run
    from rfsoc_star.store.surveys import read_patterns, write_channel_errors
    from rfsoc_star.store.tables import (
        read_layout,
        read_states,
        read_weights,
        write_codebook,
        write_layout,
        write_positions,
        write_weights,
    )
    from rfsoc_star.view.report import write_report

_EXPORTS = {
    "acceptance.runner": ["check_bench"],
    "algorithms.alstar.brainstorm": ["BrainstormSettings"],
    "algorithms.alstar.hu": ["PartitionGaSettings"],
    "algorithms.alstar.partition": ["solve_partition"],
    "algorithms.alstar.solve": ["evaluate_alstar", "solve_alstar", "sweep_alstar"],
    "algorithms.calibration.calibrate": ["calibrate", "calibrate_run"],
    "algorithms.calibration.compensation": ["error_matrix", "invert", "manifold_matrix"],
    "algorithms.cancellation": ["Canceller", "cancel"],
    "algorithms.nulls.bat": ["BatSettings"],
    "algorithms.nulls.solve": ["solve_nulls"],
    "algorithms.star.solve": ["solve_star"],
    "algorithms.star.sweeps": ["monte_carlo", "solve_codebook", "solve_tradeoff"],
    "algorithms.star.zhang": ["GeneticSettings"],
    "array.alstar": ["AlstarDesign", "AlstarSpec", "AlstarSweep", "Partition"],
    "array.calibration": ["Calibration"],
    "array.cancellation": ["Cancellation"],
    "array.codes": ["Quantizer", "StateError", "StateTable"],
    "array.coupling": ["Coupling"],
    "array.design": ["Codebook", "StarDesign", "StarSpec"],
    "array.geometry": ["Geometry"],
    "array.nulls": ["EmbeddedPatterns", "Null", "NullDesign", "NullSpec"],
    "array.pattern": ["Pattern"],
    "array.records": ["LoopResult", "LoopStep", "Run"],
    "array.weights": ["Weights"],
    "array.wideband": ["Wideband"],
    "connect": ["open_bench"],
    "drivers.bench": ["Bench"],
    "errors": ["HardwareError", "InfeasibleError", "InputError", "StarError"],
    "loop.apply": ["apply_weights"],
    "loop.closed": ["ClosedLoop"],
    "loop.hardware": ["StarHardware"],
    "loop.online": ["DriftStep", "OnlineCalibration"],
    "loop.run": ["run_star"],
    "loop.wideband": ["run_wideband"],
    "measure.campaign": ["measure_coupling"],
    "panel": ["LivePanel"],
    "store.formats": ["read_coupling", "read_positions", "write_coupling"],
    "store.runfile": ["read_run", "write_run"],
    "store.surveys": ["read_patterns", "write_channel_errors"],
    "store.tables": [
        "read_layout",
        "read_states",
        "read_weights",
        "write_codebook",
        "write_layout",
        "write_positions",
        "write_weights",
    ],
    "view.report": ["write_report"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
