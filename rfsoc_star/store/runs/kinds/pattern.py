"""A pattern that was measured on a turntable."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfsoc_star.algorithms.patterns.cut import Cut
from rfsoc_star.array.embedded import EmbeddedPatterns
from rfsoc_star.array.geometry import Geometry, direction, wavenumber
from rfsoc_star.array.types import ComplexArray, FloatArray, IntArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.store.files import PathLike
from rfsoc_star.store.formats.csv_rows import write_columns
from rfsoc_star.store.runs.kind import Kind
from rfsoc_star.store.runs.layout import Layout
from rfsoc_star.store.runs.weight_layouts import TX
from rfsoc_star.units import amplitude_db, port_index, power_db


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPattern(Drawn):
    """The far field of some weights, as a probe antenna read it while the array turned.

    Levels are in dB relative to the beam's peak. Where there are several cuts, the figures are of
    the one that has the peak.

    Attributes
    ----------
    origin : str
        Whether it was measured on hardware or on the simulated bench.
    source : str
        Which weights were taken, in words.
    geometry : Geometry
        The elements' positions.
    weights : Weights
        The codes and the drive that were set, and the waves that they are believed to give.
    freq_hz, distance_m : float
        The frequency in hertz, and the probe's distance in metres.
    theta_deg, phi_deg : float array, shapes (angles,) and (cuts,)
        The directions, in degrees and rising.
    field : complex array, shape (cuts, angles)
        The far field, on the scale of the bench's readings at full drive, so that two beams on one
        bench compare. Its phase refers to the origin of the positions.
    readings : complex array, shape (cuts, angles)
        The same before it was corrected for the probe's distance.
    coherent : bool
        False if a power meter read the probe. The field is then a magnitude, in √mW, and is not
        corrected.
    predicted : complex array, shape (cuts, angles)
        The field that `weights` should give, in any scale.
    model : str
        What that prediction rests on, in words.
    sectors_deg : float array, shape (nulls, 3)
        The first θ, the last θ and the φ of each null that was asked for.
    noise_db, echo_db, leakage_db, curvature_db : float
        What the range itself adds: noise; the room's echo; what the switches let through from other
        ports; and the effect of the distance, if that is not corrected. NaN is not known.
    element_ports : int array, shape (elements,), or None
        The ports whose own patterns were measured.
    element_fields : complex array, shape (cuts, angles, elements), or None
        Their far fields, each for the same wave at its antenna port.
    """

    origin: str
    source: str
    geometry: Geometry
    weights: Weights
    freq_hz: float
    distance_m: float
    theta_deg: FloatArray
    phi_deg: FloatArray
    field: ComplexArray
    readings: ComplexArray
    coherent: bool
    predicted: ComplexArray
    model: str
    sectors_deg: FloatArray
    noise_db: float
    echo_db: float
    leakage_db: float
    curvature_db: float
    element_ports: IntArray | None = None
    element_fields: ComplexArray | None = None

    @property
    def level_db(self) -> FloatArray:
        """The measured level in each direction, shape (cuts, angles)."""
        return amplitude_db(self.field) - self._figures.peak_db

    @property
    def beam_deg(self) -> tuple[float, float]:
        """The θ and φ of the beam."""
        return self._figures.beam_deg, self._figures.phi_deg

    @property
    def sidelobe_db(self) -> float:
        """The highest sidelobe in front of the array, or NaN if the cut reaches none."""
        return self._figures.sidelobe_db

    @property
    def depths_db(self) -> FloatArray:
        """The highest level in each of `sectors_deg`, or NaN where no cut covers it."""
        return self._figures.depths_db

    @property
    def floor_db(self) -> float:
        """All that the range is known to add. A level 19 dB above it is right to about 1 dB."""
        parts_db = np.array([self.noise_db, self.echo_db, self.leakage_db, self.curvature_db])
        return float(power_db(np.nansum(10 ** (parts_db / 10))))

    @property
    def elements(self) -> EmbeddedPatterns | None:
        """Each port's own pattern, if they were measured, as the solvers take them.

        A port that cannot transmit gets the mean of the others, moved to its own place.
        """
        if self.element_fields is None or self.element_ports is None:
            return None
        theta_deg, phi_deg = (each.ravel() for each in np.meshgrid(self.theta_deg, self.phi_deg))
        places = self.geometry.response(self.freq_hz, direction(theta_deg, phi_deg))
        index, read = port_index(self.element_ports), self.element_fields.reshape(len(places), -1)
        fields = places * (read / places[:, index]).mean(axis=1, keepdims=True)
        fields[:, index] = read
        return EmbeddedPatterns(theta_deg, phi_deg, fields)

    @cached_property
    def _figures(self) -> Figures:
        return Figures(self, self.field, self.coherent)

    def __repr__(self) -> str:
        return f"MeasuredPattern({self.field.size} directions, {self.origin})"


class Figures:
    """Of a pattern's measured or predicted `field`. `main` is the cut that has the peak."""

    def __init__(self, pattern: MeasuredPattern, field: ComplexArray, has_phase: bool) -> None:
        points_m = pattern.geometry.select(pattern.weights.ports).positions_m
        middle_m, k = points_m.mean(axis=0), wavenumber(pattern.freq_hz)
        # Three samples to a lobe. A magnitude has corners at its nulls, so is not interpolated.
        size = k * np.linalg.norm(points_m - middle_m, axis=1).max() + np.pi
        self.widest_deg = float(60 / size)
        toward = direction(pattern.theta_deg, pattern.phi_deg[:, None])
        centred = field * np.exp(-1j * k * toward @ middle_m)
        self.cuts = {
            phi_deg: Cut(pattern.theta_deg, each, self.widest_deg * has_phase)
            for phi_deg, each in zip(pattern.phi_deg.tolist(), centred, strict=True)
        }
        self.peak_db = max(cut.peak_db for cut in self.cuts.values())
        # Cuts that cross at the beam differ only by noise, so the first of them is taken.
        self.phi_deg = next(phi for phi, c in self.cuts.items() if c.peak_db > self.peak_db - 0.1)
        self.main = self.cuts[self.phi_deg]
        self.beam_deg, self.sidelobe_db = self.main.beam_deg, self.main.sidelobe[1] - self.peak_db
        self.depths_db = np.array([self._depth_db(*each) for each in pattern.sectors_deg])

    def _depth_db(self, first_deg: float, last_deg: float, phi_deg: float) -> float:
        for own_deg, cut in self.cuts.items():
            if not (own_deg - phi_deg) % 180:
                sign = -1 if (own_deg - phi_deg) % 360 else 1
                return cut.highest_db(sign * first_deg, sign * last_deg) - self.peak_db
        return np.nan


