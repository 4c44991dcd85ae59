from pathlib import Path

import pytest
from support import bench_text, open_twin

import rfsoc_star as rs
from rfsoc_star.bench.file.parse import parse_bench
from rfsoc_star.bench.parts import assemble
from rfsoc_star.bench.recipes.book import bench_template
from rfsoc_star.bench.recipes.layout import Layout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("drive = 0.5", "driv = 0.5", r"board\.driv is not a known key; did you mean drive"),
        ("drive = 0.5", "drive = 2", r"board\.drive: .* between 0.001 and 1"),
        ("drive = 0.5", 'drive = "0.5"', r"board\.drive: write a number without quotes"),
        ("drive = 0.5", "drive = ", r"line \d+"),
        ("[star]", "[stars]", "did you mean star"),
        ('freq = "2.4 GHz"', "", r'array\.freq is missing; add freq = "2.4GHz" under \[array\]'),
        ('freq = "2.4 GHz"', 'freq = "2.4576GHz"', r"array\.freq: .*image.*Move the frequency"),
        ('freq = "2.4 GHz"', 'freq = "10GHz"', r"set lo under \[board\]"),
        ('freq = "2.4 GHz"', 'freq = "2.2GHz"', r"twin\.coupling: .*outside the data"),
        ('rx = "7-8"', 'rx = "7-9"', r"array\.rx: add port 9 to a switch"),
        ('DAC_A = "1-8"', 'DAC_C = "1-8"', r"transmit\.DAC_C is not a known key"),
        ('DAC_A = "1-8"', 'DAC_A = "2-8"', r"array\.tx: add port 1 to a source"),
        ('DAC_A = "1-8"', 'DAC_A = "1-9"', r"transmit\.DAC_A has port 9"),
        ('clock = "B1"', 'clock = "A0"', r"beamformer\.clock: line A0 is already in use"),
        ('"phase3", ', "", r'beamformer\.word lacks "phase3"'),
        ('[7, 3, "ref"]', "[7, 3]", r'receive\.ADC_A needs exactly one "ref"'),
        ('[7, 3, "ref"]', '[7, 8, "ref"]', "port 8 is connected twice"),
        ('[7, 3, "ref"]', '[7, 3, "ref", "a1_1"]', "switch a1_1 is connected twice"),
        ('ADC_A = "a1_1"', 'ADC_A = "a9"', r"add \[switch\.a9\]"),
        ('"001", "010"', '"001", "001"', "repeats a state"),
        (
            '"001", "010"',
            '"01", "010"',
            r"switch\.a1_1\.lines needs a different line for each digit",
        ),
        ("# points = 11", "points = 11", "start, stop and points together"),
        ("seed = 0", "sead = 0", r"twin\.sead .* did you mean seed"),
        ('positions = "line-8"', 'positions = "none.csv"', r"array\.positions: .*does not exist"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix(old, new, message):
    with pytest.raises(rs.InputError, match=rf"bench\.toml: .*{message}"):
        open_twin(replace=[(old, new)])


@pytest.mark.parametrize("n_ports", [2, 3, 5, 24, 61, 144, 1024])
def test_a_generated_tree_reaches_every_port_in_the_fewest_settings(n_ports):
    name = 'odd "name"\\\n.csv'
    layout = Layout(n_ports=n_ports, positions=name, coupling=None, spec=rs.StarSpec(rx=[n_ports]))
    config = parse_bench(bench_template(layout), Path("bench.toml"))
    wiring = assemble(config).wiring
    assert sorted(wiring.receiver_of) == list(range(1, n_ports + 1))
    assert len(wiring.placements_to(wiring.receiver_of)) == -(-n_ports // 4)
    assert config.positions == name


def test_the_job_survives_the_trip_through_a_bench_file():
    job = {"rx": "7,8", "tx": "1-5", "freq_hz": 2.41e9, "bandwidth_hz": 40e6, "theta_deg": 12.5}
    job |= {"max_sidelobe_db": -9.0, "objective": "peak", "quantizer": rs.Quantizer(5, 0.25, 20.0)}
    assert parse_bench(bench_text(**job), Path("bench.toml")).spec == rs.StarSpec(**job)
