"""A conformance test for a driver's author: the role's contract, judged by the twin's truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rfsoc_star.acceptance.accessories import exposed, small_swing
from rfsoc_star.acceptance.roles import sample_pairs
from rfsoc_star.acceptance.runner import OPENING, Finding, Findings, attempt, run_checks
from rfsoc_star.bench.bench import Bench
from rfsoc_star.connect import connect, read_bench
from rfsoc_star.drivers.checking import NotApplicable, require
from rfsoc_star.errors import HardwareError, InputError
from rfsoc_star.measure.repeats import measure_coupling
from rfsoc_star.store.files import PathLike
from rfsoc_star.twin.bench import Twin
from rfsoc_star.units import amplitude_db, from_db, port_index, power_db

_RANDOM_STATES = 16
_CAMPAIGN_DB = -26.0
_POINTING_DEG, _POINTING_BY_HAND_DEG = 0.05, 1.0


def check_drivers(path: PathLike) -> Findings:
    """Test a driver of your own: run it over its stand-in, and hold it to its role.

    It always uses the twin, whose true coupling is the judge. Everything that `check_bench` tries
    is tried too. In a test, assert that the result's ``failed`` list is empty.

    Parameters
    ----------
    path
        A bench file that names the driver and has a ``[twin]`` table.

    Returns
    -------
    The findings, as `check_bench` gives them.
    """
    try:
        bench, twin = connect(replace(read_bench(path), simulated=True))
    except HardwareError as error:
        return Findings([Finding(OPENING, "FAILED", str(error))])
    assert twin
    with bench:
        tests = _CONTRACT | {
            f"{name}'s readings": partial(_sensing, name) for name in bench.config.sensors
        }
        if bench.parts.positioner:
            tests |= {"pointing": _pointing, "stopping": _stopping}
        findings = [attempt(name, partial(test, bench, twin)) for name, test in tests.items()]
        return Findings([*findings, *run_checks(bench)])


def _reopening(bench: Bench, twin: Twin) -> str:
    """As after a fault. Closing twice must be harmless."""
    for part in reversed(bench.parts.in_order):
        part.close()
    bench.restart()
    return require(not twin.rf_is_on(), "it opens again after closing", "Leave RF off in open()")


def _readings(bench: Bench, twin: Twin) -> str:
    source, ports = sample_pairs(bench)
    bench.tune(bench.spec.freq_hz or 0)
    bench.apply_alone(source)
    bench.measure(ports)
    require(not twin.rf_is_on(), "RF is still on after a reading", "Turn it off in read()")
    try:
        with bench.transmitting():
            held = twin.rf_is_on()
    except InputError:
        return "RF is off after a reading"
    advice = "Turn it on and off in transmitting(), and have the stand-in set rf_is_on"
    return require(held and not twin.rf_is_on(), "RF is on only while it is held", advice)


def _states(bench: Bench, twin: Twin) -> str:
    """Random codes on each port alone, against what the beamformer declares."""
    beamformer, rng, misses = bench.parts.beamformer, np.random.default_rng(0), []
    if beamformer is None or beamformer.abilities.digital:
        raise NotApplicable("there is no beamformer to set")
    able = beamformer.abilities
    for row, port in enumerate(able.ports):
        bench.apply_alone(port)
        start = twin.network.states()
        others = np.abs(start[port_index(each for each in able.ports if each != port)])
        seen = f"with port {port} alone set, another is still on"
        require((others < from_db(-20) * abs(start[port - 1])).all(), seen, "Turn the others off")
        for state in rng.integers(able.quantizer.n_states, size=_RANDOM_STATES):
            phase, atten = able.quantizer.codes(state)
            declared = able.quantizer.nominal(phase, atten)
            declared = bench.states.weights[row, phase, atten] if bench.states else declared
            if not np.isnan(declared):
                bench.apply([port], phase[None], atten[None])
                misses.append(twin.network.states()[port - 1] / start[port - 1] - declared)
    rms = float(np.sqrt(np.mean(np.abs(misses) ** 2)))
    return require(
        rms < 0.02 + 2 * able.error.variance**0.5,
        f"its states are {rms:.1%} rms from those declared",
        "A higher phase code must lead, and a higher attenuator code must be weaker",
    )


def _campaign(bench: Bench, twin: Twin) -> str:
    coupling = measure_coupling(bench, repeats=1).coupling
    require(not twin.logic.hot_switches, "something moved under RF", "Turn RF off in read()")
    if coupling.plane != "antenna":
        raise NotApplicable("this bench cannot take its cables out of the readings")
    truth = np.array([twin.network.s_at(freq_hz) for freq_hz in coupling.freq_hz])
    mutual = coupling.mask & ~np.eye(coupling.n_ports, dtype=bool)
    if not bench.table(bench.wiring.transmit_ports).is_polar:  # the survey knows no I or Q axis
        truth = truth * np.exp(1j * np.angle(np.vdot(truth[mutual], coupling.s[mutual])))
    error_db = amplitude_db(
        np.linalg.norm((coupling.s - truth)[mutual]) / np.linalg.norm(truth[mutual])
    )
    return require(
        error_db < _CAMPAIGN_DB,
        f"the coupling is {error_db:.0f} dB from the truth",
        "Look for swapped connectors, a reversed sweep, a conjugate or a wrong unit",
    )


def _sensing(name: str, bench: Bench, twin: Twin) -> str:
    """Before and after it is closed twice. The twin knows a power and a temperature."""
    sensor, truths = bench.parts.sensors[name], dict[str, list[float]]()
    for _ in range(2):
        with exposed(bench, name):
            values = bench.sense(name)
            truths["°C"] = [twin.probes.temperature_c()]
            if tones := dict(twin.probes.tones(name, returning=False)):
                # A power sensor takes in the DAC's images too, and an analyser does not.
                tuned = min(tones, key=lambda tone_hz: abs(tone_hz - (bench.spec.freq_hz or 0)))
                truths["dBm"] = [power_db(tones[tuned]), power_db(sum(tones.values()))]
        sensor.close()
        bench.restart()
    misses = {
        each: min((values[each] - truth for truth in truths[unit]), key=abs)
        for each, unit in sensor.abilities.units.items()
        if unit in truths
    }
    seen = ", ".join(f"{each} is {miss:+.2f} from the truth" for each, miss in misses.items())
    return require(
        all(abs(miss) < 1 for miss in misses.values()),
        seen or "it gives what it declares, also after reopening",
        "Look for a wrong unit, or for a reading that is stale",
    )


def _pointing(bench: Bench, twin: Twin) -> str:
    """Up and down on each axis that turns, and after being closed twice."""
    able, (below, middle, above) = bench.positioner.abilities, small_swing(bench)
    aside = middle[0], float(np.mean(able.travel_deg[1]) + np.ptp(able.travel_deg[1]) / 4)
    misses = []
    for angles in (above, middle, aside, below, middle):
        bench.turn(*angles)
        bench.sleep(0.01)  # a reading takes time too
        misses.append(np.abs(twin.turntable.array_deg() - angles).max())
        bench.positioner.close()
        bench.restart()
    return require(
        max(misses) < (_POINTING_BY_HAND_DEG if able.by_hand else _POINTING_DEG),
        f"the array is up to {max(misses):.3f}° from where it was sent",
        "Look for a swapped or reversed axis, and check is_moving, settle_s and overshoot_deg",
    )


def _stopping(bench: Bench, twin: Twin) -> str:
    positioner, (below, _, above) = bench.positioner, small_swing(bench)
    bench.turn(*below)
    start_deg = twin.turntable.motor_deg()[0]
    positioner.move(*above)
    if not positioner.is_moving():
        raise NotApplicable("move() returns only once it has arrived")
    positioner.stop()
    bench.sleep(60)
    arrived = abs(twin.turntable.motor_deg()[0] - start_deg) > 0.9 * (above[0] - below[0])
    seen = f"the motors {'run on' if arrived else 'halt'} after stop()"
    return require(not arrived, seen, "Halt every axis in stop()")


_CONTRACT: dict[str, Callable[[Bench, Twin], str]] = {
    "reopening": _reopening,
    "readings": _readings,
    "states": _states,
    "campaign": _campaign,
}
