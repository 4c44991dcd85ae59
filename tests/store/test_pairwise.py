import itertools
import shutil

import numpy as np
import pytest
from support import SHARED, example, needs_shared

import rfsoc_star as rs

LINE = example("line-8")[0]


def write_two_ports(folder, pairs, name="{}_{}.s2p"):
    for pair in pairs:
        at = np.array(pair) - 1
        part = rs.Coupling(LINE.freq_hz, LINE.s[:, at[:, None], at])
        rs.write_coupling(folder / name.format(*pair), part)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "{}_{}.s2p",
        "S{}{}.S2P",
        "ant{:02}-ant{:02}.s2p",
        "{:02}{:02}.s2p",
        "2.4GHz p{} p{} 50ohm.s2p",
        "run3_S{}{} (2).s2p",
        "S{}{}_2.s2p",
        "{}{}_v2.s2p",
        "20250314T103000_{}_{}.s2p",
        "2025-03-14_{:02}-{:02}.s2p",
        "array8_{}_{}.s2p",
        "2025-03-14_1030_{}{}.s2p",
    ],
)
def test_a_folder_of_every_pair_is_the_whole_matrix(tmp_path, name):
    write_two_ports(tmp_path, itertools.combinations(range(1, 9), 2), name)
    (tmp_path / "notes.txt").write_text("measured on Tuesday")
    assert rs.read_coupling(tmp_path).s == pytest.approx(LINE.s)


@pytest.mark.parametrize(
    "name",
    [
        "2025-03-14_10{n:02}_{}_{}.s2p",
        "{n:03}_{}_{}.s2p",
        "meas{n}_ant{}-ant{}.s2p",
        "S{}{}_{n}.s2p",
    ],
)
def test_a_counter_or_a_clock_in_the_names_is_not_a_port(tmp_path, name):
    for n, pair in enumerate(itertools.combinations(range(1, 5), 2), 1):
        write_two_ports(tmp_path, [pair], name.format(*pair, n=n))
    assert rs.read_coupling(tmp_path).s == pytest.approx(LINE.s[:, :4, :4])


def test_names_that_can_be_read_two_ways_are_refused(tmp_path):
    for n, port in enumerate((3, 4, 2), 2):
        write_two_ports(tmp_path, [(1, port)], f"{n}_1_{port}.s2p")
    with pytest.raises(rs.InputError, match="cannot tell which ports"):
        rs.read_coupling(tmp_path)


def test_pieces_of_any_size_named_by_lists_or_ranges(tmp_path):
    pieces = {
        "p1-4.s4p": (1, 2, 3, 4),
        "p5to8.s4p": (5, 6, 7, 8),
        "1-2_5-6.s4p": (1, 2, 5, 6),
        "1278.s4p": (1, 2, 7, 8),
        "ports 8,7,6,5,4,3.s6p": (8, 7, 6, 5, 4, 3),
        "merged.s8p": range(8, 0, -1),
    }
    for name, ports in pieces.items():
        write_two_ports(tmp_path, [ports], name)
    with pytest.warns(UserWarning, match=r"merged\.s8p names no ports"):
        assert rs.read_coupling(tmp_path).s == pytest.approx(LINE.s)


@pytest.mark.parametrize("name", ["S{}{}.s1p", "S{}_{}.s1p", "s{:02}{:02}_run2.s1p", "{}{}.s1p"])
def test_a_one_port_file_for_each_parameter(tmp_path, name):
    s = LINE.s[:, :3, :3] * [1, 2, 3]
    for m, k in np.ndindex(3, 3):
        trace = rs.Coupling(LINE.freq_hz, s[:, m : m + 1, k : k + 1])
        rs.write_coupling(tmp_path / name.format(m + 1, k + 1), trace)
    assert rs.read_coupling(tmp_path).s == pytest.approx(s)


def test_ports_past_nine_keep_their_numbers(tmp_path):
    for port in range(1, 13):
        (tmp_path / f"S{port}.s1p").write_text(f"# GHz S RI R 50\n2.4 0 {port / 100}\n")
    (tmp_path / "S11_12.s2p").write_text("# GHz S RI R 50\n2.4 0 .11 0 .5 0 .5 0 .12\n")
    s = rs.read_coupling(tmp_path).s[0]
    assert [*np.diag(s), s[10, 11]] == pytest.approx([*np.arange(1, 13) * 0.01j, 0.5j])


