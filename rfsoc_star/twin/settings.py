"""The [twin] table of a bench file: the array to simulate, and its impairments."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

from rfsoc_star.bench.file.schema import (
    Parser,
    Required,
    boolean,
    number,
    one_of,
    port_list,
    read_table,
    text,
)
from rfsoc_star.units import parse_duration, parse_power

MATCHED_DB = 300.0
# Typical of packaged 6-bit parts, a gain block 10 dB under its 1 dB point, and cables in a room.
# The output's 15 dB is seen through 4 dB of switch, circulator and cable, each way.
_PARTS: dict[str, dict[str, Any]] = {
    "matched": {},
    "data-sheet": {
        "part_match_db": 15.0,
        "output_match_db": 23.0,
        "per_code_share": 0.3,
        "state_slope": 4.0,
        "compression_db": 0.1,
        "am_pm_deg": 0.7,
        "receiver_p1db": 20.0,
        "phase_noise_deg": 0.1,
        "rx_drift_db": 0.005,
        "rx_drift_deg": 0.05,
    },
}


def _key(default: Any, parser: Parser) -> Any:
    return field(default=default, metadata={"parser": parser})


@dataclass(frozen=True)
class TwinSettings:
    coupling: str = _key("", text)
    patterns: str = _key("", text)
    seed: int = _key(0, number(0, 2**63 - 1, whole=True))
    channel_gain_db: float = _key(1.15, number(0, 20))
    channel_phase_deg: float = _key(180.0, number(0, 3600))
    state_gain_db: float = _key(0.25, number(0, 3))
    state_phase_deg: float = _key(2.0, number(0, 30))
    parts: str = _key("matched", one_of(*_PARTS))
    per_code_share: float = _key(0.1, number(0, 1))
    state_slope: float = _key(0.0, number(0, 100))
    part_match_db: float = _key(MATCHED_DB, number(3, MATCHED_DB))
    output_match_db: float = _key(MATCHED_DB, number(10, MATCHED_DB))
    compression_db: float = _key(0.0, number(0, 1))
    am_pm_deg: float = _key(0.0, number(-30, 30))
    receiver_p1db: float = _key(300.0, parse_power)
    phase_noise_deg: float = _key(0.0, number(0, 10))
    circulator_isolation_db: float = _key(20.0, number(0, 300))
    source_match_db: float = _key(MATCHED_DB, number(3, MATCHED_DB))
    off_isolation_db: float = _key(60.0, number(0, 300))
    receive_loss_db: float | None = _key(None, number(-60, 200))
    image_filter_db: float = _key(0.0, number(0, 200))
    reference_loss_db: float = _key(6.0, number(-60, 200))
    switch_loss_db: float = _key(4.5, number(0, 60))
    switch_match_db: float = _key(23.0, number(3, 300))
    noise_dbfs_hz: float = _key(-150.0, number(-300, -90))
    vna_gain_db: float = _key(0.05, number(0, 3))
    vna_phase_deg: float = _key(0.5, number(0, 30))
    drift_db: float = _key(0.0, number(0, 3))
    drift_deg: float = _key(0.0, number(0, 30))
    rx_drift_db: float = _key(0.0, number(0, 3))
    rx_drift_deg: float = _key(0.0, number(0, 30))
    echo_db: float = _key(40.0, number(0, 300))
    backlash_deg: float = _key(0.5, number(0, 30))
    turntable_settle: float = _key(0.5, parse_duration)
    day: int = _key(0, number(0, 10_000, whole=True))
    overnight_db: float = _key(0.1, number(0, 3))
    overnight_deg: float = _key(2.0, number(0, 180))
    step_time: float = _key(0.0, parse_duration)
    distant_power: float | None = _key(None, parse_power)
    survey: bool = _key(True, boolean)
    dead: tuple[int, ...] = _key((), port_list)
    swapped: tuple[int, ...] = _key((), port_list)
    stuck: str = _key("", text)
    failing: tuple[int, ...] = _key((), port_list)
    fail_after: float = _key(0.0, parse_duration)
    fail_for: float = _key(math.inf, parse_duration)

    @classmethod
    def from_table(cls, values: dict[str, Any]) -> TwinSettings:
        schema: dict[str, Any] = {f.name: (f.metadata["parser"], f.default) for f in fields(cls)}
        schema["coupling"] = (text, Required('"panel-5x8" or a Touchstone file'))
        parsed = read_table(values, "twin", schema)
        usual = {key: size for key, size in _PARTS[parsed["parts"]].items() if key not in values}
        return cls(**parsed | usual)
