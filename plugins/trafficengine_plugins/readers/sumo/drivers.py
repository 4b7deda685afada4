"""SUMO's vehicle types, and the speeds that its car-following model gives them."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import CARS

NOT_ON_ROADS = {
    "pedestrian", "wheelchair", "bicycle", "tram", "rail", "rail_urban", "rail_electric", "rail_fast", "subway",
    "cable_car", "ship", "aircraft", "drone", "container",
}  # fmt: skip
USUAL_SPREAD = 0.1  # SUMO's own deviation of speed factors, for which their mean may stand
SPEED_STEP = 1.25  # types of one vClass whose speeds differ by about this factor are classes of their own
# A queue moves off no faster than this, in m/s, and each driver takes this much longer than `tau` to follow, in s.
DISCHARGE_SPEED, HESITATION = 13.9, 0.4
PER_TAU = 0.82  # s of a queue's headway for each s that `tau` is over 1, as measured at a signal in SUMO up to 3 s
_ATTRIBUTES = {
    "length": "length", "gap": "minGap", "tau": "tau", "sigma": "sigma", "accel": "accel", "decel": "decel",
    "max_speed": "maxSpeed", "desired_speed": "desiredMaxSpeed",
}  # fmt: skip


class Driver(NamedTuple):
    """What matters here of a vehicle type, in m and s. The defaults are those of SUMO's car."""

    vehicle_class: str = CARS
    name: str = ""
    length: float = 5.0
    gap: float = 2.5
    accel: float = 2.6
    decel: float = 4.5
    max_speed: float = 55.56
    desired_speed: float = 2778.0
    tau: float = 1.0
    sigma: float = 0.5
    speed_factor: float = 1.0
    scale: float = 1.0  # multiplies the type's trips

    @property
    def spacing(self) -> float:
        return self.length + self.gap

    @property
    def top_speed(self) -> float:
        return min(self.max_speed, self.desired_speed * self.speed_factor)

    def wanted(self, limit: float) -> float:
        return min(limit * self.speed_factor, self.top_speed)

    def cruise(self, limit: float) -> float:
        """Krauss's driver dawdles by a random part of sigma × accel in each second."""
        speed = self.wanted(limit)
        return speed - self.sigma * min(self.accel, speed) / 2

    def loses(self, before: float, slowest: float, after: float) -> float:
        """The seconds lost in braking from one limit to the slowest, and speeding up to another."""
        low = self.wanted(slowest)
        changes = ((self.wanted(before), self.decel), (self.wanted(after), self.accel * (1 - self.sigma / 2)))
        return sum((speed - low) ** 2 / (2 * rate * speed) for speed, rate in changes if speed > low)

    def headway(self, speed: float) -> float:
        """The seconds between the vehicles of a queue that moves off, up to this speed."""
        reaction = min(self.tau, 1 + PER_TAU * (self.tau - 1))
        return reaction + HESITATION + self.spacing / min(speed, DISCHARGE_SPEED)

    def pace(self, fastest_limit: float) -> tuple[int, int]:
        """Equal for drivers whose speeds are alike, on slow roads and on the fastest."""
        slow, fast = (
            math.log(ratio, SPEED_STEP) for ratio in (self.speed_factor, self.wanted(fastest_limit) / fastest_limit)
        )
        return round(slow), round(fast)


# Length, gap, acceleration, deceleration, top speed and desired speed, where SUMO 1.28's differ from a car's.
_DEFAULTS: dict[str, tuple[float, ...]] = {
    "bus": (12.0, 2.5, 1.2, 4.0, 27.78),
    "coach": (14.0, 2.5, 2.0, 4.0, 27.78),
    "truck": (7.1, 2.5, 1.3, 4.0, 36.11),
    "trailer": (16.5, 2.5, 1.1, 4.0, 36.11),
    "delivery": (6.5,),
    "emergency": (6.5,),
    "motorcycle": (2.2, 2.5, 6.0, 10.0),
    "moped": (2.1, 2.5, 1.1, 7.0, 16.67),
    "scooter": (1.2, 0.5, 1.2, 3.0, 6.94, 5.56),
}
BUILT_IN = {
    f"DEFAULT_{name}TYPE": Driver(vehicle_class)
    for name, vehicle_class in {
        "VEH": CARS,
        "TAXI": "taxi",
        "BIKE": "bicycle",
        "PED": "pedestrian",
        "RAIL": "rail",
    }.items()
}


