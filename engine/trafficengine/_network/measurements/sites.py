"""What a table says of a count's place beside its road, and the words in which cities say it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.columns import words

_TURN = "[ltru]|[lr]t|left|thru|through|straight|right|u_?turn"
MOVEMENT = re.compile(rf"(?P<approach>[nsew]b|(north|south|east|west)_?bound)_?(?P<turn>{_TURN})?")
_COMPASS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw".split()  # noqa: SIM905
_LETTERS = {"north": "n", "south": "s", "east": "e", "west": "w", "bound": "", "_": ""}
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d\d?)?")
_VEHICLES = {
    "car": r"(passenger_)?(cars?|autos?)(_and_taxis)?|pkw|lights?|light_(goods_)?vehicles?|lgvs?|vans?|taxis?"
    r"|motor(cycle|bike)s?|two_wheeled_motor_vehicles",
    "truck": r"((single_unit|articulated)_)?trucks?|lorry|lorries|(all_)?hgvs?|lkw|heavy|heavies|mediums?|ogv_?[12]?"
    r"|heavy_(goods_)?vehicles?",
    "bus": r"bus|buses(_and_coaches)?|coach(es)?|psvs?",
    "": r"(all|total)(_.*)?|sum|.*pedestrians?.*|peds?|(bi|pedal_)?cycles?(_on_.*)?|bikes?|cyclists?",
}
_KINDS_OF_STREET = {"st": "street", "rd": "road", "ave": "avenue", "av": "avenue", "blvd": "boulevard", "dr": "drive"}
_KINDS_OF_STREET |= {"ln": "lane", "hwy": "highway", "pl": "place", "str": "strasse"}
_KINDS_OF_STREET |= {"n": "north", "s": "south", "e": "east", "w": "west"}


class Site(NamedTuple):
    """As the table writes it. `placing` fills in `next_road`, `along` and `moved`."""

    next_road: str = ""  # of a turning count
    lon: str = ""
    lat: str = ""
    point: str = ""  # both in one cell
    x: str = ""  # in the network's own coordinates
    y: str = ""
    direction: str = ""
    turn: str = ""
    street: str = ""
    cross_street: str = ""
    label: str = ""  # its column's heading, such as NBL
    junction: str = ""  # its row's name
    mix: Mapping[str, float] = {}  # each class's share
    along: float | None = None  # m from its road's start
    moved: float | None = None  # m from its coordinates to there

    @property
    def is_stated(self) -> bool:
        return bool(self.next_road or self.lon or self.point or self.x or self.street or self.movement)

    @property
    def movement(self) -> tuple[str, str] | None:
        """The direction of its approach and its turn, as l, t, r, u or nothing, if it was counted at a junction."""
        for text in (self.label, self.turn, self.direction):
            if (match := MOVEMENT.fullmatch(words(text))) and (match["turn"] or text is self.label):
                return match["approach"], _letter(match["turn"] or "")
        return (self.direction, _letter(words(self.turn))) if re.fullmatch(_TURN, words(self.turn)) else None

    def degrees(self) -> list[tuple[float, float]]:
        """Its longitude and latitude. One cell may have them in either order, so that gives two readings."""
        if (lon := number(self.lon)) is not None and (lat := number(self.lat)) is not None:
            return [(lon, lat)]
        text = self.point if "." in self.point else re.sub(r"(?<=\d),(?=\d)", ".", self.point)
        if len(found := _NUMBER.findall(text)) == 2:
            return [(float(found[0]), float(found[1])), (float(found[1]), float(found[0]))]
        if stated := ", ".join(filter(None, (self.lon, self.lat, self.point))):
            raise InputError(f"{stated[:60]!r} are no coordinates; write degrees, such as 11.316 and 44.497")
        return []


def _letter(turn: str) -> str:
    return turn[:1].replace("s", "t")


def number(text: str) -> float | None:
    plain = unicodedata.normalize("NFKC", text).replace(",", ".").replace("−", "-")
    return float(plain) if _NUMBER.fullmatch(plain) else None


class Compass:
    """Reads one table's directions. O is west beside an E, as in Italian, and east beside a W, as in German."""

    def __init__(self, texts: Iterable[str]) -> None:
        letters = {letter for text in texts if len(point := _point(text)) < 4 for letter in point}
        self._o = {(True, False): "w", (False, True): "e"}.get(("e" in letters, "w" in letters), "o")

    def bearing(self, text: str) -> float | None:
        """In degrees clockwise from north."""
        if not text:
            return None
        if (degrees := number(text.removesuffix("°"))) is not None and 0 <= degrees <= 360:
            return degrees
        if (point := _point(text).replace("o", self._o)) not in _COMPASS:
            raise InputError(f"{text[:30]!r} is no one direction; write a compass point, such as NE or W, or degrees")
        return 22.5 * _COMPASS.index(point)


def _point(text: str) -> str:
    return re.sub("|".join(_LETTERS), lambda match: _LETTERS[match[0]], words(text)).removesuffix("b")


def kind_of_vehicle(name: str) -> str | None:
    """car, truck or bus. It is empty for a total, and for those who walk or cycle, and None for an unknown name."""
    return next((kind for kind, pattern in _VEHICLES.items() if re.fullmatch(pattern, words(name))), None)


def street_words(name: str) -> frozenset[str]:
    plain = "".join(
        letter for letter in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(letter)
    )
    parts = re.sub(r"(?<=[a-z])(strasse|str)(?=_|$)", "_strasse", words(plain)).split("_")
    return frozenset(_KINDS_OF_STREET.get(word, word) for word in parts if len(word) > 1 or word in "nsew123456789") - {
        ""
    }


def same_street(first: frozenset[str], second: frozenset[str]) -> bool:
    """One name may leave out words of the other, as `Main St` does of `North Main Street`."""
    return bool(first and second) and (first <= second or second <= first)
