import numpy as np
import pytest

from rfsoc_star import InputError
from rfsoc_star.units import format_ports, parse_duration, parse_frequency, parse_ports, parse_power


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_frequency, "2.4GHz", 2.4e9),
        (parse_frequency, "2400 MHz", 2.4e9),
        (parse_frequency, "2.4e9", 2.4e9),
        (parse_frequency, "149.76mhz", 149_760_000),
        (parse_duration, "25ms", 0.025),
        (parse_duration, "2 min", 120),
        (parse_power, "44.8dBm", 44.8),
        (parse_power, "−91 dBm", -91),
        (parse_power, "1000W", 60),
        (parse_ports, "1-8:2", (1, 3, 5, 7)),
        (parse_ports, "7-40:16, 8 - 24 : 16,1", (7, 23, 39, 8, 24, 1)),
    ],
)
def test_quantities_as_people_type_them(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        *[(parse_frequency, text) for text in ("", "2,4GHz", "nan", "1e999", "-1GHz", "3 m")],
        *[(parse_power, text) for text in ("30", "0W", "-3W")],
        *[(parse_ports, text) for text in ("", "0", "3-1", "1,1", "a", "1-99999", [1.5])],
        *[(parse_ports, text) for text in ("1-8:0", "1:2:8", "3:2", "1-8:2,5")],
    ],
)
def test_ambiguous_or_wrong_text_is_refused(parse, text):
    with pytest.raises(InputError):
        parse(text)


def test_port_lists_round_trip_in_their_order():
    rng = np.random.default_rng(0)
    assert parse_ports("1-3, 9,12-13") == (1, 2, 3, 9, 12, 13)
    for _ in range(200):
        ports = tuple((rng.permutation(12)[: rng.integers(1, 13)] + 1).tolist())
        assert parse_ports(format_ports(ports)) == ports