def read_driver(element: Element, like: Driver | None = None) -> Driver:
    vehicle_class = element.get("vClass", like.vehicle_class if like else CARS)
    driver = like or Driver(vehicle_class, "", *_DEFAULTS.get(vehicle_class, ()))
    element.accept("carFollowModel", "Krauss")
    if "speedDev" in element and element.parsed("speedDev", element.stated["speedDev"]) <= USUAL_SPREAD:
        element.get("speedDev")
    stated = {field: getattr(driver, field) for field in _ATTRIBUTES}
    for part in (element, *element.find("carFollowing-Krauss")):
        stated = {field: part.number(key, stated[field]) for field, key in _ATTRIBUTES.items()}
    if not all(stated[field] for field in stated.keys() - {"gap", "tau", "sigma"}) or stated["sigma"] > 1:
        element.fail("give it a `length`, `accel`, `decel` and speeds above zero, and a `sigma` up to 1")
    stated |= {"speed_factor": speed_factor(element, driver), "scale": element.number("scale", driver.scale)}
    return Driver(vehicle_class, element.get("id", ""), **stated)


def speed_factor(element: Element, driver: Driver) -> float:
    """A number, or the mean of `norm(mean, deviation)` or `normc(mean, deviation, least, most)`."""
    if spread := re.fullmatch(r"\s*normc?\((.*)\)\s*", element.stated.get("speedFactor", "")):
        mean, *rest = (element.parsed("speedFactor", part) for part in spread[1].split(","))
        factor = min(max(mean, rest[1]), rest[2]) if len(rest) == 3 else mean
        if not rest or rest[0] <= USUAL_SPREAD:  # a wider spread is reported as unused
            element.get("speedFactor")
    else:
        factor = element.number("speedFactor", driver.speed_factor)
    return factor if factor > 0 else element.fail("`speedFactor` is not above zero; give one that is")


class Fleet:
    """The classes of the scenario: one for each vClass, and more where its types differ much in speed."""

    def __init__(self, counts: Mapping[Driver, float], fastest_limit: float) -> None:
        members: dict[tuple[str, tuple[int, int]], dict[Driver, float]] = defaultdict(dict)
        for driver, count in counts.items():
            members[driver.vehicle_class, driver.pace(fastest_limit)][driver] = count
        self.class_of: dict[Driver, str] = {}
        self.classes: dict[str, Driver] = {}  # the mean driver of each, the commonest first
        for (vehicle_class, _), group in sorted(members.items(), key=lambda item: -sum(item[1].values())):
            name, whole = "car" if vehicle_class == CARS else vehicle_class, sum(group.values())
            while name in self.classes:
                name += "_" + re.sub(r"\W", "_", max(group, key=group.__getitem__).name or "other")
            mean = [sum(getattr(each, key) * n for each, n in group.items()) / whole for key in Driver._fields[2:]]
            self.classes[name] = Driver(vehicle_class, name, *mean)
            self.class_of |= dict.fromkeys(group, name)
        self.car = next(iter(self.classes.values()), Driver())  # what a car equivalent stands for
        usual = self.car.pace(fastest_limit)
        unlike = {name: each for name, each in self.classes.items() if each.pace(fastest_limit) != usual}
        # Whose speeds each class drives. It is empty where all keep pace with the car.
        self.pacers = dict.fromkeys(self.classes, self.car) | unlike if unlike else {}
