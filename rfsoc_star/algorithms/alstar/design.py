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
    """A job for `solve_alstar`: a fully digital array, and what to optimise.

    In ALSTAR (aperture-level simultaneous transmit and receive), each transmitter's output is
    also recorded by an observation channel, so that its leakage can be cancelled digitally. The
    noise that this cannot cancel is what the weights minimise.

    Attributes
    ----------
    rx : str or iterable of int, or None
        The receive ports, counted from 1. `solve_partition` chooses the roles itself.
    tx : str or iterable of int, or None
        The transmit ports. By default, all the others.
    freq_hz : float or None
        The frequency in hertz. By default, the middle of the coupling's range.
    theta_deg, phi_deg : float
        The direction of both beams, in degrees from +z and from +x.
    power_dbm : float
        The power of all transmitters together, in dBm. The default is 30 W.
    tx_dynamic_range_db : float
        How far each transmitter's noise and distortion lie below its signal, in dB.
    rx_dynamic_range_db : float
        How far the noise that a receiver adds lies below the power that reaches it, in dB.
    noise_floor_dbm : float
        Each receiver's thermal noise, in dBm.
    trade : tuple of 3 floats
        The importance of EII, EIRP and EIS, which `AlstarDesign` defines.
    element : {"isotropic", "cosine"}
        Each element's power pattern: the same all round, or falling as cos θ.
    element_gain_db : float
        Each element's peak gain, in dBi.
    max_sidelobe_db : float or None
        The limit on both beams' sidelobes, in dB relative to the main lobe.
    main_lobe_radius : float or None
        The limit holds beyond this radius about the beam, in direction cosines (u, v). By default
        it holds at every peak but the main lobe's.
    quantizer : Quantizer or None
        The steps that both beams' weights can take. By default they are continuous.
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
    """A digital array's two beams, and their *predicted* figures after digital cancellation.

    EII includes both beams' gain, so it is not an isolation between ports.

    Attributes
    ----------
    tx, rx : Weights
        The transmit and the receive weights, each with its largest at 1.
    method : str
        The method that found them.
    freq_hz : float
        The frequency, in hertz.
    theta_deg, phi_deg : float
        The direction of both beams, in degrees.
    power_dbm, noise_floor_dbm : float
        The job's total transmit power and thermal noise, in dBm.
    tx_dynamic_range_db, rx_dynamic_range_db : float or None
        The job's, in dB. A design that an earlier release stored has None.
    eii_db : float
        The effective isotropic isolation, EIRP over EIS, in dB.
    eirp_dbm : float
        The effective isotropic radiated power: the power times the transmit gain, in dBm.
    eis_dbm : float
        The effective isotropic sensitivity: the noise over the receive gain, in dBm. Lower is
        better.
    noise_dbm : float
        The noise left in the receive beam, in dBm. It cannot fall below `noise_floor_dbm`.
    eii_ceiling_db, eirp_ceiling_dbm, eis_ceiling_dbm : float
        The best that each figure could be if there were no coupling.
    shortfall_db : float
        The distances from those three, averaged with the job's `trade` as weights, in dB.
    tx_sidelobe_db, rx_sidelobe_db : float
        Each beam's highest sidelobe, in dB relative to its main lobe.
    geometry : Geometry or None
        The elements' positions, for plots.
    """

    tx: Weights
    rx: Weights
    method: str
    freq_hz: float
    theta_deg: float
    phi_deg: float
    power_dbm: float
    noise_floor_dbm: float
    tx_dynamic_range_db: float | None = None
    rx_dynamic_range_db: float | None = None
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
    geometry: Geometry | None = None

    def __repr__(self) -> str:
        return f"AlstarDesign(predicted EII {self.eii_db:.1f} dB of {self.eii_ceiling_db:.1f} dB)"


@dataclass(frozen=True, eq=False, kw_only=True)
class AlstarSweep(Drawn):
    """A digital array's predicted figures over angle, power or trade, with a row for each design.

    Attributes
    ----------
    series : tuple of str
        What each row belongs to. ``"angle"`` has weights of its own, ``"taper"`` has the one taper
        that serves all angles, ``"power"`` another power, and ``"pareto"`` another trade.
    theta_deg, power_dbm : float array, shape (rows,)
        The beams' angle in degrees, and the total transmit power in dBm.
    eii_db, eirp_dbm, eis_dbm, noise_dbm, eii_ceiling_db : float array, shape (rows,)
        As in `AlstarDesign`.
    trade : float array, shape (rows, 3)
        The importance that was given to EII, EIRP and EIS.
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
    """Which elements of a digital array transmit, receive or stay off.

    Attributes
    ----------
    roles : tuple of str
        ``"tx"``, ``"rx"`` or ``"off"`` for each port.
    method : str
        The method that chose them.
    design : AlstarDesign
        The weights to use on this layout, which also keep the sidelobe limit.
    uncapped : AlstarDesign
        The weights with the best EII on this layout, whatever they do to the sidelobes.
    halves : AlstarDesign
        For comparison, the same for the whole array split into a left and a right half. Its
        sidelobes are read at their peaks.
    uniform_sidelobes_db : float array, shape (2,)
        The highest sidelobe of the transmit and of the receive elements with uniform weights, in
        dB relative to the main lobe.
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
