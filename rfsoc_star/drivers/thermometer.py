"""A thermometer that Linux shows as a file, such as a DS18B20 or any hwmon chip."""

from __future__ import annotations

from pathlib import Path

from rfsoc_star.drivers.roles import Sensor, SensorAbilities
from rfsoc_star.errors import HardwareError


class Hwmon(Sensor):
    """`file` is its ``temp1_input``, which holds a whole number of thousandths of a degree."""

    def __init__(self, *, file: str) -> None:
        self.file, self.identity = Path(file), str(file)
        # A DS18B20 converts on each read, which takes 750 ms at its full resolution.
        self.abilities = SensorAbilities(units={"temperature_c": "°C"}, reading_s=0.75)

    def read(self, freq_hz: float) -> dict[str, float]:
        try:
            with self.file.open("rb") as stream:
                return {"temperature_c": int(stream.read(16)) / 1000}
        except OSError as error:
            raise HardwareError(f"cannot read {self.identity}: {error.strerror}") from error
        except ValueError:
            raise HardwareError(f"{self.identity} holds no temperature") from None
