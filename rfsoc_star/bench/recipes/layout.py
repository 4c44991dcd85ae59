"""What differs between the files of one recipe, and the tables that every recipe shares."""

from __future__ import annotations

import json
from dataclasses import dataclass

from rfsoc_star.algorithms.star.design import StarSpec
from rfsoc_star.array.weights import assign_roles
from rfsoc_star.units import format_frequency, format_ports

DEFAULT_HZ = 2.4e9
_ECHO_SPAN = 0.08  # of the frequency: about what a printed antenna covers


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Without `coupling` it is for hardware. `sweep` is (start, stop, points)."""

    n_ports: int
    positions: str
    coupling: str | None
    spec: StarSpec
    recipe: str = "hybrid"
    sweep: tuple[float, float, int] | None = None
    seed: int = 0
    parts: str = "data-sheet"
    overlay: str = "base"
    vna: str = "keysight-pna"
    address: str | None = None
    switch_address: str | None = None
    probe_m: tuple[float, ...] | None = None
    turntable: str | None = None
    """The positioner's driver. With one, the probe is cabled for good."""
    patterns: str | None = None
    coupling_sum_db: float | None = None
    """The most that the transmitters' couplings to one receiver add up to, where that is known."""

    @property
    def roles(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """(rx, tx)."""
        return assign_roles(self.n_ports, self.spec.rx, self.spec.tx)


def toml(value: object) -> str:
    # JSON's strings and lists are TOML's too, except that TOML also wants DEL escaped.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def array_table(layout: Layout, *, levels: bool = True) -> str:
    (rx, tx), spec = layout.roles, layout.spec
    table = f"""\
[array]
positions = {toml(layout.positions)}  # a CSV of port,x_m,y_m, or such as "grid 5x8 62.5mm"
freq = "{format_frequency(spec.freq_hz or DEFAULT_HZ)}"
rx = "{format_ports(rx)}"
tx = "{format_ports(tx)}"
"""
    powers = f"""\
element_power = "{spec.element_dbm:g}dBm"  # at one antenna port at code 0, after any amplifier
saturation = "{spec.saturation_dbm:g}dBm"  # of a receiver, at its antenna port
"""
    return table + powers * levels


def campaign_table(layout: Layout, *hints: str, averages: int = 0) -> str:
    sweep = """\
# To sweep, give all three. By default only the job's tone or band is measured.
# start = "2.3GHz"
# stop = "2.5GHz"
# points = 11"""
    if layout.sweep:
        start, stop = map(format_frequency, layout.sweep[:2])
        sweep = f'start = "{start}"\nstop = "{stop}"\npoints = {layout.sweep[2]}'
    averages = averages or (2 if layout.n_ports <= 64 else 1)
    lines = [f"averages = {averages}", sweep, *(f"# {h}" for h in hints)]
    if layout.turntable:
        lines.insert(1, "max_averages = 256  # for the faint directions of a pattern")
    return "\n".join(["[campaign]", *lines, ""])


def star_table(layout: Layout, averages: int = 0) -> str:
    spec, cap = layout.spec, "# max_sidelobe_db = -11"
    averages = averages or min(max(48 // len(layout.roles[0]), 1), 4)
    if spec.max_sidelobe_db is not None:
        cap = f"max_sidelobe_db = {spec.max_sidelobe_db!r}"
    return f"""\
[star]
theta_deg = {spec.theta_deg!r}
phi_deg = {spec.phi_deg!r}
bandwidth = "{format_frequency(spec.bandwidth_hz)}"
max_gain_loss_db = {spec.max_gain_loss_db!r}
{cap}
objective = "{spec.objective}"  # "total" power, the "peak" receiver, or the receive "beam"
averages = {averages}  # for each reading in the closed loop
"""


def paths_table(layout: Layout, needed: str, names: str) -> str:
    without = "With no file, the twin surveys its own." if layout.coupling else ""
    return f"""\
[paths]
# {needed}
# A CSV of path,freq_hz,re,im, or a folder of .s2p files, named {names}.
# file = "paths.csv"{f"  # {without}" * bool(without)}
"""


def probe_table(position_m: tuple[float, ...]) -> str:
    return f"""\
[probe]  # an antenna in front of the array, which `measure` reads and `calibrate` uses
position_m = {toml(position_m)}
# meter = "NAME"  # read its power with [instrument.NAME], not its phase with a receiver
"""


def turntable_tables(layout: Layout) -> list[str]:
    span = format_frequency(float(f"{_ECHO_SPAN * (layout.spec.freq_hz or DEFAULT_HZ):.1g}"))
    probe = f"""\
[probe]  # an antenna in front of the array, cabled to the switch input "probe"
position_m = {toml(layout.probe_m)}  # at θ = 0; the array turns about the point that it faces
echo_span = "{span}"  # `pattern` looks for the range's echo in this band; 0 keeps to one frequency
# calibrate = true  # have `measure` read it too, for `calibrate`
"""
    motors = """\
address = "ASRL/dev/ttyUSB0::INSTR"
speed_deg_s = 10
settle = "0.5s"  # until the array stops swinging
overshoot_deg = 2  # each angle is approached from this far below, for backlash
"""
    positioner = f"""\
[positioner]  # a higher θ brings the array's +x side toward the probe
driver = {toml(layout.turntable)}  # "manual" asks you to turn it; "newport-esp" has motors
theta_deg = [-180, 180]  # its travel
phi_deg = 0  # the cut that the array is mounted for
"""
    return [probe, positioner + motors * (layout.turntable != "manual")]


def twin_table(layout: Layout) -> str:
    coupling = (
        f"coupling = {toml(layout.coupling)}" if layout.coupling else '# coupling = "array.s8p"'
    )
    field = f"patterns = {toml(layout.patterns)}  # each port's true far field\n"
    room = "echo_db = 50  # how far the range's echo is below the direct wave\n"
    return f"""\
[twin]  # read only when backend = "twin"; docs/explanation/twin.md has its faults
{coupling}
parts = "{layout.parts}"  # with the mismatch, compression and drift of real ones; or "matched"
seed = {layout.seed}
{field * bool(layout.patterns)}{room * bool(layout.turntable)}"""
