"""What a campaign will cost, from its plans alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfsoc_star.array.geometry import Geometry
from rfsoc_star.bench.config import BenchConfig
from rfsoc_star.bench.parts import Parts
from rfsoc_star.measure.campaign import Plans
from rfsoc_star.measure.pairs import pairs_to_read
from rfsoc_star.measure.plan import Setup, usable_bands
from rfsoc_star.measure.repeats import gathered_size
from rfsoc_star.measure.size import free_disk_bytes, why_too_large
from rfsoc_star.store.files import PathLike
from rfsoc_star.units import format_bytes


@dataclass(frozen=True)
class DryRun:
    """The counts are of one repeat's coupling. `fewest_steps` is the least that the receivers in
    use allow. `prompts` and `duration_s` are of one repeat's plans together, and the rest of all.
    """

    frequencies: int
    points: int
    steps: int
    fewest_steps: int
    switch_settings: int
    captures: int
    prompts: int
    duration_s: float
    total_s: float
    memory_bytes: float
    disk_bytes: float
    masked: list[str]
    cautions: list[str]


def plan_campaign(
    config: BenchConfig,
    parts: Parts,
    geometry: Geometry,
    standards: int = 0,
    out: PathLike | None = None,
) -> DryRun:
    """It raises an `InputError` if the campaign cannot fit on this computer, at `out`."""
    wiring, campaign = parts.wiring, config.campaign
    pairs = pairs_to_read(config, wiring, geometry)
    plans = Plans(Setup(config, parts, geometry), pairs, standards, out)
    seconds, prompts = np.sum([plan.estimate() for plan in plans], axis=0)

    size, disk_bytes, cautions = plans.size, campaign.repeats * plans.size.disk_bytes, []
    if campaign.repeats > 1:
        gathered = gathered_size(size, campaign.repeats)
        if why := why_too_large(gathered, out):
            cautions.append(f"the repeats will be in their numbered files only, as {why}")
        else:
            size, disk_bytes = gathered, disk_bytes + gathered.disk_bytes
        if out is not None and disk_bytes > (free := free_disk_bytes(out)):
            cautions.append(f"the disk has {format_bytes(free)} free, so it may fill on the way")

    coupling = plans.coupling
    tunings, placements = len(coupling.tunings.stops), len(coupling.placements.stops)
    hearing = wiring.receivers if wiring.two_way else set(wiring.receiver_of.values())
    return DryRun(
        frequencies=len(campaign.sweep_hz),
        points=coupling.count,
        steps=tunings * len(coupling.steps),
        fewest_steps=tunings * int(np.ceil(pairs.sum(axis=0) / len(hearing)).sum()),
        switch_settings=placements * (tunings if coupling.order[0] is coupling.tunings else 1),
        captures=tunings * int(coupling.captures),
        prompts=int(prompts),
        duration_s=seconds,
        total_s=seconds + (campaign.repeats - 1) * max(campaign.every_s, seconds),
        memory_bytes=size.memory_bytes,
        disk_bytes=disk_bytes,
        masked=usable_bands(parts.reader, campaign.sweep_hz)[1],
        cautions=cautions,
    )
