"""The table `variation`: the days that a scenario is run on. docs/uncertainty.md gives its meaning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from trafficengine._core.errors import InputError
from trafficengine._network.values import Rule

_MOST_DAYS = 100_000
_FACTOR = Rule("number")
Days = int | tuple[float | dict[str, Any], ...]  # how many; or for each a factor on the demand, or a scenario


def _days(value: Any) -> Days:
    if isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value <= _MOST_DAYS and not value % 1:
        return int(value)
    if not (isinstance(value, list | tuple) and value):
        raise InputError(
            f"{repr(value)[:80]} is neither a count from 1 to {_MOST_DAYS:,} nor a list of measured days; give one"
        )
    if files := [day for day in value if isinstance(day, str)]:
        raise InputError(f"the file {files[0]!r} has not been read; pass the graph through load()")
    if not any(isinstance(day, Mapping) for day in value):
        return tuple(map(_FACTOR, value))
    if not all(isinstance(day, Mapping) and "variation" not in day for day in value):
        raise InputError("give every day as a factor on the demand, or every one as a scenario with no `variation`")
    if len({str(day.get("name", number)) for number, day in enumerate(value, 1)}) < len(value):
        raise InputError("two days have the same name; give each a `name` of its own")
    return tuple(map(dict, value))


def _coefficient(value: Any) -> float:
    if (number := _FACTOR(value)) > 1:
        raise InputError(f"{value!r} is over 1; give a coefficient of variation, such as 0.1 for 10%")
    return number


class Variation(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    days: Annotated[Days, PlainValidator(_days)] = 20
    seed: int = Field(0, ge=0)
    demand: Annotated[float, PlainValidator(_coefficient)] = 0.0
    capacity: Annotated[float, PlainValidator(_coefficient)] = 0.0
    arrivals: Literal["steady", "poisson"] = "steady"

    @property
    def random(self) -> bool:
        return bool(self.demand or self.capacity or self.arrivals == "poisson")

    def notes(self, random_delay: bool) -> list[str]:
        count = self.days if isinstance(self.days, int) else len(self.days)
        days = f"{count:,} day{'s' * (count > 1)}" + f" from the seed {self.seed}" * self.random
        notes = [
            f"The totals of runs and optima are of {days}, whose drivers plan on the scenario as stated. Maps, time "
            "series and all other studies are of that scenario."
        ]
        if random_delay and self.arrivals == "poisson":
            notes.append("On those days Poisson arrivals take the place of `random_delay`, so neither counts twice.")
        return notes

    def warnings(self) -> list[str]:
        alike = isinstance(self.days, int) and not self.random
        return ["The days of `variation` are all alike; give it a `demand`, a `capacity` or `arrivals`."] * alike
