"""Simultaneous transmit and receive for antenna arrays on the AMD RFSoC 4x2.

The names in ``__all__`` are the public API; the modules behind them may move. Each loads on
first use, so importing the package is quick and needs neither the board nor a display.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rfsoc_star._version import __version__ as __version__

if TYPE_CHECKING:
    from rfsoc_star.acceptance.conformance import check_drivers
    from rfsoc_star.acceptance.runner import Finding, Findings, check_bench
    from rfsoc_star.algorithms.alstar.brainstorm import BrainstormSettings
    from rfsoc_star.algorithms.alstar.design import AlstarDesign, AlstarSpec, AlstarSweep, Partition
    from rfsoc_star.algorithms.alstar.hu import PartitionGaSettings
    from rfsoc_star.algorithms.alstar.partition import solve_partition
    from rfsoc_star.algorithms.alstar.solve import evaluate_alstar, solve_alstar, sweep_alstar
    from rfsoc_star.algorithms.calibration.compensation import (
        Inverse,
        error_matrix,
        invert,
        manifold_matrix,
    )
    from rfsoc_star.algorithms.calibration.result import Calibration
    from rfsoc_star.algorithms.cancellation.cancel import cancel
    from rfsoc_star.algorithms.cancellation.canceller import Canceller
    from rfsoc_star.algorithms.cancellation.recording import Recording
    from rfsoc_star.algorithms.cancellation.result import Cancellation
    from rfsoc_star.algorithms.nulls.bat import BatSettings
    from rfsoc_star.algorithms.nulls.design import Null, NullDesign, NullSpec
    from rfsoc_star.algorithms.nulls.solve import solve_nulls
    from rfsoc_star.algorithms.star.design import Codebook, StarDesign, StarSpec, Tradeoff
    from rfsoc_star.algorithms.star.solve import solve_star
    from rfsoc_star.algorithms.star.sweeps import monte_carlo, solve_codebook, solve_tradeoff
    from rfsoc_star.algorithms.star.zhang import GeneticSettings
    from rfsoc_star.array.codes import Quantizer, StateError, StateTable
    from rfsoc_star.array.coupling import Coupling
    from rfsoc_star.array.embedded import EmbeddedPatterns
    from rfsoc_star.array.geometry import Geometry
    from rfsoc_star.array.pattern import Pattern
    from rfsoc_star.array.probe import ProbeReadings
    from rfsoc_star.array.weights import Weights
    from rfsoc_star.bench.bench import Bench
    from rfsoc_star.bench.reading import Reading
    from rfsoc_star.bench.registry import register_driver
    from rfsoc_star.bench.stored import read_job
    from rfsoc_star.connect import open_bench
    from rfsoc_star.drivers.roles import (
        Beamformer,
        BeamformerAbilities,
        Positioner,
        PositionerAbilities,
        Reader,
        ReaderAbilities,
        Router,
        RouterAbilities,
        Sensor,
        SensorAbilities,
    )
    from rfsoc_star.errors import HardwareError, InfeasibleError, InputError, StarError
    from rfsoc_star.loop.apply import apply_weights
    from rfsoc_star.loop.closed import ClosedLoop
    from rfsoc_star.loop.hardware import StarHardware
    from rfsoc_star.loop.link import measure_link
    from rfsoc_star.loop.online import OnlineCalibration
    from rfsoc_star.loop.pattern import measure_pattern
    from rfsoc_star.loop.run import run_star
    from rfsoc_star.loop.verify import verify_calibration
    from rfsoc_star.loop.wideband import run_wideband
    from rfsoc_star.measure.calibrate import calibrate, calibrate_run
    from rfsoc_star.measure.repeats import measure_coupling
    from rfsoc_star.store.formats.channel_errors import write_channel_errors
    from rfsoc_star.store.formats.detect import read_coupling, read_positions, write_coupling
    from rfsoc_star.store.formats.layout import write_layout
    from rfsoc_star.store.formats.patterns import read_patterns
    from rfsoc_star.store.formats.positions import write_positions
    from rfsoc_star.store.formats.samples.read import read_samples
    from rfsoc_star.store.formats.samples.write import write_samples
    from rfsoc_star.store.formats.states import write_states
    from rfsoc_star.store.formats.weights import write_weights
    from rfsoc_star.store.results import (
        read_codebook,
        read_layout,
        read_states,
        read_weights,
        write_codebook,
    )
    from rfsoc_star.store.runs.file import read_run, write_run
    from rfsoc_star.store.runs.kinds.applied import Applied
    from rfsoc_star.store.runs.kinds.link import DuplexLink
    from rfsoc_star.store.runs.kinds.loop import LoopResult, LoopStep
    from rfsoc_star.store.runs.kinds.measured_codebook import MeasuredCodebook
    from rfsoc_star.store.runs.kinds.measured_nulls import MeasuredNulls
    from rfsoc_star.store.runs.kinds.online import DriftLog, DriftStep
    from rfsoc_star.store.runs.kinds.pattern import MeasuredPattern
    from rfsoc_star.store.runs.kinds.verified_calibration import VerifiedCalibration
    from rfsoc_star.store.runs.kinds.wideband import Wideband
    from rfsoc_star.store.runs.run import Run
    from rfsoc_star.twin.simulation import Simulation
    from rfsoc_star.view.panel import LivePanel
    from rfsoc_star.view.report import write_report

_EXPORTS = {
    "acceptance.conformance": ["check_drivers"],
    "acceptance.runner": ["Finding", "Findings", "check_bench"],
    "algorithms.alstar.brainstorm": ["BrainstormSettings"],
    "algorithms.alstar.design": ["AlstarDesign", "AlstarSpec", "AlstarSweep", "Partition"],
    "algorithms.alstar.hu": ["PartitionGaSettings"],
    "algorithms.alstar.partition": ["solve_partition"],
    "algorithms.alstar.solve": ["evaluate_alstar", "solve_alstar", "sweep_alstar"],
    "algorithms.calibration.compensation": ["Inverse", "error_matrix", "invert", "manifold_matrix"],
    "algorithms.calibration.result": ["Calibration"],
    "algorithms.cancellation.cancel": ["cancel"],
    "algorithms.cancellation.canceller": ["Canceller"],
    "algorithms.cancellation.recording": ["Recording"],
    "algorithms.cancellation.result": ["Cancellation"],
    "algorithms.nulls.bat": ["BatSettings"],
    "algorithms.nulls.design": ["Null", "NullDesign", "NullSpec"],
    "algorithms.nulls.solve": ["solve_nulls"],
    "algorithms.star.design": ["Codebook", "StarDesign", "StarSpec", "Tradeoff"],
    "algorithms.star.solve": ["solve_star"],
    "algorithms.star.sweeps": ["monte_carlo", "solve_codebook", "solve_tradeoff"],
    "algorithms.star.zhang": ["GeneticSettings"],
    "array.codes": ["Quantizer", "StateError", "StateTable"],
    "array.coupling": ["Coupling"],
    "array.embedded": ["EmbeddedPatterns"],
    "array.geometry": ["Geometry"],
    "array.pattern": ["Pattern"],
    "array.probe": ["ProbeReadings"],
    "array.weights": ["Weights"],
    "bench.bench": ["Bench"],
    "bench.reading": ["Reading"],
    "bench.registry": ["register_driver"],
    "bench.stored": ["read_job"],
    "connect": ["open_bench"],
    "drivers.roles": [
        "Beamformer",
        "BeamformerAbilities",
        "Positioner",
        "PositionerAbilities",
        "Reader",
        "ReaderAbilities",
        "Router",
        "RouterAbilities",
        "Sensor",
        "SensorAbilities",
    ],
    "errors": ["HardwareError", "InfeasibleError", "InputError", "StarError"],
    "loop.apply": ["apply_weights"],
    "loop.closed": ["ClosedLoop"],
    "loop.hardware": ["StarHardware"],
    "loop.link": ["measure_link"],
    "loop.online": ["OnlineCalibration"],
    "loop.pattern": ["measure_pattern"],
    "loop.run": ["run_star"],
    "loop.verify": ["verify_calibration"],
    "loop.wideband": ["run_wideband"],
    "measure.calibrate": ["calibrate", "calibrate_run"],
    "measure.repeats": ["measure_coupling"],
    "store.formats.channel_errors": ["write_channel_errors"],
    "store.formats.detect": ["read_coupling", "read_positions", "write_coupling"],
    "store.formats.layout": ["write_layout"],
    "store.formats.patterns": ["read_patterns"],
    "store.formats.positions": ["write_positions"],
    "store.formats.samples.read": ["read_samples"],
    "store.formats.samples.write": ["write_samples"],
    "store.formats.states": ["write_states"],
    "store.formats.weights": ["write_weights"],
    "store.results": [
        "read_codebook",
        "read_layout",
        "read_states",
        "read_weights",
        "write_codebook",
    ],
    "store.runs.file": ["read_run", "write_run"],
    "store.runs.kinds.applied": ["Applied"],
    "store.runs.kinds.link": ["DuplexLink"],
    "store.runs.kinds.loop": ["LoopResult", "LoopStep"],
    "store.runs.kinds.measured_codebook": ["MeasuredCodebook"],
    "store.runs.kinds.measured_nulls": ["MeasuredNulls"],
    "store.runs.kinds.online": ["DriftLog", "DriftStep"],
    "store.runs.kinds.pattern": ["MeasuredPattern"],
    "store.runs.kinds.verified_calibration": ["VerifiedCalibration"],
    "store.runs.kinds.wideband": ["Wideband"],
    "store.runs.run": ["Run"],
    "twin.simulation": ["Simulation"],
    "view.panel": ["LivePanel"],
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