def write_pattern(path: PathLike, pattern: MeasuredPattern, _: object = None) -> None:
    theta_deg, phi_deg = np.meshgrid(pattern.theta_deg, pattern.phi_deg)
    predicted_db = (
        amplitude_db(pattern.predicted) - Figures(pattern, pattern.predicted, True).peak_db
    )
    columns: dict[str, np.ndarray] = {"theta_deg": theta_deg, "phi_deg": phi_deg}
    columns |= {"re": pattern.field.real, "im": pattern.field.imag}
    columns |= {"level_db": pattern.level_db, "predicted_db": predicted_db}
    columns |= {"reading_re": pattern.readings.real, "reading_im": pattern.readings.imag}
    write_columns(path, {name: each.ravel().tolist() for name, each in columns.items()})


def write_elements(path: PathLike, pattern: MeasuredPattern, _: object = None) -> None:
    if (elements := pattern.elements) is None or pattern.element_ports is None:
        raise InputError("the elements' own patterns were not measured; give `pattern --elements`")
    count, n_ports = elements.fields.shape
    ports, fields = np.arange(1, n_ports + 1).repeat(count), elements.fields.T.ravel()
    columns = {"port": ports}
    columns |= {
        name: np.tile(getattr(elements, name), n_ports) for name in ("theta_deg", "phi_deg")
    }
    columns |= {"re": fields.real, "im": fields.imag}
    columns |= {"measured": np.isin(ports, pattern.element_ports).astype(int)}
    write_columns(path, {name: each.tolist() for name, each in columns.items()})


PATTERN = Kind(
    name="pattern",
    noun="the measured pattern",
    type=MeasuredPattern,
    layout=Layout(
        MeasuredPattern,
        {
            "": "origin source model freq_hz distance_m coherent noise_db echo_db leakage_db "
            "curvature_db",
            "angle": "theta_deg",
            "cut": "phi_deg",
            "cut angle": "field readings predicted",
            "null sector": "sectors_deg",
            "element": "element_ports",
            "cut angle element": "element_fields",
        },
        {"weights": TX},
        inherits="geometry",
    ),
    sources=("geometry",),
    tables={"pattern": write_pattern, "element-patterns": write_elements},
)
