"""Digital arrays (ALSTAR): the system, the job, and the designs that answer it."""

from __future__ import annotations

from dataclasses import dataclass

from rfsoc_star.array.codes import Quantizer
from rfsoc_star.array.geometry import Geometry
from rfsoc_star.array.types import FloatArray
from rfsoc_star.array.weights import Weights
from rfsoc_star.drawn import Drawn
from rfsoc_star.errors import InputError
from rfsoc_star.units import Ports, require_number

ELEMENT_PATTERNS = ("isotropic", "cosine")


@dataclass(frozen=True, kw_only=True)
class AlstarSpec:
    """A digital array with an observation channel on each transmitter.

    Attributes
    ----------
    rx, tx : the roles. `solve_partition` chooses them itself.
    power_dbm : the total of all transmitters; 30 W by default.
    trade : Xie's w_f, the importance of EII, EIRP and EIS.
    element, element_gain_db : ``"isotropic"`` or ``"cosine"`` in power, and its peak gain.
    max_sidelobe_db : a cap on both beams, beyond the u–v radius `main_lobe_radius` or, without
        one, at every peak but the main lobe's.
    quantizer : codes for both beams; continuous by default.
    """

    rx: Ports | None = None
    tx: Ports | None = None
    freq_hz: float | None = None
    theta_deg: float = 0.0
    phi_deg: float = 0.0
    power_dbm: float = 44.771212547196626
    tx_dynamic_range_db: float = 45.0
    rx_dynamic_range_db: float = 70.0
    noise_floor_dbm: float = -91.0
    trade: tuple[float, float, float] = (1.0, 0.0, 0.0)
    element: str = "isotropic"
    element_gain_db: float = 0.0
    max_sidelobe_db: float | None = None
    main_lobe_radius: float | None = None
    quantizer: Quantizer | None = None

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("theta (degrees)", self.theta_deg, -180, 180),
            ("phi (degrees)", self.phi_deg, -360, 360),
            ("the power (dBm)", self.power_dbm, -100, 120),
            ("the transmit dynamic range (dB)", self.tx_dynamic_range_db, 0, 200),
            ("the receive dynamic range (dB)", self.rx_dynamic_range_db, 0, 200),
            ("the noise floor (dBm)", self.noise_floor_dbm, -200, 50),
            ("the element gain (dB)", self.element_gain_db, -50, 50),
            ("the sidelobe limit (dB against the main lobe)", self.max_sidelobe_db, -100, 0),
            ("the main lobe's radius in u and v", self.main_lobe_radius, 1e-3, 1),
        ):
            if value is not None:
                require_number(name, value, low, high)
        if len(self.trade) != 3 or not (min(self.trade) >= 0 and 0 < sum(self.trade) < 1e9):
            raise InputError("the trade needs three weights, for EII, EIRP and EIS, none negative")
        if self.element not in ELEMENT_PATTERNS:
            raise InputError(f"the element must be isotropic or cosine, not {self.element!r}")


@dataclass(frozen=True, eq=False, kw_only=True)
class AlstarDesign(Drawn):
    """A pair of beams and their *predicted* figures, after digital cancellation.

    Each beam's largest weight is 1. EII includes both beams' gain, so it is no port isolation.

    Attributes
    ----------
    eii_db, eirp_dbm, eis_dbm : isotropic isolation, radiated power and sensitivity.
    noise_dbm : the residual noise P_n, which cannot fall below `noise_floor_dbm`.
    eii_ceiling_db, eirp_ceiling_dbm, eis_ceiling_dbm : the best each could be with no coupling.
    shortfall_db : Xie's fitness, the distances from those three weighted by the trade.
    """

    tx: Weights
    rx: Weights
    method: str
    freq_hz: float
    theta_deg: float
    phi_deg: float
    power_dbm: float
    noise_floor_dbm: float
    eii_db: float
    eirp_dbm: float
    eis_dbm: float
    noise_dbm: float
    eii_ceiling_db: float
    eirp_ceiling_dbm: float
    eis_ceiling_dbm: float
    shortfall_db: float
    tx_sidelobe_db: float
    rx_sidelobe_db: float
    geometry: Geometry | None = None  # for pictures

    def __repr__(self) -> str:
        return f"AlstarDesign(predicted EII {self.eii_db:.1f} dB of {self.eii_ceiling_db:.1f} dB)"


@dataclass(frozen=True, eq=False, kw_only=True)
class AlstarSweep(Drawn):
    """Predicted figures, one row for each design.

    `series` says what a row belongs to: ``"angle"`` has weights of its own, ``"taper"`` the
    one taper for all angles, ``"power"`` another power, and ``"pareto"`` another trade.
    """

    series: tuple[str, ...]
    theta_deg: FloatArray
    power_dbm: FloatArray
    eii_db: FloatArray
    eirp_dbm: FloatArray
    eis_dbm: FloatArray
    noise_dbm: FloatArray
    eii_ceiling_db: FloatArray
    trade: FloatArray

    def __repr__(self) -> str:
        return f"AlstarSweep({len(self.series)} designs: {', '.join(dict.fromkeys(self.series))})"


@dataclass(frozen=True, eq=False, kw_only=True)
class Partition(Drawn):
    """Which elements transmit, receive or rest.

    Attributes
    ----------
    roles : ``"tx"``, ``"rx"`` or ``"off"`` for each port.
    design : the weights to use, which keep the sidelobe cap too.
    uncapped : the weights of best EII on this layout, whatever they do to the pattern.
    halves : the same for the whole array split left and right, with sidelobes read at their peaks.
    uniform_sidelobes_db : of the transmit and the receive aperture, with uniform weights.
    """

    roles: tuple[str, ...]
    method: str
    design: AlstarDesign
    uncapped: AlstarDesign
    halves: AlstarDesign
    uniform_sidelobes_db: FloatArray

    def __repr__(self) -> str:
        counts = ", ".join(f"{self.roles.count(role)} {role}" for role in ("tx", "rx", "off"))
        return f"Partition({counts}, predicted EII {self.design.eii_db:.1f} dB)"
