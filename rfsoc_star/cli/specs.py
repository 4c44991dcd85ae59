"""From the options that a command was given to the jobs that the solvers take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from rfsoc_star.algorithms.alstar.design import AlstarSpec
from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.algorithms.workers import process_pool
from rfsoc_star.array.codes import Quantizer, StateError
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.errors import InputError
from rfsoc_star.store.examples import EXAMPLES
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.channels import read_channel
from rfsoc_star.store.formats.patterns import read_patterns

if TYPE_CHECKING:
    from rfsoc_star.store.beams import Chosen
    from rfsoc_star.store.runs.run import Run


def quantizer_from(given: dict[str, Any]) -> Quantizer:
    atten_max = 0.0 if given["phase_only"] else given["atten_max"]
    return Quantizer(given["phase_bits"], given["atten_step"], atten_max)


def roles_from(source: str, given: dict[str, Any], required: bool = True) -> dict[str, Any]:
    """``rx`` and ``tx``, from the flags, a layout file or an example's own."""
    if given["layout"]:
        if given["rx"] or given["tx"]:
            raise click.UsageError("Give --layout or --rx and --tx, not both.")
        from rfsoc_star import read_layout

        return read_layout(given["layout"])
    if required and not given["rx"] and source not in EXAMPLES:
        raise click.UsageError("Missing option '--rx': say which ports receive, such as 13-16.")
    return {"rx": given["rx"] or (EXAMPLES[source].rx if required else None), "tx": given["tx"]}


def system_from(given: dict[str, Any], **rest: Any) -> AlstarSpec:
    return AlstarSpec(
        freq_hz=given["freq"],
        theta_deg=given["theta"],
        phi_deg=given["phi"],
        power_dbm=given["power"],
        tx_dynamic_range_db=given["tx_dynamic_range"],
        rx_dynamic_range_db=given["rx_dynamic_range"],
        noise_floor_dbm=given["noise_floor"],
        element=given["element"],
        element_gain_db=given["element_gain"],
        max_sidelobe_db=given["max_sidelobe"],
        main_lobe_radius=given["main_lobe_radius"],
        **rest,
    )


def spec_from(source: str, given: dict[str, Any]) -> StarSpec:
    """The job, less `targets_from`. Options that the command does not have keep their defaults."""
    return StarSpec(
        **roles_from(source, given),
        freq_hz=given["freq"],
        bandwidth_hz=given["bandwidth"] or 0.0,
        theta_deg=given.get("theta", 0.0),
        phi_deg=given.get("phi", 0.0),
        max_gain_loss_db=given.get("max_gain_loss", StarSpec.max_gain_loss_db),
        max_sidelobe_db=given["max_sidelobe"],
        rx_max_gain_loss_db=given.get("rx_max_gain_loss"),
        objective=given["objective"],
        quantizer=quantizer_from(given),
        continuous=given.get("continuous", False),
        state_error=StateError(
            given.get("gain_error", StateError.gain_db),
            given.get("phase_error", StateError.phase_deg),
        ),
        robust=given.get("robust", False),
        element_dbm=given["element_power"],
        saturation_dbm=given["saturation"],
    )


def targets_from(given: dict[str, Any], freq_hz: float | None) -> dict[str, Any]:
    """The `StarSpec` fields that --channel and --patterns set, for a job at `freq_hz`."""
    if not given["channel_files"]:
        patterns = patterns_from(given, freq_hz)
        return {"patterns": patterns} if patterns else {}
    if given["patterns"] or given["polarisation"]:
        raise click.UsageError("Give --channel, or --patterns and its --polarisation, not both.")
    if any(given.get(name) for name in ("theta", "phi", "thetas", "phis")):
        raise click.UsageError("--channel sets where the beam goes; drop --theta and --phi.")
    return {"channel": read_channel(*given["channel_files"])}


def patterns_from(given: dict[str, Any], freq_hz: float | None) -> EmbeddedPatterns | None:
    if given["patterns"]:
        return read_patterns(given["patterns"], polarisation=given["polarisation"], freq_hz=freq_hz)
    if given["polarisation"]:
        raise click.UsageError("--polarisation chooses a component of --patterns; give both.")
    return None


def overridden(
    spec: StarSpec, given: dict[str, Any]
) -> tuple[StarSpec | None, list[tuple[float, float]] | None]:
    """A bench file's job as the options change it, if they do, and the beams of any scan."""
    limits = "max_gain_loss", "max_sidelobe", "rx_max_gain_loss"
    changes = {f"{name}_db": given[name] for name in limits if given.get(name) is not None}
    changes |= {"objective": given["objective"]} if given.get("objective") else {}
    thetas, phis = given["thetas"] or [spec.theta_deg], given["phis"] or [spec.phi_deg]
    beams_deg = [(theta, phi) for phi in phis for theta in thetas]
    if len(beams_deg) == 1 and (given["thetas"] or given["phis"]):
        changes |= {"theta_deg": thetas[0], "phi_deg": phis[0]}
    steered = {name: any(given[name] or ()) for name in ("thetas", "phis")}
    changes |= targets_from(given | steered, spec.freq_hz)
    return replace(spec, **changes) if changes else None, beams_deg if len(beams_deg) > 1 else None


def chosen_weights(source: PathLike | Run, given: dict[str, Any]) -> Chosen:
    """By `options.choice_of_weights`."""
    from rfsoc_star.store.beams import choose_beam

    if given["user"] and (given["theta"] is not None or given["phi"] is not None):
        raise click.UsageError("--user chooses the beam; drop --theta and --phi.")
    return choose_beam(source, given["result"], given["theta"], given["phi"], given["user"])


def aimed(chosen: Chosen, given: dict[str, Any], freq_hz: float | None) -> Chosen:
    """With --channel or --patterns as the beam's aim. A table does not hold either."""
    beam, targets = chosen.beam, targets_from(given, freq_hz)
    if given["user"]:
        channel = targets.get("channel", beam.aim.get("channel"))
        targets["channel"] = _channel_of(given["user"], channel)
    if not targets:
        return chosen
    aim = {**beam.aim, "channel": None, "patterns": None, **targets}
    return replace(chosen, beams=[replace(beam, aim=aim)])


def _channel_of(user: int, channel: Sequence[Any] | None) -> Any:
    """From the channels of all the users, or of this one alone."""
    if channel is None:
        raise click.UsageError("A table does not hold the users' channels; give --channel too.")
    if 1 < len(channel) < user:
        raise click.UsageError(f"--channel has {len(channel)} users, so none is user {user}.")
    return channel[user - 1 if len(channel) > 1 else 0]


@contextmanager
def executor_from(given: dict[str, Any]) -> Iterator[Executor | None]:
    if given["scheduler"]:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask; install this package's [dask] extra"
            ) from None
        with Client(given["scheduler"], timeout=10, set_as_default=False) as client:
            yield client.get_executor(pure=False)
    elif given["workers"]:
        with process_pool(given["workers"]) as pool:
            yield pool
    else:
        yield None
