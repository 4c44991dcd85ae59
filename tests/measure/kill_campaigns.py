"""Kill campaigns at random, and print what each death left. Run by test_crashes.py, in a process
of its own because it forks."""

import itertools
import json
import os
import random
import signal
import sys
import time
from pathlib import Path

import numpy as np
from support import SWEEP, open_twin, true_bench_plane

import rfsoc_star as rs
from rfsoc_star.store.runs.journal import Journal

KILLS = 100
QUICK_SWEEP = [*SWEEP, ("samples = 8192", "samples = 1024"), ("averages = 2", "averages = 1")]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def tear(owner, method, after, share):
    """Make one later call of a method that writes bytes stop partway, and die."""
    write, calls = getattr(owner, method), itertools.count()

    def torn(self, data):
        if next(calls) == after:
            write(self, data[: int(share * len(data))])
            die()
        return write(self, data)

    setattr(owner, method, torn)


def measure(path, on_saved=None):
    bench, twin = open_twin(replace=QUICK_SWEEP)
    return rs.measure_coupling(bench, path, resume=True, on_saved=on_saved), bench, twin


def attempt(path, how, rng, usual_s):
    """(whether it was killed, the most points that it reported as saved)."""
    listen, tell = os.pipe()
    after, share = rng.randrange(5), rng.random()
    if not (child := os.fork()):
        if how == "journal":
            tear(Journal, "_write", after, share)
        elif how == "run file":
            tear(Path, "write_bytes", after % 2, share)
        measure(path, lambda saved: os.write(tell, b"%d " % saved))
        os._exit(0)
    os.close(tell)
    if how == "any time":
        time.sleep(share * usual_s)
        os.kill(child, signal.SIGKILL)
    with os.fdopen(listen) as told:
        reported = max(map(int, told.read().split()), default=0)
    status = os.waitpid(child, 0)[1]
    assert os.WIFSIGNALED(status) or status == 0
    return os.WIFSIGNALED(status), reported


def main(folder):
    measure(folder / "warm.h5")
    started = time.perf_counter()
    run, bench, twin = measure(folder / "usual.h5")
    usual_s, rng, deaths = time.perf_counter() - started, random.Random(0), []
    truth = np.array([true_bench_plane(bench, twin, f) for f in run.coupling.freq_hz])
    for number in itertools.count():
        path = folder / f"{number}.h5"
        how = ("any time", "journal", "any time", "run file")[number % 4]
        killed, reported = attempt(path, how, rng, usual_s)
        if not killed:
            continue
        left = rs.read_run(path).campaign.raw if path.exists() else np.full(truth.shape, np.nan)
        whole, kept = measure(path)[0], ~np.isnan(left)
        deaths.append(
            {
                "how": how,
                "reported": reported,
                "found": int(kept.sum()),
                "unchanged": np.array_equal(whole.campaign.raw[kept], left[kept]),
                "error": np.abs(whole.campaign.coupling.s - truth).max(),
                "files": len(
                    list(folder.glob(f"{number}.h5*")) + list(folder.glob(f".*.{number}.h5"))
                ),
            }
        )
        if len(deaths) == KILLS:
            return deaths
    return None


if __name__ == "__main__":
    print(json.dumps(main(Path(sys.argv[1]))))
