"""A ``skrf.Network`` serves wherever the public API takes a coupling."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skrf
from support import FREQ_HZ, example, open_twin, planted_errors

import rfsoc_star as rs

COUPLING, LINE = example("line-8")[0].at(FREQ_HZ), example("line-8")[1]
MEASURED = planted_errors(COUPLING)[0]
STAR, DIGITAL = rs.StarSpec(rx="7,8"), rs.AlstarSpec(rx="5-8")
QUICK = {"method": "round"}
TX, RX = rs.Weights((1, 2), [1, 1j]), rs.Weights((7, 8), [1, -1], role="rx")
RUN = rs.Run(coupling=MEASURED, geometry=LINE)


def written(coupling, folder):
    rs.write_coupling(folder / "a.s8p", coupling)
    return rs.read_coupling(folder / "a.s8p").s


def swept(solve, coupling, grid):
    with ThreadPoolExecutor(1) as here:
        return [
            each.tx.values for each in solve(coupling, LINE, STAR, grid, executor=here, **QUICK)
        ]


def verified(reference):
    with open_twin(turntable="manual", replace=[("samples = 8192", "samples = 1024")])[0] as bench:
        run = rs.verify_calibration(bench, reference=reference, theta_deg=[-8, 0, 8], trim=False)
    return run.calibration.tx


# Each call is given `s`, which turns a coupling into the form under test, and a scratch folder.
CALLS = {
    "ClosedLoop": lambda s, _: rs.ClosedLoop(None, s(COUPLING), LINE, STAR).design.tx.values,
    "Run": lambda s, _: rs.Run(coupling=s(COUPLING)).coupling.mask,
    "Run.with_coupling": lambda s, _: RUN.with_coupling(s(COUPLING)).coupling.mask,
    "calibrate": lambda s, _: rs.calibrate(s(MEASURED), LINE, reference=s(COUPLING)).tx,
    "calibrate_run": lambda s, _: rs.calibrate_run(RUN, reference=s(COUPLING)).calibration.tx,
    "evaluate_alstar": lambda s, _: rs.evaluate_alstar(s(COUPLING), LINE, DIGITAL, TX, RX).eii_db,
    "monte_carlo": lambda s, _: rs.monte_carlo(
        s(COUPLING), LINE, rs.solve_star(COUPLING, LINE, STAR, **QUICK), 5
    ),
    "read_coupling": lambda s, _: rs.read_coupling(s(COUPLING)).mask,
    "solve_alstar": lambda s, _: rs.solve_alstar(s(COUPLING), LINE, DIGITAL).eii_db,
    "solve_codebook": lambda s, _: swept(rs.solve_codebook, s(COUPLING), [(0, 0)]),
    "solve_nulls": lambda s, _: (
        rs.solve_nulls(s(COUPLING), LINE, rs.NullSpec(nulls=[40], continuous=True)).weights.values
    ),
    "solve_partition": lambda s, _: (
        rs.solve_partition(s(COUPLING), LINE, rs.AlstarSpec(), 3, 3, effort=0.01).design.eii_db
    ),
    "solve_star": lambda s, _: rs.solve_star(s(COUPLING), LINE, STAR, **QUICK).tx.values,
    "solve_tradeoff": lambda s, _: swept(rs.solve_tradeoff, s(COUPLING), [3]),
    "sweep_alstar": lambda s, _: (
        rs.sweep_alstar(s(COUPLING), LINE, DIGITAL, powers_dbm=[30]).eii_db
    ),
    "verify_calibration": lambda s, _: verified(s(COUPLING)),
    "write_coupling": lambda s, folder: written(s(COUPLING), folder),
}


def as_network(coupling):
    return skrf.Network(frequency=skrf.Frequency.from_f(coupling.freq_hz, unit="Hz"), s=coupling.s)


def test_no_function_that_takes_a_coupling_is_left_out():
    public = {name: getattr(rs, name) for name in rs.__all__}
    for name, owner in list(public.items()):
        if inspect.isclass(owner):
            public |= {f"{name}.{key}": getattr(owner, key) for key in vars(owner) if key[0] != "_"}
    takers = set()
    for name, value in public.items():
        function = value.__init__ if inspect.isclass(value) else value
        hints = getattr(function, "__annotations__", {})
        if any("Coupling" in str(hint) for key, hint in hints.items() if key != "return"):
            takers.add(name)
    assert takers == CALLS.keys()


@pytest.mark.parametrize("name", CALLS)
def test_a_network_gives_what_the_same_coupling_gives(name, tmp_path):
    expected = CALLS[name](lambda coupling: coupling, tmp_path)
    np.testing.assert_array_equal(CALLS[name](as_network, tmp_path), expected)
