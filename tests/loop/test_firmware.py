"""Exported words, shifted into the twin's own register, give the codes; and the header compiles."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import index, open_twin

import rfsoc_star as rs

# Inverted and constant bits, and a chain that does not run in the order of the ports.
WIRING = [
    ('"enable",', '"1", "!enable", "0",'),
    ('"phase5", "phase4"', '"!phase4", "phase5"'),
    ('data = "B0"', 'ports = "3,1,2,8,7,4-6"\ndata = "B0"'),
]
WORD_BITS = 15
needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")


@pytest.fixture(scope="module")
def solved():
    bench, twin = open_twin(replace=WIRING, max_gain_loss_db=4.0)
    with bench:
        run = rs.run_star(bench, max_steps=4)
    book = rs.solve_codebook(run.coupling, run.geometry, bench.spec, [(-20, 0), (15, 0)])
    return run.with_results(codebook=book), twin


@pytest.fixture
def folder(cli, solved):
    rs.write_run("run.h5", solved[0])
    return cli


def assert_latches(twin, words, weights):
    chain = twin.config.chain
    assert len(words) == 8
    for bit in "".join(f"{word:0{WORD_BITS}b}" for word in words):
        for clock in (0, 1):
            twin.logic.set_lines(int(bit) << chain.data | clock << chain.clock)
    twin.logic.set_lines(1 << chain.latch)
    by_port = {name: codes[np.argsort(chain.ports)] for name, codes in twin.logic.codes.items()}
    assert (np.flatnonzero(by_port["enable"]) + 1).tolist() == list(weights.ports)
    assert np.array_equal(by_port["phase"][index(weights.ports)], weights.phase_codes)
    assert np.array_equal(by_port["atten"][index(weights.ports)], weights.atten_codes)
    assert not by_port["zero"].any()


def words_of(name):
    text = Path(name).read_text("ascii")
    if name.endswith(".mem"):
        return [int(word, 16) for word in re.sub(r"//.*", "", text).split()]
    radix, vector, rest = re.sub(r"(?m)^;.*|\s", "", text).split(";")
    assert (radix, rest) == ("memory_initialization_radix=16", "")
    return [
        int(word, 16) for word in vector.removeprefix("memory_initialization_vector=").split(",")
    ]


@pytest.mark.parametrize("name", ["beams.mem", "beams.coe"])
def test_the_words_give_the_codes(name, folder, solved):
    run, twin = solved
    assert folder(f"convert run.h5 {name} --part codebook").code == 0
    for words, design in zip(np.reshape(words_of(name), (2, -1)), run.codebook, strict=True):
        assert_latches(twin, words, design.tx)
    assert folder(f"convert run.h5 {name} --part weights --result loop").code == 0
    assert_latches(twin, words_of(name), run.loop.weights)


def compiled(source, compiler="gcc", standard="c99"):
    Path("main.c").write_text(source)
    flags = f"-std={standard} -Wall -Wextra -Wpedantic -Wconversion -Werror -o main main.c"
    subprocess.run([compiler, *flags.split()], check=True)
    return subprocess.run(["./main"], capture_output=True, text=True, check=True).stdout


@needs_gcc
def test_the_header_compiles_and_holds_the_codes_and_the_words(folder, solved):
    run, twin = solved
    assert folder("convert run.h5 beams.h --part codebook").code == 0
    source = r"""
        #include <stdio.h>
        #include "beams.h"
        #include "beams.h"
        int main(void) {
            int i;
            printf("%g %d", (double)beams_theta_deg[1], BEAMS_WORD_BITS);
            for (i = 0; i < BEAMS_N_WORDS; i++) printf(" %d", beams_word[1][i]);
            for (i = 0; i < BEAMS_N_TX; i++) printf(" %d", beams_tx_phase_code[1][i]);
            for (i = 0; i < BEAMS_N_RX; i++) printf(" %d", beams_rx_atten_code[1][i]);
            return 0;
        }
    """
    theta, bits, *rest = map(int, compiled(source).split())
    design = run.codebook.at(theta)
    assert (theta, bits) == (15, WORD_BITS)
    assert_latches(twin, rest[:8], design.tx)
    assert rest[8:] == [*design.tx.phase_codes, *design.rx.atten_codes]
    if shutil.which("g++"):
        assert compiled(source, "g++", "c++11") == compiled(source)


@needs_gcc
@pytest.mark.parametrize("name", ["2 fast-é", "int", "_", "??"])
def test_a_users_names_stay_comments_and_safe_identifiers(name, folder):
    Path("x*").mkdir()
    hostile = "x*/ int evil; ??\n#error \\.h5"
    assert folder("star line-8 --continuous --out s.h5").code == 0
    for source, out in (("run.h5", "w.mem"), ("run.h5", f"{name}.h"), ("s.h5", f"{name}.h")):
        shutil.copy(source, hostile)
        assert folder(f"convert '{hostile}' '{out}' --part weights").code == 0
        if out.endswith(".h"):
            shutil.copy(out, "copy.h")
            compiled(
                '#include "copy.h"\nint evil(void);\nint main(void) { return 0; }', "gcc", "c89"
            )
    assert len(words_of("w.mem")) == 8


def test_weights_that_ignore_the_cables_become_the_codes_that_apply_would_send(folder, solved):
    assert folder("alstar run.h5 --out a.h5").code == 0
    assert "rounded to them" in folder("convert a.h5 a.mem --part weights").err
    bench, _ = open_twin(replace=WIRING, max_gain_loss_db=4.0)
    with bench:
        assert_latches(solved[1], words_of("a.mem"), rs.apply_weights(bench, "a.h5").weights)


def test_a_table_takes_its_words_from_a_bench_file_and_keeps_its_drive(folder, solved):
    run, twin = solved
    Path("bench.toml").write_text(run.bench, "utf-8")
    rs.write_weights("w.csv", replace(run.loop.weights, backoff_db=7))
    folder("convert w.csv w.mem --part weights").refused("--bench")
    done = folder("convert w.csv w.mem --part weights --bench bench.toml")
    assert "7 dB lower" in done.err
    assert "taken as they are" in done.err
    assert "backoff_db 7" in Path("w.mem").read_text()
    assert_latches(twin, words_of("w.mem"), run.loop.weights)
    assert folder("star line-8 --phase-bits 4 --effort 0.05 --out coarse.h5").code == 0
    folder("convert coarse.h5 c.mem --part weights --bench bench.toml").refused("not on that bench")
    folder("convert run.h5 c.h").refused("--part weights")
    folder("convert run.h5 c.h --part positions").refused("--part weights")


def test_codes_that_may_not_suit_the_bench_are_never_exported_in_silence(folder, solved):
    assert folder("star run.h5 --no-calibration --effort 0.05 --out s.h5").code == 0
    assert "receive weights are left out" in folder("convert s.h5 s.h --part weights").err
    assert "_rx_" not in Path("s.h").read_text()
    Path("other.toml").write_text(solved[0].bench.replace("seed = 0", "seed = 1"), "utf-8")
    done = folder("convert run.h5 b.mem --part codebook --bench other.toml")
    assert "was not measured with other.toml" in done.err


def test_each_beam_has_a_safe_drive_and_a_measured_one_where_there_is_one(folder, solved):
    def backoffs_db():
        assert folder("convert run.h5 b.mem --part codebook").code == 0
        return [float(db) for db in re.findall(r"backoff_db (\S+)", Path("b.mem").read_text())]

    run = solved[0]
    Path("bench.toml").write_text(run.bench.replace('"-30dBm"', '"-50dBm"'), "utf-8")
    rs.write_run(
        "run.h5", replace(run, bench=Path("bench.toml").read_text("utf-8")), overwrite=True
    )
    predicted_db = backoffs_db()
    needed_db = folder("apply bench.toml run.h5 --theta 15 --out run.h5 --json").json["backoff_db"]
    assert 0 < needed_db < predicted_db[1]
    assert backoffs_db() == [predicted_db[0], needed_db]
