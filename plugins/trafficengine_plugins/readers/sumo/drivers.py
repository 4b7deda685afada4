"""SUMO's vehicle types, and the speeds that its car-following model gives them."""

from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

from trafficengine_plugins.readers.sumo.files import Document
from trafficengine_plugins.readers.sumo.network import CARS

NOT_ON_ROADS = {"pedestrian", "bicycle", "tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway", "ship"}
ATTRIBUTES = {
    "length": "length", "gap": "minGap", "tau": "tau", "sigma": "sigma", "accel": "accel", "decel": "decel",
    "max_speed": "maxSpeed",
}  # fmt: skip
# Length and top speed, where SUMO's defaults for a class differ from a car's.
SIZES = {
    "bus": (12.0, 27.78), "coach": (14.0, 27.78), "truck": (7.1, 36.11), "trailer": (16.5, 36.11),
    "delivery": (6.5, 55.56), "emergency": (6.5, 55.56), "motorcycle": (2.2, 55.56), "moped": (2.1, 12.5),
}  # fmt: skip


@dataclass(frozen=True)
class Driver:
    """What matters here of a vehicle type, in m and s. The defaults are those of SUMO's car."""

    vehicle_class: str = CARS
    length: float = 5.0
    gap: float = 2.5
    tau: float = 1.0
    sigma: float = 0.5
    accel: float = 2.6
    decel: float = 4.5
    max_speed: float = 55.56

    @property
    def spacing(self) -> float:
        return self.length + self.gap

    def cruise(self, limit: float) -> float:
        """Krauss's driver dawdles by a random part of sigma × accel in each second."""
        limit = min(limit, self.max_speed)
        return limit - self.sigma * min(self.accel, limit) / 2

    def loses(self, before: float, slowest: float, after: float) -> float:
        """The seconds lost in braking from one speed to the slowest, and speeding up to another."""
        changes = ((before, self.decel), (after, self.accel * (1 - self.sigma / 2)))
        return sum((speed - slowest) ** 2 / (2 * rate * speed) for speed, rate in changes if speed > slowest)


def read_driver(file: Document, element: Element) -> Driver:
    driver = Driver(element.get("vClass", CARS))
    if driver.vehicle_class in SIZES:
        length, max_speed = SIZES[driver.vehicle_class]
        driver = replace(driver, length=length, max_speed=max_speed)
    stated = {field: file.number(element, key, getattr(driver, field)) for field, key in ATTRIBUTES.items()}
    if not all(stated[field] for field in ("length", "accel", "decel", "max_speed")) or stated["sigma"] > 1:
        file.fail(element, "give it a `length`, `accel`, `decel` and `maxSpeed` above zero, and a `sigma` up to 1")
    return Driver(driver.vehicle_class, **stated)