@pytest.mark.parametrize("seed", range(10))
def test_any_pairs_either_way_round_land_in_their_places(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pairs = {tuple(rng.permutation(8)[:2] + 1) for _ in range(rng.integers(1, 20))}
    found = rs.read_coupling(write_two_ports(tmp_path, pairs))
    known = {entry for pair in pairs for entry in itertools.product(pair, pair)}
    assert set(map(tuple, np.argwhere(found.mask[0]) + 1)) == known
    whole = LINE.s[:, : found.n_ports, : found.n_ports]
    assert found.s[found.mask] == pytest.approx(whole[found.mask])


def test_a_solver_names_the_pair_that_the_folder_lacks(cli, tmp_path):
    write_two_ports(tmp_path / "vna", set(itertools.combinations(range(1, 9), 2)) - {(3, 8)})
    assert cli("star vna --positions line-8 --rx 7 --json").json["suppression_db"] > 30
    cli("star vna --positions line-8 --rx 7,8").refused("3→8")


def test_a_one_path_analysers_zeros_are_not_readings(tmp_path):
    (tmp_path / "1_2.s2p").write_text("# GHz S RI R 50\n2.4 .3 0 .1 .2 0 0 0 0")
    assert rs.read_coupling(tmp_path).mask[0].tolist() == [[True, True], [True, False]]
    (tmp_path / "port2.s1p").write_text("# GHz S RI R 50\n2.4 0 .4")
    assert rs.read_coupling(tmp_path).s[0].tolist() == [[0.3, 0.1 + 0.2j], [0.1 + 0.2j, 0.4j]]


def test_repeats_that_disagree_draw_a_warning(tmp_path):
    write_two_ports(tmp_path, [(1, 2)])
    rs.write_coupling(tmp_path / "1_3.s2p", rs.Coupling(LINE.freq_hz, -LINE.s[:, :2, :2]))
    with pytest.warns(UserWarning, match="1→1 differ"):
        rs.read_coupling(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("S112.s2p", "", "cannot tell which ports .*S112"),
        ("3_3.s2p", "", "cannot tell which ports .*3_3"),
        ("0_1.s2p", "", r"0_1\.s2p: ports count from 1"),
        ("1_3.s2p", "# GHz S RI R 50\n2.5 1 0 1 0 1 0 1 0", r"1_3\.s2p is not at the frequencies"),
        ("1_3.s2p", "# GHz S RI R 75\n2.4 1 0 1 0 1 0 1 0", r"1_3\.s2p .* impedance"),
        ("1_3.s2p", "# GHz S RI R 50\n2.4 1 0 1", r"1_3\.s2p, line 2"),
    ],
)
def test_the_odd_file_in_a_folder_is_named(tmp_path, name, text, message):
    (tmp_path / "1_2.s2p").write_text("# GHz S RI R 50\n2.4 1 0 1 0 1 0 1 0")
    (tmp_path / name).write_text(text)
    with pytest.raises(rs.InputError, match=message):
        rs.read_coupling(tmp_path)


@pytest.fixture
def table(tmp_path):
    def write(**changed):
        files = {
            "scan": "0.1-2e-2i,0.3+0.4i\n-0.5+0i,0+0.25i",
            "channel_names": "1,2\n3,1",
            "frequencies": "1.5e+09\n2e9",
            "antenna_locations": "0.06,0,0\n0,0.06,0\n-0.06,0,0\n0,-0.06,0",
        }
        for name, text in (files | changed).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return tmp_path

    return write


@pytest.mark.parametrize(
    "changed",
    [
        {},
        {"scan": "# Exported: 2020-03-26\n0.1-2E-2I,0.3+0.4I\n-0.5+0I,0+0.25I"},
        {"scan": "0,1 - 0,02i;0,3 + 0,4i\r\n\r\n-0,5;0,25i;"},
        {"scan": " (1e-1-2e-2j), (0.3+0.4j)\n (-0.5+-0j), (0+0.25j)"},
        {
            "frequencies": "Frequency (Hz)\n1,5E+09\n2000000000",
            "channel_names": "from;to\n1;2\n3;1",
        },
    ],
)
def test_a_table_of_pairs_with_its_side_files(table, changed):
    folder = table(**changed)
    for source in (folder, folder / "scan.csv"):
        found = rs.read_coupling(source)
        assert found.freq_hz.tolist() == [1.5e9, 2e9]
        assert found.between("2,3", "1")[..., 0].tolist() == [
            [0.1 - 0.02j, 0.3 + 0.4j],
            [-0.5, 0.25j],
        ]
        assert (found.n_ports, found.mask[0].sum()) == (4, 4)
    assert rs.read_positions(folder).positions_m[3].tolist() == [0, -0.06, 0]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"scan": "1i,2i\n1i"}, r"scan\.csv, line 2: 1 cells"),
        ({"scan": "1i,2i\n1i,Inf"}, r"scan\.csv, line 2: 'Inf'"),
        ({"scan": "1i,2i"}, "1 rows but frequencies.csv lists 2"),
        ({"frequencies": "2e9\n1e9"}, r"frequencies\.csv, line 2: .* rise"),
        ({"frequencies": "1.5\n2"}, "in hertz"),
        ({"channel_names": "1,2\n0,1"}, r"channel_names\.csv, line 2"),
        ({"second": "1i,2i\n1i,2i"}, "2 tables"),
    ],
)
def test_a_damaged_table_of_pairs_is_refused(table, changed, message):
    with pytest.raises(rs.InputError, match=message):
        rs.read_coupling(table(**changed))


@needs_shared
def test_the_merit_dome(cli, tmp_path):
    folder = shutil.copytree(SHARED / "public/merit", tmp_path / "dome")
    found = rs.read_coupling(folder)
    assert (found.n_ports, np.triu(found.mask[0]).sum()) == (24, 96)
    first_cell = (folder / "B0_P3_p000.csv").read_text().partition(",")[0]
    assert found.s[0, 1, 0] == complex(first_cell.replace("i", "j"))
    assert cli("star dome --rx 1 --tx 2-10 --theta 90 --max-gain-loss 6 --json").code == 0
    cli("star dome --rx 1").refused("not measured", "11→1")
