"""Draw docs/demo.png from the run that `make demo` leaves in out/demo."""

import io
from pathlib import Path

import numpy as np
from matplotlib import image

import rfsoc_star as rs
from rfsoc_star.view import plots


def main() -> None:
    root = Path(__file__).parents[1]
    run = rs.read_run(root / "out/demo/run.h5")
    assert run.design
    assert run.loop
    panels = []
    for figure in (
        plots.receiver_power(run.design, run.loop, run.origin),
        plots.loop_history(run.loop),
    ):
        figure.set_size_inches(7.5, 3)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=100)
        panels.append(image.imread(io.BytesIO(picture.getvalue())))
    image.imsave(root / "docs/demo.png", np.hstack(panels), metadata={"Software": "rfsoc_star"})


if __name__ == "__main__":
    main()
