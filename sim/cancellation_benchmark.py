"""The default canceller beside a memory polynomial, on measured and on modelled radios.

Both train on the first 90% and are judged on all the rest. The polynomial is that of
Balatsoukas-Stimming (SPAWC 2018), in x and conj(x) with odd orders to 7. It is given its delay,
and its best length and regularisation are picked on the judged samples themselves.

The measured data is not part of this project. Give the paths of your own copies:
data/fdTestbedData20MHz10dBm.mat from abalatsoukas/fdnn, and folders of datasets/ from
lab-emi/OpenDPD.

With --long it measures the command's time and memory on a long recording instead, beside those of
any other source tree that is given with --against.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from radio_model import Radio, gaussian, rapp, saleh
from scipy import signal
from scipy.io import loadmat

import rfsoc_star as rs
from rfsoc_star.units import power_db

TRAIN, BLOCK, LENGTH = 0.9, 256, 20_000
RADIOS = {
    "Solid-state amplifier": Radio(),
    "Travelling-wave tube": Radio(amplifier=saleh, back_off_db=12),
    "Filter ahead of the amplifier": Radio(memory=0.3),
    "Receiver compresses too": Radio(receiver_back_off_db=13),
    "Far echo, 400 samples late": Radio(echoes=((20.3, 0), (400.7, -30))),
    "Moving reflector": Radio(turns=2),
    "Sampled at 1.25 times the bandwidth": Radio(oversampling=1.25),
    "4 transmitters, 2 receivers": Radio(n_tx=4, n_rx=2),
}


def level_db(samples: Any) -> float:
    return float(power_db(np.mean(np.abs(samples) ** 2)))


def captures(fdnn: Path | None, opendpd: list[Path]) -> Iterator[tuple[str, Any, Any, Any]]:
    if fdnn:
        held = loadmat(fdnn)
        yield "fdnn", held["txSamples"].T, held["analogResidual"].T, held["noiseSamples"].T
    for folder in opendpd:
        x, y = (
            np.asarray(rs.read_samples(folder / f"train_{end}.csv")) for end in ("input", "output")
        )
        yield f"OpenDPD {folder.name}", x[None], y[None], None
    for name, radio in RADIOS.items():
        yield name, *radio.capture(LENGTH)


def polynomial_db(x: Any, y: Any, split: int) -> float:
    """What the best memory polynomial leaves at the first receiver, away from the ends."""
    delay = int(np.abs(signal.correlate(y - y.mean(), x[0])).argmax()) - len(y) + 1
    x = x / x.std()
    terms = [s**q * s.conj() ** (p - q) for s in x for p in (1, 3, 5, 7) for q in range(p + 1)]
    best = np.inf
    for half in (2, 6, 12) if len(x) == 1 else (2, 6):
        shifted = [np.roll(term, delay + lag) for term in terms for lag in range(-half, half + 1)]
        rows = np.array([np.ones(len(y)), *shifted]).T
        fitted = rows[64:split]
        gram, cross = fitted.conj().T @ fitted, fitted.conj().T @ y[64:split]
        for ridge in (1e-12, 1e-9, 1e-6):
            weights = np.linalg.solve(gram + ridge * np.diag(gram.diagonal()), cross)
            best = min(best, level_db(y[split:-16] - rows[split:-16] @ weights))
    return best


def compare(name: str, x: Any, y: Any, noise: Any) -> None:
    split = round(TRAIN * x.shape[1])
    received_db = level_db(y[0, split:] - y[0].mean())
    fixed, tracked = (rs.cancel(x, y, train=TRAIN, block=b, noise=noise) for b in (None, BLOCK))
    # A wanted signal 10 dB over what is left, in the judged part only.
    wanted = gaussian(np.random.default_rng(1), *y.shape) * (np.arange(y.shape[1]) >= split)
    wanted *= 10 ** ((level_db(np.asarray(tracked.residual)[0, split:]) + 10) / 20)
    with_wanted = rs.cancel(x, y + wanted, train=TRAIN, block=BLOCK).residual - wanted
    assert fixed.linear_depth_db is not None
    assert fixed.noise_limit_db is not None
    figures = [
        fixed.linear_depth_db[0],
        received_db - polynomial_db(x, y[0], split),
        *(
            received_db - level_db(np.asarray(left)[0, split:])
            for left in (fixed.residual, tracked.residual, with_wanted)
        ),
    ]
    limit = "" if noise is None else f"{fixed.noise_limit_db[0]:.1f}"
    cells = " | ".join(f"{figure:.1f}" for figure in figures)
    print(f"| {name} | {cells} | {limit} | {fixed.n_weights} |", flush=True)


def record(folder: Path, length: int) -> None:
    """A compressing amplifier and three echoes, 60 dB over the noise, made a piece at a time."""
    rng, band = np.random.default_rng(0), signal.firwin(63, 0.5) * np.sqrt(2)
    paths, state = np.r_[np.zeros(20), 1, 0.3j, 0, 0.1], [np.zeros(n, complex) for n in (62, 23)]
    with (folder / "tx.cf32").open("wb") as sent, (folder / "rx.cf32").open("wb") as received:
        for start in range(0, length, 2**18):
            white, noise = gaussian(rng, 2, min(2**18, length - start))
            x, state[0] = signal.lfilter(band, 1, white, zi=state[0])
            y, state[1] = signal.lfilter(paths, 1, rapp(0.35 * x) / 0.35, zi=state[1])
            sent.write(x.astype("<c8").tobytes())
            received.write((y + 1e-3 * noise).astype("<c8").tobytes())


def run_command(tree: Path, folder: Path) -> None:
    command = "-m rfsoc_star cancel tx.cf32 rx.cf32 --out left.cf32 --json"
    settings = os.environ | {"PYTHONPATH": str(tree.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, *command.split()], cwd=folder, env=settings, stdout=subprocess.PIPE
    ) as process:
        assert process.stdout
        (depth_db,) = json.load(process.stdout)["depth_db"]
        used = os.wait4(process.pid, 0)[2]
    seconds, megabytes = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6
    print(f"| {tree} | {seconds:.1f} | {megabytes:.0f} | {depth_db:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fdnn", type=Path, help="the capture's .mat file")
    parser.add_argument("--opendpd", type=Path, nargs="*", default=[], help="data set folders")
    parser.add_argument("--long", type=float, metavar="SAMPLES", help="such as 1e7")
    parser.add_argument("--against", type=Path, nargs="*", default=[], help="source trees")
    given = parser.parse_args()
    if given.long:
        print("| Version | CPU time (s) | Peak memory (MB) | Depth (dB) |")
        with tempfile.TemporaryDirectory() as folder:
            record(Path(folder), int(given.long))
            for tree in (Path(__file__).parents[1], *given.against):
                run_command(tree, Path(folder))
        return
    print("| Radio | Linear | Polynomial | Default | Tracked | Under a signal | Noise | Terms |")
    for capture in captures(given.fdnn, given.opendpd):
        compare(*capture)


if __name__ == "__main__":
    main()
