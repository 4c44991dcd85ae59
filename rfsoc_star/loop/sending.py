"""Stored weights made ready for a bench: their job, a campaign, and the codes that give them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.bench import Bench
from rfsoc_star.bench.codes import on_bench_codes, within_reach
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.stored import lasting_lines
from rfsoc_star.errors import InputError
from rfsoc_star.loop.hardware import require_own_campaign
from rfsoc_star.measure.campaign import campaign_for
from rfsoc_star.measure.planes import require_steering
from rfsoc_star.store.beams import Chosen
from rfsoc_star.store.runs.file import RunLike, as_run
from rfsoc_star.store.runs.run import Run, at_measured_power
from rfsoc_star.units import format_frequency, format_ports, parse_ports


@dataclass(frozen=True)
class ReadyBeam:
    """`weights` have this bench's codes, and `translated` says if those came from rounding.

    `rx` are the receive weights, where the bench or the job forms a receive beam. `digital` is
    what was stored, if it is a digital array's. `result` is the kind that held the weights.
    """

    source: str
    weights: Weights
    translated: bool
    spec: StarSpec
    measured: Run
    rx: Weights | None = None
    digital: Chosen | None = None
    result: str = ""


def make_ready(
    bench: Bench,
    chosen: Chosen,
    measured: RunLike | None,
    spec: StarSpec | None = None,
    progress: bool = False,
) -> ReadyBeam:
    """Without `measured`, it takes the weights' own run if that is of this bench, or else measures.

    Without `spec`, the job is the bench file's, aimed as the weights are.
    """
    weights = chosen.beam.tx
    require_sendable(bench, chosen)
    assert bench.codes
    spec = replace(
        spec or job_of(bench, chosen),
        tx=weights.ports,
        quantizer=bench.spec.quantizer,
        continuous=False,
    )
    measured = measured or campaign_at_hand(bench.config, chosen)
    if measured is None:
        measured = campaign_for(bench, parse_ports(spec.rx), weights.ports, progress=progress)
    measured = as_run(measured)
    require_own_campaign(bench, measured)
    freq_hz = spec.freq_hz or measured.coupling.centre_hz
    spec = replace(at_measured_power(spec, measured.levels), freq_hz=freq_hz)
    if not np.isclose(solved_hz := chosen.beam.aim.get("freq_hz") or freq_hz, freq_hz, 1e-6, 0):
        warnings.warn(
            f"these weights are for {format_frequency(solved_hz)}, and are sent at the bench's "
            f"{format_frequency(freq_hz)}; solve them again, or change freq in the bench file",
            stacklevel=3,
        )
    if is_digital := chosen.beam.is_digital:
        weights = within_reach(weights, bench.codes, measured, freq_hz)
    weights, translated = on_bench_codes(weights, bench.codes, measured, freq_hz)
    jobs = spec, getattr(chosen.beam.design, "spec", spec)
    combines = bench.wiring.combiner or any(job.objective == "beam" for job in jobs)
    combines = combines or (is_digital and not bench.wiring.power_only)
    rx = chosen.beam.rx() if combines else None
    if rx and set(rx.ports) != set(parse_ports(spec.rx)):
        if is_digital:
            warnings.warn(
                f"the receive weights are for port {format_ports(rx.ports)}, and port "
                f"{format_ports(parse_ports(spec.rx))} is read, so no isolation is measured",
                stacklevel=3,
            )
        rx = None
    digital = chosen if is_digital else None
    return ReadyBeam(chosen.source, weights, translated, spec, measured, rx, digital, chosen.result)


def campaign_at_hand(config: BenchConfig, chosen: Chosen) -> Run | None:
    """The weights' own run, if it was measured with this very bench file."""
    run = chosen.run
    return run if run and lasting_lines(run.bench) == lasting_lines(config.text) else None


def job_of(bench: Bench, chosen: Chosen) -> StarSpec:
    """The bench file's, with the weights' own aim, and their receivers if the bench reads them."""
    aim = {name: each for name, each in chosen.beam.aim.items() if name != "freq_hz"}
    if not set(aim.get("rx", ())) <= set(bench.wiring.receiver_of):
        del aim["rx"]
    if aim.get("channel") is not None:  # which has no sidelobes to limit
        aim["max_sidelobe_db"] = None
    return replace(bench.spec, **aim)


def require_sendable(bench: Bench, chosen: Chosen) -> None:
    weights = chosen.beam.tx
    if chosen.beam.unusable:
        raise InputError(f"{chosen.source} {chosen.beam.unusable}")
    if weights.role != "tx":
        raise InputError("only transmit weights can be pushed")
    if np.abs(weights.values).max() > 2:
        raise InputError("these weights exceed 1, which is an element at code 0; scale them down")
    require_steering(bench)
    if unfed := sorted(set(weights.ports) - set(bench.wiring.transmit_ports)):
        raise InputError(
            f"this bench cannot send {chosen.source}: no source feeds port {format_ports(unfed)}; "
            "see [transmit]"
        )
