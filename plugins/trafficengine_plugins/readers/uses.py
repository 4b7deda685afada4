"""What the names of modes and of a road's allowed uses mean for motor traffic."""

import re
from functools import lru_cache

from trafficengine.plugin import Source

CARS, SOME_VEHICLES, NO_CARS, UNKNOWN = "cars", "some vehicles", "no cars", "unknown"

_WORDS = {
    NO_CARS: r"[wbptr]|no|none|closed|foot\w*|walk\w*|ped\w*|active|e?bike\w*|bicycle|cycl\w*|scooter|horse|\w*rail\w*"
    r"|train|tram|lrt|brt|metro|subway|ferry|bus|coach|\w*transit|pt|put|public|ride|passenger|parking|shoulder|\w*walk",
    SOME_VEHICLES: r"(hov|sr|hot|shared)\w*|carpool|trucks?|lorry|[hl][gc]v|freight|van|taxi|tnc"
    r"|motorcycle|moped|emergency",
    CARS: r"[ac]|all|any|autos?|automobiles?|cars?|sov\w*|da|driv\w*|motor|motori[sz]ed|motorcar|vehicles?|veh|prt|pkw",
}  # fmt: skip


@lru_cache(maxsize=1024)
def kind_of_use(name: str) -> str:
    """Of a name in several words the narrowest counts, so that a `car_passenger` is no car."""
    words = re.findall(r"[a-z0-9]+", name[:100].lower())
    if words == ["passenger"] or words[:2] in (["passenger", "car"], ["passenger", "vehicle"]):
        return CARS
    words = [word for word in words if len(word) > 1] or words
    return next((kind for kind, known in _WORDS.items() if any(re.fullmatch(known, word) for word in words)), UNKNOWN)


BUS = "bus"


def is_for_buses(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])(bus(es|way)?|brt|psv)(?![a-z])", name[:100].lower()))


def has_buses(source: Source) -> bool:
    """Whether a scenario that is laid over the file has the class for which bus lanes are read."""
    return BUS in (source.option("classes") or ())


def note_without_buses(source: Source, count: int) -> None:
    if count:
        source.note(
            f"Left out bus lanes and roads for buses only ({count:,}), as no class is called {BUS!r}; to use them, "
            "add it to `classes`."
        )
