"""Stored weights as firmware needs them: on a bench's own codes, and packed into its words."""

from __future__ import annotations

import warnings
from dataclasses import replace

from rfsoc_star.algorithms.star.link import loudest
from rfsoc_star.array.weights import Weights
from rfsoc_star.bench.codes import on_bench_codes, within_reach
from rfsoc_star.bench.stored import StoredBench, lasting_lines, stored_bench
from rfsoc_star.drivers.beamformers.chain import Chain
from rfsoc_star.errors import InputError
from rfsoc_star.measure.saturation import SaturationCheck
from rfsoc_star.store.beams import Chosen, key_of
from rfsoc_star.store.files import PathLike, read_text
from rfsoc_star.store.formats.firmware import ControlWords, FirmwareBeams, write_firmware
from rfsoc_star.store.formats.names import output_format
from rfsoc_star.store.runs.kind import StoredBeam
from rfsoc_star.store.runs.run import KINDS, NO_COUPLING, Run
from rfsoc_star.units import format_ports


def export_firmware(path: PathLike, chosen: Chosen, bench_file: PathLike | None = None) -> None:
    """The words are those of `bench_file`, or else of the bench that the weights' run is from."""
    run = chosen.run or Run(coupling=NO_COUPLING)
    if bench_file and lasting_lines(text := read_text(bench_file)) != lasting_lines(run.bench):
        if run.coupling.channels is not None:
            warnings.warn(
                f"{chosen.place} was not measured with {bench_file} as it now reads. The codes "
                "allow for the cables that were measured, so they are right only if those are its",
                stacklevel=2,
            )
        run = replace(run, bench=text)
    bench = stored_bench(run, bench_file)
    chain = bench.config.chain if bench else None
    if chain is None and output_format(path, "firmware") != ".h":
        raise InputError(
            f"{path} would hold control words, which takes a bench whose [beamformer] is a shift "
            "register with a `word`; give its file as --bench, or write the codes to a .h file"
        )
    if unusable := chosen.beams[0].unusable:
        raise InputError(f"{chosen.source} {unusable}")
    tx = [beam.tx for beam in chosen.beams]
    rx = [weights for beam in chosen.beams if (weights := beam.rx())]
    for rows in filter(None, (tx, rx)):
        if len(rows) < len(tx) or len({(w.ports, w.phase_codes is None) for w in rows}) > 1:
            raise InputError(
                f"the beams of {chosen.source} must all have the same ports and columns"
            )
    if bench and bench.codes:
        tx, translated = _for_bench(chosen, bench, run)
        rx = [] if translated else rx
        tried = chosen.result and KINDS[chosen.result].tried
        tx = [
            weights
            if tried and beam.verified is not False
            else _with_safe_drive(weights, beam, bench, run)
            for weights, beam in zip(tx, chosen.beams, strict=True)
        ]
    if backoff_db := max(weights.backoff_db for weights in tx):
        warnings.warn(
            f"these weights need the drive up to {backoff_db:g} dB lower, or a receiver may "
            "saturate. The codes do not do that; see backoff_db in the file",
            stacklevel=2,
        )
    keys = [key_of(beam) if "theta_deg" in beam.aim or beam.user else {} for beam in chosen.beams]
    control = _packed(chain, tx) if chain else None
    rx_control = None
    if bench and bench.codes and (receiving := bench.config.receive_chain) and rx:
        freq_hz = chosen.beams[0].aim.get("freq_hz") or bench.spec.freq_hz or 0
        if run.coupling.channels is not None:
            rx = [on_bench_codes(each, bench.codes, run, freq_hz)[0] for each in rx]
        if set(rx[0].ports) <= set(receiving.ports) and rx[0].phase_codes is not None:
            rx_control = _packed(receiving, rx)
    write_firmware(path, FirmwareBeams(chosen.source, keys, tx, rx, control, rx_control))


def _for_bench(chosen: Chosen, bench: StoredBench, run: Run) -> tuple[list[Weights], bool]:
    """The codes that `apply` would send if the run knows the cables, and whether by rounding."""
    assert bench.codes
    first, quantizer = chosen.beams[0], bench.codes.quantizer
    if unfed := sorted(set(first.tx.ports) - set(bench.fed)):
        raise InputError(f"that bench feeds no port {format_ports(unfed)}; see [transmit]")
    if run.coupling.channels is not None:
        freq_hz = first.aim.get("freq_hz") or run.coupling.centre_hz
        on = bench.codes, run, freq_hz
        wanted = [within_reach(b.tx, *on) if b.is_digital else b.tx for b in chosen.beams]
        fitted = [on_bench_codes(weights, *on) for weights in wanted]
        if translated := any(rounded for _, rounded in fitted):
            warnings.warn(
                "these weights were not solved for the bench's codes and cables, so they were "
                "rounded to them, which costs suppression. Any receive weights are left out",
                stacklevel=3,
            )
        return [weights for weights, _ in fitted], translated
    if first.tx.phase_codes is None or (first.design and first.design.spec.quantizer != quantizer):
        raise InputError(
            f"these weights are not on that bench's codes ({quantizer}); solve from a run that "
            "was measured on it"
        )
    for beam in chosen.beams:
        quantizer.states(beam.tx.phase_codes, beam.tx.atten_codes)  # refuses a code that it lacks
    warnings.warn(
        f"{chosen.place} does not hold the bench's cables, so the codes are taken as they are. "
        "They are right only if they were solved from a run that was measured on it",
        stacklevel=3,
    )
    return [beam.tx for beam in chosen.beams], False


def _with_safe_drive(tx: Weights, beam: StoredBeam, bench: StoredBench, run: Run) -> Weights:
    """Firmware cannot try weights first, so untried ones get the drive that `apply` starts on."""
    if tx.backoff_db or run.coupling.channels is None:
        return tx
    spec = beam.design.spec if beam.design else bench.spec
    band = run.coupling.band(beam.aim.get("freq_hz") or run.coupling.centre_hz, spec.bandwidth_hz)
    try:
        h = band.with_leakage().between(beam.aim.get("rx", spec.rx), tx.ports)
    except InputError:  # a campaign that left those pairs out
        return tx
    bound = loudest(h, tx.values, bench.spec.state_error)[1]
    return replace(tx, backoff_db=SaturationCheck(bench.spec, True).backoff_for(bound))


def _packed(chain: Chain, beams: list[Weights]) -> ControlWords:
    words = []
    for each in beams:
        assert each.phase_codes is not None
        assert each.atten_codes is not None
        pairs = zip(each.phase_codes.tolist(), each.atten_codes.tolist(), strict=True)
        words.append(chain.words(dict(zip(each.ports, pairs, strict=True))))
    return ControlWords(words, len(chain.word), chain.ports[::-1])
