"""Draw docs/demo.png from the run that `make demo` leaves in out/demo."""

from pathlib import Path

from matplotlib.figure import Figure

import rfsoc_star as rs


def main() -> None:
    root = Path(__file__).parents[1]
    run = rs.read_run(root / "out/demo/run.h5")
    figure = Figure(figsize=(9, 6), constrained_layout=True)
    for name, axes in zip(("receivers", "loop"), figure.subplots(2), strict=True):
        run.plot(name, ax=axes)
    figure.savefig(root / "docs/demo.png", dpi=100, metadata={"Software": "rfsoc_star"})


if __name__ == "__main__":
    main()
